//! Joins what a driver has found with what the config says, into a unit's `info`.

use std::sync::Arc;

use super::DeviceSettings;
use crate::{
    driver::Profile,
    model::{Identity, Kind, Number, PointSpec, Role, UnitInfo},
};

struct Offer {
    profile: Arc<Profile>,
    step: Option<Number>,
    specs: Arc<[PointSpec]>,
}

pub(super) struct Describer {
    bus: Arc<str>,
    read_only: bool,
    settings: Arc<DeviceSettings>,
    /// Like units share their list of points.
    offers: Vec<Offer>,
}

impl Describer {
    pub fn new(bus: Arc<str>, read_only: bool, settings: Arc<DeviceSettings>) -> Self {
        Self { bus, read_only, settings, offers: Vec::new() }
    }

    pub fn describe(&mut self, slot: usize, profile: &Arc<Profile>, identity: &Identity) -> UnitInfo {
        let points = self.specs(profile, self.settings.units[slot].temperature_step);
        let DeviceSettings { vendor, address, units, .. } = &*self.settings;
        let unit = &units[slot];
        UnitInfo {
            id: unit.id.clone(),
            name: unit.name.clone(),
            area: unit.area.clone(),
            kind: profile.kind,
            vendor: vendor.maker,
            identity: identity.clone(),
            bus: Arc::clone(&self.bus),
            address: *address,
            unit_address: vendor.unit_address(slot),
            gateway: units.first().filter(|gateway| slot > 0 && !gateway.ignore).map(|gateway| gateway.id.clone()),
            groups: unit.groups.clone(),
            entity_id: unit.entity_id.clone(),
            points,
        }
    }

    fn specs(&mut self, profile: &Arc<Profile>, step: Option<Number>) -> Arc<[PointSpec]> {
        self.offers.retain(|offer| Arc::strong_count(&offer.specs) > 1);
        if let Some(offer) = self.offers.iter().find(|offer| Arc::ptr_eq(&offer.profile, profile) && offer.step == step)
        {
            return Arc::clone(&offer.specs);
        }
        let offered = |mut spec: PointSpec| {
            spec.settable &= !self.read_only;
            if let (Some(step), true, Kind::Number { step: own, .. }) =
                (step, spec.role.is_some_and(Role::is_target), &mut spec.kind)
            {
                *own = step;
            }
            (spec.settable || spec.kind != Kind::Button).then_some(spec)
        };
        let specs: Arc<[_]> = profile.points.iter().map(|point| point.spec.clone()).filter_map(offered).collect();
        self.offers.push(Offer { profile: Arc::clone(profile), step, specs: Arc::clone(&specs) });
        specs
    }
}
