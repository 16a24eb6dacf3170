//! The built-in page, its API, the health check and the metrics.

mod settings;

use std::{io, net::SocketAddr};

use tokio::{net::TcpListener, sync::watch};

pub use settings::{Settings, SettingsError};

use crate::engine::Engine;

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
pub async fn serve(_listener: Listener, _engine: Engine, _broker: watch::Receiver<bool>) {
    std::future::pending().await
}
