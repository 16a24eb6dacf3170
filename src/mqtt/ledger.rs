//! Remembers what has been published, so that a later run can take back what has left the config.

use std::{
    collections::BTreeSet,
    hash::{DefaultHasher, Hash, Hasher},
};

use serde::{Deserialize, Serialize};

use super::TopicPrefix;
use crate::store::{Store, Urgency};

#[derive(Clone, Debug, Default, PartialEq, Hash, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Record {
    /// The discovery prefix under which it was announced, if it was.
    pub prefix: Option<String>,
    pub entities: BTreeSet<String>,
    /// Entities that have been removed, perhaps while Home Assistant was down.
    pub gone: BTreeSet<String>,
    /// The unit has left the config, and the broker holds nothing of it any more.
    pub cleared: bool,
}

/// Thousands of units share a few records, so each unit stores only the name of its own.
pub(super) struct Ledger {
    store: Store,
    units: String,
    records: String,
}

impl Ledger {
    /// What was published under another base topic may be another bridge's, and is never looked at.
    pub fn open(store: Store, base: &TopicPrefix) -> Self {
        let (units, records) = (format!("published units {base}"), format!("published records {base}"));
        let used: BTreeSet<String> = store.keys(&units).iter().filter_map(|id| store.get(&units, id)).collect();
        for name in store.keys(&records).iter().filter(|name| !used.contains(*name)) {
            store.remove(&records, name);
        }
        Self { store, units, records }
    }

    pub fn ids(&self) -> Vec<String> {
        self.store.keys(&self.units)
    }

    pub fn get(&self, id: &str) -> Option<Record> {
        self.store.get(&self.records, &self.store.get::<String>(&self.units, id)?)
    }

    pub fn put(&self, id: &str, record: &Record) {
        let mut hasher = DefaultHasher::new();
        record.hash(&mut hasher);
        let name = format!("{:x}", hasher.finish());
        self.store.put(&self.records, &name, record, Urgency::Now);
        self.store.put(&self.units, id, &name, Urgency::Now);
    }

    pub fn forget(&self, id: &str) {
        self.store.remove(&self.units, id);
    }
}
