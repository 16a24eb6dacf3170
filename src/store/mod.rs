//! What the bridge remembers across restarts.

mod file;
#[cfg(test)]
mod tests;
mod writer;

use std::{collections::BTreeMap, sync::Arc};

use parking_lot::{Condvar, Mutex};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::value::RawValue;
use tokio::sync::watch;

pub use file::{OpenError, Owner};
use writer::{Pace, Schedule};

/// Records stay JSON text, the smallest form to keep, and are shared with the writer instead of copied.
type Sections = BTreeMap<Arc<str>, BTreeMap<Arc<str>, Arc<RawValue>>>;

/// How soon a change must be on disk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Urgency {
    Now,
    /// Within a minute, and on exit: for what changes often, to spare an SD card.
    Soon,
}

#[derive(Debug, Default)]
struct Contents {
    sections: Sections,
    /// `None` when nothing is kept on disk.
    schedule: Option<Schedule>,
}

#[derive(Debug, Default)]
struct Shared {
    contents: Mutex<Contents>,
    /// Wakes the writer.
    bell: Condvar,
    /// How many changes the writer has dealt with.
    settled: watch::Sender<u64>,
}

/// Records by section and key. A cheap handle; the default one keeps nothing on disk.
#[derive(Clone, Debug, Default)]
pub struct Store(Arc<Shared>);

impl Store {
    /// Loads the owner's file from `folder`, and keeps it up to date from a thread of its own until `close`. Trouble
    /// with the disk is logged, and the store then works from memory.
    pub fn open(folder: &std::path::Path, owner: Owner) -> Result<Self, OpenError> {
        Self::open_at_pace(folder, owner, Pace::USUAL)
    }

    fn open_at_pace(folder: &std::path::Path, owner: Owner, pace: Pace) -> Result<Self, OpenError> {
        let (sections, file) = file::open(folder, owner)?;
        let store = Self::default();
        *store.0.contents.lock() = Contents { sections, schedule: file.is_some().then(|| Schedule::new(pace)) };
        if let Some(file) = file {
            writer::spawn(Arc::clone(&store.0), file).map_err(OpenError::Thread)?;
        }
        Ok(store)
    }

    pub fn get<T: DeserializeOwned>(&self, section: &str, key: &str) -> Option<T> {
        serde_json::from_str(self.0.contents.lock().sections.get(section)?.get(key)?.get()).ok()
    }

    pub fn keys(&self, section: &str) -> Vec<String> {
        let contents = self.0.contents.lock();
        contents.sections.get(section).into_iter().flat_map(BTreeMap::keys).map(|key| key.to_string()).collect()
    }

    /// A record that is unchanged causes no write.
    pub fn put<T: Serialize>(&self, section: &str, key: &str, record: &T, urgency: Urgency) {
        let Ok(record) = serde_json::value::to_raw_value(record) else { return };
        let mut contents = self.0.contents.lock();
        let records = contents.sections.entry(section.into()).or_default();
        if records.get(key).is_none_or(|old| old.get() != record.get()) {
            records.insert(key.into(), record.into());
            self.reschedule(&mut contents, |schedule| schedule.changed(urgency));
        }
    }

    pub fn remove(&self, section: &str, key: &str) {
        let mut contents = self.0.contents.lock();
        if contents.sections.get_mut(section).and_then(|records| records.remove(key)).is_some() {
            self.reschedule(&mut contents, |schedule| schedule.changed(Urgency::Now));
        }
    }

    /// Waits until every change made with `Urgency::Now` is on disk, or cannot be put there.
    pub async fn saved(&self) {
        let awaited = self.0.contents.lock().schedule.as_ref().map_or(0, Schedule::latest_urgent);
        // The sender lives as long as `self`, so the wait cannot fail.
        let _ = self.0.settled.subscribe().wait_for(|settled| *settled >= awaited).await;
    }

    /// Stops waiting with the changes that are not urgent.
    pub fn hurry(&self) {
        self.reschedule(&mut self.0.contents.lock(), Schedule::hurry);
    }

    /// Writes what is left, and lets go of the file.
    pub async fn close(&self) {
        self.reschedule(&mut self.0.contents.lock(), Schedule::close);
        self.saved().await;
    }

    fn reschedule(&self, contents: &mut Contents, change: impl FnOnce(&mut Schedule)) {
        if let Some(schedule) = &mut contents.schedule {
            change(schedule);
            self.0.bell.notify_one();
        }
    }
}
