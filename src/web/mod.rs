//! The built-in page, its API, the health check and the metrics.

mod buses;
mod chunks;
mod command;
mod connections;
mod events;
mod guard;
mod guesses;
mod metrics;
mod page;
mod routes;
mod settings;
mod stall;
#[cfg(test)]
mod tests;
mod trends;
mod units;

use std::{io, net::SocketAddr, time::Duration};

use tokio::{net::TcpListener, sync::watch, time::sleep};

pub use settings::{Settings, SettingsError};

use self::{connections::Connections, routes::Site};
use crate::{engine::Engine, repeats::Repeats};

/// The wait after a failed `accept`, which is usually for want of file descriptors.
const ACCEPT_PAUSE: Duration = Duration::from_secs(1);

/// An open port that nothing answers on yet.
pub struct Listener {
    socket: TcpListener,
    /// Its `listen` has the port that was given out, where port 0 was asked for.
    settings: Settings,
}

impl Listener {
    pub fn address(&self) -> SocketAddr {
        self.settings.listen
    }
}

/// Opens the port, so that a busy one is reported before anything else starts.
pub async fn bind(settings: Settings) -> io::Result<Listener> {
    let listen = settings.listen;
    let explained = |error: io::Error| io::Error::new(error.kind(), format!("cannot listen on {listen}: {error}"));
    let socket = TcpListener::bind(listen).await.map_err(explained)?;
    Ok(Listener { settings: Settings { listen: socket.local_addr()?, ..settings }, socket })
}

/// Answers until it is dropped, which also closes every connection. `broker` tells whether MQTT is connected.
pub async fn serve(listener: Listener, engine: Engine, broker: watch::Receiver<bool>) {
    let site = Site::new(engine, broker);
    let connections = Connections::new(site.router(listener.settings));
    tokio::join!(site.trends.follow(&site.engine), accept(listener.socket, connections));
}

async fn accept(socket: TcpListener, mut connections: Connections) {
    let mut failures = Repeats::default();
    loop {
        match socket.accept().await {
            Ok((stream, peer)) => {
                // Events are small, and wanted at once. A failure only makes them later.
                stream.set_nodelay(true).ok();
                connections.serve(stream, peer.ip());
                // Lets an evicted connection close, and this one be read, before a flood brings the next.
                tokio::task::yield_now().await;
            }
            Err(error) => {
                failures.warn(format_args!("cannot accept an HTTP connection: {error}"));
                sleep(ACCEPT_PAUSE).await;
            }
        }
    }
}
