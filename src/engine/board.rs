//! The latest of everything, for whoever shows it. Nobody who reads it can hold up a bus.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::{Arc, Weak},
};

use parking_lot::Mutex;
use tokio::sync::Notify;

use super::Configured;
use crate::model::{State, UnitId, UnitInfo};

/// A unit as it is now. Each `Arc` is replaced only when its content changes, so `Arc::ptr_eq` tells whether it has.
#[derive(Clone, Debug)]
pub struct UnitView {
    pub id: UnitId,
    pub configured: Configured,
    pub online: bool,
    /// `None` until the unit has been read, as is `state`.
    pub info: Option<Arc<UnitInfo>>,
    /// An offline unit keeps its last state.
    pub state: Option<Arc<State>>,
    /// Counts the readings that `Engine::refresh` asked for. The state is to be sent after each, changed or not.
    pub refreshes: u64,
}

impl UnitView {
    pub(super) fn unread(configured: Configured) -> Self {
        Self { id: configured.unit().id.clone(), configured, online: false, info: None, state: None, refreshes: 0 }
    }
}

/// What has changed since a watcher last looked.
#[derive(Debug, Default)]
pub struct Changes {
    pub units: BTreeSet<UnitId>,
    /// A bus went up or down.
    pub buses: bool,
}

#[derive(Default)]
struct Inbox {
    changes: Mutex<Changes>,
    bell: Notify,
}

/// Learns which units changed, not each change, so it needs no queue.
pub struct Watcher(Arc<Inbox>);

impl Watcher {
    pub fn take(&self) -> Changes {
        std::mem::take(&mut self.0.changes.lock())
    }

    /// Waits until something has changed. Cancel-safe.
    pub async fn next(&self) -> Changes {
        loop {
            let changes = self.take();
            if changes.buses || !changes.units.is_empty() {
                return changes;
            }
            self.0.bell.notified().await;
        }
    }
}

#[derive(Default)]
pub(super) struct Board {
    units: Mutex<BTreeMap<UnitId, UnitView>>,
    watchers: Mutex<Vec<Weak<Inbox>>>,
}

impl Board {
    pub fn watch(&self) -> Watcher {
        let inbox = Arc::default();
        let mut watchers = self.watchers.lock();
        watchers.retain(|watcher| watcher.strong_count() > 0);
        watchers.push(Arc::downgrade(&inbox));
        Watcher(inbox)
    }

    pub fn unit(&self, id: &str) -> Option<UnitView> {
        self.units.lock().get(id).cloned()
    }

    pub fn units(&self) -> Vec<UnitView> {
        self.units.lock().values().cloned().collect()
    }

    pub fn post(&self, view: UnitView) {
        let id = view.id.clone();
        self.units.lock().insert(id.clone(), view);
        self.tell(|changes| {
            changes.units.insert(id.clone());
        });
    }

    pub fn bus_changed(&self) {
        self.tell(|changes| changes.buses = true);
    }

    fn tell(&self, note: impl Fn(&mut Changes)) {
        for inbox in self.watchers.lock().iter().filter_map(Weak::upgrade) {
            note(&mut inbox.changes.lock());
            inbox.bell.notify_one();
        }
    }
}
