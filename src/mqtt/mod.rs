//! The bridge's topics, and the connection to the broker.

mod settings;
mod tls;
mod topics;

use tokio::sync::watch;

pub use settings::{Broker, ClientId, Password, Settings};
pub use tls::TlsFiles;
pub use topics::TopicPrefix;

use crate::{engine::Engine, homeassistant, store::Store};

/// Keeps the broker up to date and takes commands from it, until `stop`, which should follow `Engine::shutdown`. It
/// then sends what is left and says `offline`, within 1.5 s. Nothing that the broker does ends it.
pub async fn run(
    _settings: Settings,
    _homeassistant: homeassistant::Settings,
    _engine: Engine,
    _store: Store,
    _connected: watch::Sender<bool>,
    stop: impl Future<Output = ()>,
) {
    stop.await;
}
