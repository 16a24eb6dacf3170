//! Joins what a driver has found with what the config says, into a unit's `info`.

use std::sync::Arc;

use super::DeviceSettings;
use crate::{
    driver::Profile,
    model::{Bounds, Identity, Kind, Number, PointSpec, Role, UnitInfo},
};

/// How a unit's set-points differ from its profile's.
#[derive(Clone, Copy, PartialEq)]
struct Dial {
    step: Option<Number>,
    limits: Option<Bounds>,
}

struct Offer {
    profile: Arc<Profile>,
    dial: Dial,
    specs: Arc<[PointSpec]>,
}

pub(super) struct Describer {
    read_only: bool,
    settings: Arc<DeviceSettings>,
    /// Like units share their list of points.
    offers: Vec<Offer>,
}

impl Describer {
    pub fn new(read_only: bool, settings: Arc<DeviceSettings>) -> Self {
        Self { read_only, settings, offers: Vec::new() }
    }

    pub fn describe(&mut self, slot: usize, profile: &Arc<Profile>, identity: &Identity) -> UnitInfo {
        let points = self.specs(
            profile,
            Dial { step: self.settings.units[slot].temperature_step, limits: identity.set_point_limits },
        );
        let DeviceSettings { vendor, address, units, .. } = &*self.settings;
        let unit = &units[slot];
        UnitInfo {
            id: unit.id.clone(),
            name: unit.name.clone(),
            area: unit.area.clone(),
            kind: profile.kind,
            vendor: vendor.maker,
            identity: identity.clone(),
            bus: Arc::clone(&self.settings.bus),
            address: *address,
            unit_address: vendor.unit_address(slot),
            gateway: units.first().filter(|gateway| slot > 0 && !gateway.ignore).map(|gateway| gateway.id.clone()),
            groups: unit.groups.clone(),
            entity_id: unit.entity_id.clone(),
            points,
        }
    }

    fn specs(&mut self, profile: &Arc<Profile>, dial: Dial) -> Arc<[PointSpec]> {
        self.offers.retain(|offer| Arc::strong_count(&offer.specs) > 1);
        if let Some(offer) = self.offers.iter().find(|offer| Arc::ptr_eq(&offer.profile, profile) && offer.dial == dial)
        {
            return Arc::clone(&offer.specs);
        }
        let offered = |mut spec: PointSpec| {
            spec.settable &= !self.read_only;
            if let (true, Kind::Number { step, bounds, .. }) = (spec.role.is_some_and(Role::is_target), &mut spec.kind)
            {
                (*step, *bounds) = (dial.step.unwrap_or(*step), dial.limits.or(*bounds));
            }
            (spec.settable || spec.kind != Kind::Button).then_some(spec)
        };
        let specs: Arc<[_]> = profile.points.iter().map(|point| point.spec.clone()).filter_map(offered).collect();
        self.offers.push(Offer { profile: Arc::clone(profile), dial, specs: Arc::clone(&specs) });
        specs
    }
}
