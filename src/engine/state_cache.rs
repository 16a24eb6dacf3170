//! The latest of every unit, by id. Here what a bus has read at a place is joined with that place's labels.

use std::{collections::BTreeMap, sync::Arc};

use super::{Configured, describe::Description, directory::Directory, records::Records, unit::UnitStatus};
use crate::model::{Room, State, UnitId, UnitInfo};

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
    /// What `Engine::show_room` was given. It is no reading, and the engine only passes it on.
    pub room: Option<Arc<Room>>,
}

type Rooms = BTreeMap<UnitId, Arc<Room>>;

struct Entry {
    configured: Configured,
    status: UnitStatus,
    info: Option<Arc<UnitInfo>>,
}

impl Entry {
    fn new(configured: Configured, status: UnitStatus) -> Self {
        let info = status.description.as_ref().map(|description| Arc::new(info(&configured, description)));
        Self { configured, status, info }
    }

    fn view(&self, rooms: &Rooms) -> UnitView {
        UnitView {
            id: self.configured.unit().id.clone(),
            configured: self.configured.clone(),
            online: self.status.online,
            info: self.info.clone(),
            state: self.status.state.clone(),
            refreshes: self.status.refreshes,
            room: rooms.get(&self.configured.unit().id).cloned(),
        }
    }
}

/// Holds the units that are *listed*: those that the config names, and those that have ever been found.
#[derive(Default)]
pub(super) struct StateCache {
    directory: Arc<Directory>,
    units: BTreeMap<UnitId, Entry>,
    rooms: Rooms,
}

impl StateCache {
    pub fn directory(&self) -> &Arc<Directory> {
        &self.directory
    }

    pub fn unit(&self, id: &str) -> Option<UnitView> {
        self.units.get(id).map(|entry| entry.view(&self.rooms))
    }

    pub fn units(&self) -> Vec<UnitView> {
        self.units.values().map(|entry| entry.view(&self.rooms)).collect()
    }

    /// False if that changes nothing.
    pub fn set_room(&mut self, id: &UnitId, room: Option<Room>) -> bool {
        let is_new = self.rooms.get(id).map(Arc::as_ref) != room.as_ref();
        match room {
            Some(room) if is_new => drop(self.rooms.insert(id.clone(), Arc::new(room))),
            Some(_) => {}
            None => drop(self.rooms.remove(id)),
        }
        is_new
    }

    /// Gives the status that the unit had before.
    pub fn update(&mut self, configured: &Configured, status: UnitStatus) -> UnitStatus {
        let id = &configured.unit().id;
        match self.units.get_mut(id) {
            Some(entry) if entry.status.description == status.description => {
                std::mem::replace(&mut entry.status, status)
            }
            _ => {
                let replaced = self.units.insert(id.clone(), Entry::new(configured.clone(), status));
                replaced.map(|entry| entry.status).unwrap_or_default()
            }
        }
    }

    /// Lists a unit as offline. False if it is listed already.
    pub fn list(&mut self, configured: &Configured) -> bool {
        let is_new = !self.units.contains_key(&configured.unit().id);
        if is_new {
            self.update(configured, UnitStatus::default());
        }
        is_new
    }

    /// Gives each place the labels of `directory`. Returns the ids that have come, gone or changed.
    pub fn relabel(&mut self, directory: Arc<Directory>, records: &Records) -> Vec<UnitId> {
        let rooms = std::mem::take(&mut self.rooms);
        let old = std::mem::replace(self, Self { directory: Arc::clone(&directory), units: BTreeMap::new(), rooms });
        for entry in old.units.values() {
            let Configured { device, slot } = &entry.configured;
            let Some(configured) = directory.unit_at(&device.bus, device.address, *slot) else { continue };
            // A unit that was listed only because the config named it is listed again below, if it still does.
            let was_only_named = entry.status.description.is_none() && entry.configured.unit().expected;
            if !was_only_named && old.directory.keeps(device, &directory) {
                self.update(&configured, entry.status.clone());
            }
        }
        for device in directory.devices() {
            let found = records.found(device);
            for (slot, unit) in device.units.iter().enumerate() {
                if !unit.ignore && (unit.expected || found.contains(&slot)) {
                    self.list(&Configured { device: Arc::clone(device), slot });
                }
            }
        }
        let mut changed: Vec<_> = old.units.keys().filter(|id| !self.units.contains_key(*id)).cloned().collect();
        for (id, entry) in &mut self.units {
            match old.units.get(id).filter(|before| is_same(before, entry)) {
                Some(before) => entry.info.clone_from(&before.info),
                None => changed.push(id.clone()),
            }
        }
        changed
    }
}

fn is_same(a: &Entry, b: &Entry) -> bool {
    let has_same_labels = a.configured.unit() == b.configured.unit() && a.configured.bus() == b.configured.bus();
    has_same_labels && a.info == b.info && a.status == b.status
}

fn info(configured: &Configured, description: &Description) -> UnitInfo {
    let Configured { device, slot } = configured;
    let unit = configured.unit();
    let gateway = device.units.first().filter(|gateway| *slot > 0 && !gateway.ignore);
    UnitInfo {
        id: unit.id.clone(),
        name: unit.name.clone(),
        area: unit.area.clone(),
        kind: description.kind,
        vendor: device.vendor.maker,
        identity: Arc::clone(&description.identity),
        bus: Arc::clone(&device.bus),
        address: device.address,
        unit_address: device.vendor.unit_address(*slot),
        gateway: gateway.map(|gateway| gateway.id.clone()),
        groups: unit.groups.clone(),
        entity_id: unit.entity_id.clone(),
        rules: unit.rules.clone(),
        points: Arc::clone(&description.points),
    }
}
