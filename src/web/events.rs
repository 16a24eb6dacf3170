//! The live feed, as server-sent events. Each is made when the client is ready for it, from what is newest then, so a
//! slow client skips states and holds no queue.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    sync::Arc,
    time::Duration,
};

use axum::response::sse::Event;
use futures_util::{Stream, future::OptionFuture, stream};
use serde_json::json;
use tokio::{
    sync::watch,
    time::{Instant, sleep, sleep_until},
};

use super::{
    chunks::UNITS_PER_CHUNK,
    results::{News, Reader},
    units::Unit,
};
use crate::{
    engine::{BusHealth, Changes, Engine, UnitView, Watcher},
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
    /// The units that the client knows, each with the `info` that it has.
    sent: HashMap<UnitId, Option<Arc<UnitInfo>>>,
    /// The units that the client knows, and that have left the config.
    removed: Vec<UnitId>,
    heartbeat: Instant,
    /// For a client that has given its name.
    results: Option<Reader>,
    unsent_results: Option<News>,
}

/// Every unit in `units` events, then the first `bridge` event, then whatever changes.
pub fn feed(
    engine: Engine,
    broker: watch::Receiver<bool>,
    results: Option<Reader>,
) -> impl Stream<Item = Result<Event, axum::Error>> {
    let watcher = engine.watch();
    let unsent = engine.units().into_iter().map(|view| view.id).collect();
    let feed = Feed {
        engine,
        broker,
        watcher,
        unsent,
        sent: HashMap::new(),
        removed: Vec::new(),
        heartbeat: Instant::now(),
        results,
        unsent_results: None,
    };
    stream::unfold(feed, |mut feed| async { Some((feed.next().await, feed)) })
}

impl Feed {
    async fn next(&mut self) -> Result<Event, axum::Error> {
        // The buses share this thread.
        tokio::task::yield_now().await;
        loop {
            let units = self.next_units();
            if !units.is_empty() {
                // `json_data` would look for line ends in every key and value on its own.
                let data = serde_json::to_string(&units).map_err(axum::Error::new)?;
                return Ok(Event::default().event("units").data(data));
            }
            // After the changed units, so that a renamed one is never missing.
            if !self.removed.is_empty() {
                return Event::default().event("removed").json_data(std::mem::take(&mut self.removed));
            }
            if self.heartbeat <= Instant::now() {
                return self.bridge();
            }
            if let Some(news) = self.unsent_results.take() {
                return Event::default().event("results").json_data(news);
            }
            self.unsent_results = self.results.as_mut().and_then(Reader::take);
            if self.unsent_results.is_some() {
                // The state that shows a change goes before its result.
                self.note(self.watcher.take());
                continue;
            }
            tokio::select! {
                Some(()) = OptionFuture::from(self.results.as_mut().map(Reader::changed)) => {}
                changes = self.watcher.next() => {
                    sleep(GATHER).await;
                    self.note(changes);
                    self.note(self.watcher.take());
                }
                Ok(()) = self.broker.changed() => return self.bridge(),
                () = sleep_until(self.heartbeat) => {}
            }
        }
    }

    fn note(&mut self, changes: Changes) {
        self.unsent.extend(changes.units);
        if changes.buses || changes.site {
            self.heartbeat = Instant::now();
        }
    }

    /// One event's worth of the unsent units. Those that have left go to `removed`.
    fn next_units(&mut self) -> Vec<Unit> {
        let mut units = Vec::new();
        while units.len() < UNITS_PER_CHUNK
            && let Some(id) = self.unsent.pop_first()
        {
            if let Some(view) = self.engine.unit(&id) {
                units.push(self.news(view));
            } else if self.sent.remove(&id).is_some() {
                self.removed.push(id);
            }
        }
        units
    }

    fn news(&mut self, view: UnitView) -> Unit {
        let sent_info = self.sent.insert(view.id.clone(), view.info.clone()).flatten();
        match (&sent_info, &view.info) {
            (Some(sent), Some(info)) if Arc::ptr_eq(sent, info) => Unit::without_info(view),
            _ => Unit::with_layout(view),
        }
    }

    fn bridge(&mut self) -> Result<Event, axum::Error> {
        self.heartbeat = Instant::now() + HEARTBEAT;
        Event::default().event("bridge").json_data(bridge(&self.engine, *self.broker.borrow_and_update()))
    }
}

/// The data of the `bridge` event, which is also the answer to `/api/bridge`.
pub fn bridge(engine: &Engine, mqtt_connected: bool) -> serde_json::Value {
    let health = Health::of(engine, mqtt_connected);
    let buses = engine.health();
    let read_only = buses.iter().map(|bus| &bus.name).filter(|name| engine.bus(name).is_some_and(|bus| bus.read_only));
    let troubled = buses.iter().filter(|bus| !bus.problems.is_empty());
    json!({
        "version": env!("CARGO_PKG_VERSION"),
        "mqtt_connected": health.mqtt_connected,
        "buses_down": health.buses_down,
        "groups": engine.groups(),
        "problems": engine.problems().list(),
        "bus_problems": troubled.map(|bus| (&bus.name, &bus.problems)).collect::<BTreeMap<_, _>>(),
        "read_only": read_only.collect::<Vec<_>>(),
        "starting": starting(engine, &buses),
    })
}

/// The units that have not been read, on devices whose first reading is still under way.
fn starting(engine: &Engine, buses: &[BusHealth]) -> Vec<UnitId> {
    if buses.iter().all(|bus| bus.started.len() == bus.devices) {
        return Vec::new();
    }
    let has_started = |view: &UnitView| {
        let place = view.configured.location();
        buses.iter().any(|bus| bus.name == place.bus && bus.started.contains(&place.address))
    };
    engine.units().into_iter().filter(|view| view.info.is_none() && !has_started(view)).map(|view| view.id).collect()
}
