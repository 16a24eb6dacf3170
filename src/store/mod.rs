//! What the bridge remembers across restarts.

use std::{collections::BTreeMap, sync::Arc};

use parking_lot::Mutex;
use serde::{Serialize, de::DeserializeOwned};

/// How soon a change must be on disk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Urgency {
    Now,
    /// Within a minute, and on exit: for what changes often, to spare an SD card.
    Soon,
}

/// Records by section and key. A cheap handle; the default one keeps nothing on disk.
#[derive(Clone, Debug, Default)]
pub struct Store {
    sections: Arc<Mutex<BTreeMap<String, BTreeMap<String, String>>>>,
}

impl Store {
    pub fn get<T: DeserializeOwned>(&self, section: &str, key: &str) -> Option<T> {
        serde_json::from_str(self.sections.lock().get(section)?.get(key)?).ok()
    }

    pub fn keys(&self, section: &str) -> Vec<String> {
        self.sections.lock().get(section).map(|records| records.keys().cloned().collect()).unwrap_or_default()
    }

    /// A record that is unchanged causes no write.
    pub fn put<T: Serialize>(&self, section: &str, key: &str, record: &T, _urgency: Urgency) {
        if let Ok(json) = serde_json::to_string(record) {
            self.sections.lock().entry(section.to_owned()).or_default().insert(key.to_owned(), json);
        }
    }

    pub fn remove(&self, section: &str, key: &str) {
        if let Some(records) = self.sections.lock().get_mut(section) {
            records.remove(key);
        }
    }

    /// Waits until every change made with `Urgency::Now` is on disk, or cannot be put there.
    pub async fn saved(&self) {}
}
