//! The process and whoever supervises it: signals, panics, and systemd's readiness and watchdog.

use std::{future::pending, time::Duration};

use anyhow::{Context, ensure};
use sd_notify::NotifyState;
use tokio::{
    signal::unix::{Signal, SignalKind, signal},
    sync::watch,
};

/// The reasons to stop.
pub struct Endings {
    terminate: Signal,
    interrupt: Signal,
    panicked: watch::Receiver<bool>,
}

impl Endings {
    /// From now on a signal waits to be handled, and a panic in any task or thread is noticed.
    pub fn watch() -> anyhow::Result<Self> {
        let (panic, panicked) = watch::channel(false);
        let print = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |info| {
            print(info);
            panic.send_replace(true);
        }));
        let listen = |kind| signal(kind).context("cannot listen for signals");
        Ok(Self { terminate: listen(SignalKind::terminate())?, interrupt: listen(SignalKind::interrupt())?, panicked })
    }

    /// Waits for a signal, or for a panic, which is an error.
    pub async fn next(&mut self) -> anyhow::Result<()> {
        tokio::select! {
            _ = self.terminate.recv() => {}
            _ = self.interrupt.recv() => {}
            _ = self.panicked.changed() => {}
        }
        self.no_panic()
    }

    pub fn no_panic(&self) -> anyhow::Result<()> {
        ensure!(!*self.panicked.borrow(), "a task panicked, which is a bug: please report it with the lines above");
        Ok(())
    }
}

/// Says that the bridge is up, and then feeds the watchdog from the buses' own thread, so that a hang starves it.
///
/// Neither waits for the broker or a port: the bridge heals those itself, and a restart would not help.
pub async fn reassure_systemd() {
    tell_systemd(NotifyState::Ready);
    let mut microseconds = 0;
    if !sd_notify::watchdog_enabled(false, &mut microseconds) {
        return pending().await;
    }
    loop {
        tell_systemd(NotifyState::Watchdog);
        tokio::time::sleep(Duration::from_micros(microseconds) / 3).await;
    }
}

pub fn tell_systemd_of_stop() {
    tell_systemd(NotifyState::Stopping);
}

fn tell_systemd(state: NotifyState) {
    if let Err(error) = sd_notify::notify(false, &[state]) {
        tracing::debug!("cannot notify systemd: {error}");
    }
}
