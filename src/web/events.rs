//! The live feed, as server-sent events. Each is made when the client is ready for it, from what is newest then, so a
//! slow client skips states and holds no queue.

use std::{
    collections::{BTreeSet, HashMap},
    sync::Arc,
    time::Duration,
};

use axum::response::sse::Event;
use futures_util::{Stream, stream};
use serde_json::json;
use tokio::{
    sync::watch,
    time::{Instant, sleep, sleep_until},
};

use super::{chunks::UNITS_PER_CHUNK, units::Unit};
use crate::{
    engine::{Engine, UnitView, Watcher},
    health::Health,
    model::{UnitId, UnitInfo},
};

/// `bridge` is sent at least this often, so that a client can tell a quiet building from a dead connection.
const HEARTBEAT: Duration = Duration::from_secs(5);
/// Changes gather this long, so that a sweep makes a few events and not one for each unit.
const GATHER: Duration = Duration::from_millis(100);

struct Feed {
    engine: Engine,
    broker: watch::Receiver<bool>,
    watcher: Watcher,
    unsent: BTreeSet<UnitId>,
    sent_infos: HashMap<UnitId, Arc<UnitInfo>>,
    heartbeat: Instant,
}

/// Every unit in `units` events, then the first `bridge` event, then whatever changes.
pub fn feed(engine: Engine, broker: watch::Receiver<bool>) -> impl Stream<Item = Result<Event, axum::Error>> {
    let watcher = engine.watch();
    let unsent = engine.units().into_iter().map(|view| view.id).collect();
    let feed = Feed { engine, broker, watcher, unsent, sent_infos: HashMap::new(), heartbeat: Instant::now() };
    stream::unfold(feed, |mut feed| async { Some((feed.next().await, feed)) })
}

impl Feed {
    async fn next(&mut self) -> Result<Event, axum::Error> {
        // The buses share this thread.
        tokio::task::yield_now().await;
        while self.unsent.is_empty() {
            if self.heartbeat <= Instant::now() {
                return self.bridge();
            }
            tokio::select! {
                changes = self.watcher.next() => {
                    sleep(GATHER).await;
                    let more = self.watcher.take();
                    self.unsent.extend(changes.units.into_iter().chain(more.units));
                    if changes.buses || more.buses {
                        self.heartbeat = Instant::now();
                    }
                }
                Ok(()) = self.broker.changed() => return self.bridge(),
                () = sleep_until(self.heartbeat) => {}
            }
        }
        let ids = std::iter::from_fn(|| self.unsent.pop_first()).take(UNITS_PER_CHUNK);
        let views: Vec<_> = ids.filter_map(|id| self.engine.unit(&id)).collect();
        Event::default().event("units").json_data(views.into_iter().map(|view| self.news(view)).collect::<Vec<_>>())
    }

    fn news(&mut self, view: UnitView) -> Unit {
        let is_sent = view.info.as_ref().is_some_and(|info| {
            self.sent_infos.insert(view.id.clone(), Arc::clone(info)).is_some_and(|sent| Arc::ptr_eq(&sent, info))
        });
        if is_sent { Unit::without_info(view) } else { Unit::with_layout(view) }
    }

    fn bridge(&mut self) -> Result<Event, axum::Error> {
        self.heartbeat = Instant::now() + HEARTBEAT;
        let health = Health::of(&self.engine, *self.broker.borrow_and_update());
        Event::default().event("bridge").json_data(json!({
            "version": env!("CARGO_PKG_VERSION"),
            "mqtt_connected": health.mqtt_connected,
            "buses_down": health.buses_down,
            "groups": self.engine.groups(),
        }))
    }
}
