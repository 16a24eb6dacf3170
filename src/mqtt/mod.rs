//! The bridge's topics, and the connection to the broker.

mod bridge;
mod connection;
mod intake;
mod ledger;
mod message;
mod mirror;
mod publisher;
mod results;
mod settings;
#[cfg(test)]
mod tests;
mod tls;
mod topics;
mod trouble;

use std::{sync::Arc, time::Duration};

use tokio::sync::{mpsc, watch};

pub use settings::{Broker, Password, Settings};
pub use tls::TlsFiles;
pub use topics::{BRIDGE, TopicPrefix, Topics};

use self::{connection::Connection, intake::Reader, mirror::Mirror, publisher::Publisher, results::Results};
use crate::{engine::Engine, homeassistant, store::Store};

/// How long a stop waits for the broker. After that, the last will speaks for us.
const GRACE: Duration = Duration::from_millis(1400);
/// How many requests may be between the broker and the buses.
const REQUESTS: usize = 64;

/// Keeps the broker up to date and takes commands from it, until `stop`, which should follow `Engine::shutdown`. It
/// then sends what is left and says `offline`, within 1.5 s. Nothing that the broker does ends it.
pub async fn run(
    settings: Settings,
    homeassistant: homeassistant::Settings,
    engine: Engine,
    store: Store,
    connected: watch::Sender<bool>,
    stop: impl Future<Output = ()>,
) {
    let topics = Topics::new(settings.base_topic.clone());
    let results = Arc::<Results>::default();
    let (requests, queued) = mpsc::channel(REQUESTS);
    let (stopping, stopped) = watch::channel(false);
    let reader = Reader::new(topics.clone(), homeassistant.birth_topic());
    let mirror = Mirror::new(topics.clone(), homeassistant, engine.clone(), store);
    let publisher = Publisher::new(mirror, Arc::clone(&results), engine.watch());
    let reply = results.reply(topics.clone());
    let mut connection = Connection { settings, topics, reader, publisher, requests, connected, stop: stopped };
    let deadline = async {
        stop.await;
        stopping.send_replace(true);
        tokio::time::sleep(GRACE).await;
    };
    tokio::select! {
        () = connection.run() => {}
        () = intake::submit(queued, engine, &results, reply) => {}
        () = deadline => {}
    }
    connection.connected.send_replace(false);
    connection.publisher.disconnected();
    if let lost @ 1.. = results.len() {
        tracing::warn!("the broker was not there to take the results of {lost} commands");
    }
}
