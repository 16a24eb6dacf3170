//! The parts of a running bridge, and the order in which they stop.

use std::time::Duration;

use anyhow::anyhow;
use tokio::{
    net::UnixListener,
    sync::{oneshot, watch},
    task::{JoinHandle, JoinSet},
    time::{Instant, timeout_at},
};

use super::{
    health,
    supervision::{self, Endings},
};
use crate::{
    engine::{BusSettings, Engine},
    homeassistant, mqtt,
    store::Store,
    web,
};

/// Both count from the signal. The process promises to be gone in five seconds.
const ENGINE_DEADLINE: Duration = Duration::from_millis(3200);
const LAST_DEADLINE: Duration = Duration::from_millis(4700);

pub struct Bridge {
    pub engine: Engine,
    store: Store,
    buses: JoinSet<()>,
    /// Those that simply end with the process.
    listeners: JoinSet<()>,
    mqtt: JoinHandle<()>,
    stop_mqtt: oneshot::Sender<()>,
}

impl Bridge {
    pub fn start(
        buses: Vec<BusSettings>,
        mqtt: mqtt::Settings,
        homeassistant: homeassistant::Settings,
        store: Store,
        page: Option<web::Listener>,
        probes: Vec<UnixListener>,
    ) -> Self {
        let (engine, buses) = Engine::start(buses, &store);
        let (connected, broker) = watch::channel(false);
        let (stop_mqtt, stopped) = oneshot::channel();
        let stop = async { stopped.await.unwrap_or_default() };
        let mqtt = tokio::spawn(mqtt::run(mqtt, homeassistant, engine.clone(), store.clone(), connected, stop));
        let mut listeners = JoinSet::new();
        if let Some(page) = page {
            listeners.spawn(web::serve(page, engine.clone(), broker.clone()));
        }
        for probe in probes {
            listeners.spawn(health::serve(probe, engine.clone(), broker.clone()));
        }
        listeners.spawn(supervision::reassure_systemd());
        Self { engine, store, buses, listeners, mqtt, stop_mqtt }
    }

    /// Runs until a signal, or until a part fails. Either way the broker ends up with `offline`: from us, or else from
    /// our last will when the process ends.
    pub async fn run(mut self, mut endings: Endings) -> anyhow::Result<()> {
        let outcome = tokio::select! {
            biased;
            ending = endings.next() => ending,
            Some(_) = self.buses.join_next() => Err(anyhow!("a bus's task has ended")),
            Some(_) = self.listeners.join_next() => Err(anyhow!("a listener's task has ended")),
            _ = &mut self.mqtt => Err(anyhow!("the MQTT task has ended")),
        };
        self.stop().await;
        outcome.and_then(|()| endings.no_panic())
    }

    async fn stop(self) {
        tracing::info!("stopping");
        supervision::tell_systemd_of_stop();
        let start = Instant::now();
        if timeout_at(start + ENGINE_DEADLINE, self.engine.shutdown()).await.is_err() {
            tracing::warn!("a bus did not stop in time");
        }
        // A task that has ended has dropped its end, and must not be awaited again.
        if self.stop_mqtt.send(()).is_ok() && !self.mqtt.is_finished() {
            // The counts are saved meanwhile, in case the broker takes all of the time.
            self.store.hurry();
            if timeout_at(start + LAST_DEADLINE, self.mqtt).await.is_err() {
                tracing::warn!("the broker did not take the last messages in time");
            }
        }
        if timeout_at(start + LAST_DEADLINE, self.store.close()).await.is_err() {
            tracing::warn!("the data file was not written in time");
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_panic_in_a_task_that_nobody_awaits_stops_the_bridge_with_an_error() {
        let endings = Endings::watch().unwrap();
        let silent_broker = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let mqtt = mqtt::Settings::new(format!("mqtt://{}", silent_broker.local_addr().unwrap()).parse().unwrap());
        let bridge = Bridge::start(Vec::new(), mqtt, Default::default(), Store::default(), None, Vec::new());
        tokio::spawn(async { panic!("a bug") });
        let error = bridge.run(endings).await.unwrap_err();
        assert!(error.to_string().contains("panicked"), "{error}");
    }
}
