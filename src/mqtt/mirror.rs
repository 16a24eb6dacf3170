//! Works out the messages that make the broker's retained topics match the engine.

use std::{
    collections::{HashMap, VecDeque},
    sync::Arc,
};

use super::{
    BRIDGE, Topics,
    bridge::{Health, UnitList},
    ledger::{Ledger, Record},
    message::{Message, OFFLINE, ONLINE},
};
use crate::{
    engine::{Engine, UnitView},
    homeassistant::{self, Discovery},
    model::{UnitId, UnitInfo},
    store::Store,
};

/// The most ids taken from a list that was found on the broker.
const MAX_ADOPTED: usize = 16_384;

pub(super) struct Mirror {
    topics: Topics,
    homeassistant: homeassistant::Settings,
    engine: Engine,
    ledger: Ledger,
    /// What has been sent of each unit since everything was last due. It shares the engine's memory.
    sent: HashMap<UnitId, UnitView>,
    bridge_announced: bool,
    /// No unit is announced while one that has left still holds its entity ids: a renamed unit wants the same ones.
    pub awaits_removal: bool,
    /// A unit has been sent that the last `bridge/units` lacked.
    pub list_is_stale: bool,
    /// The messages of the latest step, in order.
    pub out: VecDeque<Message>,
}

fn same<T: PartialEq>(old: Option<&Arc<T>>, new: &Arc<T>) -> bool {
    old.is_some_and(|old| Arc::ptr_eq(old, new) || old == new)
}

fn is_unit_id(id: &str) -> bool {
    let is_allowed = |byte: u8| byte.is_ascii_lowercase() || byte.is_ascii_digit() || b"-_".contains(&byte);
    (1..=256).contains(&id.len()) && id.bytes().all(is_allowed) && id != BRIDGE
}

impl Mirror {
    pub fn new(topics: Topics, homeassistant: homeassistant::Settings, engine: Engine, store: Store) -> Self {
        let ledger = Ledger::open(store, topics.base());
        for id in ledger.ids() {
            engine.expect(&id);
        }
        let (sent, out) = Default::default();
        let (bridge_announced, awaits_removal, list_is_stale) = (false, false, false);
        Self { topics, homeassistant, engine, ledger, sent, bridge_announced, awaits_removal, list_is_stale, out }
    }

    /// Learns of an earlier run's units from the broker, for when the data folder has been lost. One that is not in the
    /// config is only marked offline: it may belong to a second bridge that was given our base topic by mistake.
    pub fn adopt(&mut self, list: &UnitList) {
        for id in list.units.iter().take(MAX_ADOPTED).filter(|id| is_unit_id(id)) {
            if !self.engine.expect(id) && self.ledger.get(id).is_none() {
                self.out.push_back(Message::text(self.topics.availability(id), OFFLINE));
            }
        }
    }

    /// Makes everything due again.
    pub fn start_over(&mut self) {
        self.sent.clear();
        self.bridge_announced = false;
        self.awaits_removal = !self.removals(false).is_empty();
    }

    pub fn ids(&self) -> Vec<UnitId> {
        UnitList::of(&self.engine).units
    }

    pub fn status(&mut self, status: &str) {
        self.out.push_back(Message::text(self.topics.status(), status));
    }

    pub fn health(&mut self) {
        self.out.push_back(Message::json(self.topics.health(), &Health::of(&self.engine.health())));
    }

    pub fn list(&mut self) {
        self.list_is_stale = false;
        self.out.push_back(Message::json(self.topics.units(), &UnitList::of(&self.engine)));
    }

    /// Announces the bridge, unless that has been done.
    pub fn bridge(&mut self) {
        if !std::mem::replace(&mut self.bridge_announced, true) {
            self.announce(BRIDGE);
        }
    }

    /// Sends what has changed of a unit. It is said to be online only after its state is fresh.
    pub fn unit(&mut self, id: &str) {
        let Some(view) = self.engine.unit(id) else { return };
        let old = self.sent.insert(view.id.clone(), view.clone());
        let old = old.as_ref();
        if old.is_none() {
            self.list_is_stale = true;
            self.ledger.put(id, &Record { cleared: false, ..self.ledger.get(id).unwrap_or_default() });
        }
        let new_info = view.info.as_ref().filter(|info| !same(old.and_then(|old| old.info.as_ref()), info));
        if let Some(info) = new_info {
            self.bridge();
            self.unit(&self.parent(info));
            if !self.awaits_removal {
                self.announce(id);
            }
            self.out.push_back(Message::json(self.topics.info(id), info));
        }
        // A changed discovery message resets parts of an entity's state.
        let known = old.filter(|old| new_info.is_none() && old.refreshes == view.refreshes);
        if let Some(state) = view.state.as_ref().filter(|state| !same(known.and_then(|old| old.state.as_ref()), state))
        {
            self.out.push_back(Message::json(self.topics.state(id), state));
        }
        if old.map(|old| old.online) != Some(view.online) {
            self.out.push_back(Message::text(self.topics.availability(id), if view.online { ONLINE } else { OFFLINE }));
        }
    }

    fn prefix(&self) -> Option<&str> {
        self.homeassistant.discovery.then(|| self.homeassistant.prefix.as_str())
    }

    fn parent(&self, info: &UnitInfo) -> UnitId {
        let is_announced = |id: &UnitId| self.engine.unit(id).is_some_and(|view| view.info.is_some());
        info.gateway.clone().filter(is_announced).unwrap_or_else(|| BRIDGE.into())
    }

    /// `None` without discovery, and for a unit that has not been read.
    fn discovery(&self, id: &str) -> Option<Discovery> {
        self.prefix()?;
        if id == BRIDGE {
            return Some(homeassistant::bridge(&self.topics, self.engine.health().iter().map(|bus| &*bus.name)));
        }
        let info = self.engine.unit(id)?.info?;
        Some(homeassistant::unit(&self.homeassistant, &self.topics, &info, &self.parent(&info)))
    }

    fn discovery_topic(&self, prefix: &str, id: &str) -> String {
        homeassistant::discovery_topic(prefix, self.topics.base(), id)
    }

    fn announce(&mut self, id: &str) {
        let mut old = self.ledger.get(id).unwrap_or_default();
        if old.prefix.is_some() && old.prefix.as_deref() != self.prefix() {
            self.withdraw(id);
            old = Record::default();
        }
        let mut record = Record { prefix: self.prefix().map(str::to_owned), ..Record::default() };
        if let (Some(prefix), Some(mut discovery)) = (self.prefix(), self.discovery(id)) {
            record.entities = discovery.entities();
            record.gone = &(&old.entities | &old.gone) - &record.entities;
            discovery.remove(&record.gone);
            self.out.push_back(Message::json(self.discovery_topic(prefix, id), &discovery));
        }
        self.ledger.put(id, &record);
    }

    /// Every id of which the broker may hold something, the bridge's included.
    pub fn published(&self) -> Vec<UnitId> {
        self.ledger.ids().into_iter().map(Into::into).collect()
    }

    fn has_left(&self, id: &str) -> bool {
        id != BRIDGE && self.engine.unit(id).is_none()
    }

    /// The units that have left the config and still have topics. At Home Assistant's `birth`, also those that left,
    /// or lost an entity, since its last: it may have been down then.
    pub fn removals(&self, birth: bool) -> Vec<UnitId> {
        let is_due = |id: &UnitId| {
            if self.has_left(id) {
                birth || !self.ledger.get(id).is_some_and(|record| record.cleared)
            } else {
                let is_read = **id == *BRIDGE || self.engine.unit(id).is_some_and(|view| view.info.is_some());
                birth && is_read && self.ledger.get(id).is_some_and(|record| !record.gone.is_empty())
            }
        };
        self.published().into_iter().filter(is_due).collect()
    }

    /// The first half of a removal. Home Assistant needs a moment before the second.
    pub fn prepare_removal(&mut self, id: &str) {
        let Record { prefix, entities, mut gone, cleared } = self.ledger.get(id).unwrap_or_default();
        if self.has_left(id) {
            gone.extend(entities);
            if !cleared {
                self.out.push_back(Message::text(self.topics.availability(id), OFFLINE));
            }
        } else if gone.is_empty() {
            return;
        }
        if let Some(prefix) = prefix {
            let living = self.discovery(id);
            let stand_in =
                homeassistant::stand_in(&self.topics, id, living.as_ref().map_or(id, Discovery::name), &gone);
            self.out.push_back(Message::json(self.discovery_topic(&prefix, id), &stand_in).unretained());
        }
    }

    pub fn remove(&mut self, id: &str) {
        if self.has_left(id) {
            self.withdraw(id);
            self.clear(id);
        } else {
            self.announce(id);
        }
    }

    /// Notes that the broker has a removal. One that followed Home Assistant's `birth` is final.
    pub fn removed(&mut self, id: &str, birth: bool) {
        let mut record = self.ledger.get(id).unwrap_or_default();
        if !self.has_left(id) {
            record.gone.clear();
        } else if birth || record.prefix.is_none() {
            return self.ledger.forget(id);
        } else {
            record.cleared = true;
        }
        self.ledger.put(id, &record);
    }

    /// Deletes the discovery message.
    pub fn withdraw(&mut self, id: &str) {
        if let Some(prefix) = self.ledger.get(id).and_then(|record| record.prefix) {
            self.out.push_back(Message::clear(self.discovery_topic(&prefix, id)));
        }
    }

    /// Deletes the retained topics of a unit, or of the bridge.
    pub fn clear(&mut self, id: &str) {
        let topics = &self.topics;
        let topics = match id {
            BRIDGE => [topics.health(), topics.units(), topics.status()],
            _ => [topics.availability(id), topics.state(id), topics.info(id)],
        };
        self.out.extend(topics.map(Message::clear));
    }
}
