//! Finds a gateway's units, and says what must be read for each.

use std::{
    sync::{Arc, atomic::Ordering},
    time::Duration,
};

use super::{
    IO_KIND,
    capabilities::Capabilities,
    encoding::{self, Encoding},
    map, nameplate,
    points::{self, UnitCount},
    write::{self, Held},
};
use crate::{
    bus::{Span, Table},
    driver::{
        Cadence, Content, Driver, Exception, Job, Link, Need, Presence, Procedure, Profile, Proposal, Setup, Sighting,
        Verdict, View,
    },
    model::{Change, Identity},
};

/// For a unit that is expected back, or whose description is incomplete.
const RETRY: Cadence = Cadence::Every(Duration::from_secs(5));

#[derive(Default)]
struct Unit {
    is_io: bool,
    /// `None` until its address has been tried.
    answers: Option<bool>,
    has_answered: bool,
    capabilities: Capabilities,
    profile: Option<Arc<Profile>>,
    filter_coil: Held,
}

impl Unit {
    /// The one read that is never all zeros while the unit is there: it holds a mode, or two absolute temperatures.
    fn witness(&self, slot: usize) -> Span {
        if self.is_io { map::ANALOG_INPUTS } else { map::STATUS }.span(slot)
    }
}

pub struct Toshiba {
    /// By slot, with `None` for the gateway and for ignored units.
    units: Vec<Option<Unit>>,
    encoding: Option<Encoding>,
    unit_count: UnitCount,
    own_profile: Arc<Profile>,
    revision: u64,
}

impl Toshiba {
    pub fn new(setup: &Setup) -> Self {
        let units = setup.slots.iter().enumerate().map(|(slot, unit)| {
            (slot > 0 && !unit.ignored).then(|| Unit { is_io: unit.kind == Some(IO_KIND), ..Unit::default() })
        });
        let unit_count = UnitCount::default();
        Self {
            units: units.collect(),
            encoding: Encoding::named(setup.options.get(&encoding::OPTION)),
            own_profile: Arc::new(points::gateway(Arc::clone(&unit_count))),
            unit_count,
            revision: 0,
        }
    }

    fn unit(&self, slot: usize) -> Option<&Unit> {
        self.units.get(slot)?.as_ref()
    }

    fn capabilities(&self, slot: usize) -> Capabilities {
        self.unit(slot).map(|unit| unit.capabilities).unwrap_or_default()
    }

    fn inspect_unit(&mut self, view: View<'_>) -> Option<Sighting> {
        let unit = self.units.get_mut(view.slot)?.as_mut()?;
        let witness = unit.witness(view.slot);
        let is_there = match view.registers.content(witness.table, witness.start) {
            None => None,
            Some(Content::Unreadable) => Some(unit.answers == Some(true)),
            Some(_) => Some(view.registers.values(witness).is_some_and(|values| !all_zero(&values))),
        };
        if is_there != Some(true) {
            unit.answers = is_there;
            let cadence = if unit.has_answered { RETRY } else { Cadence::Background };
            return Some(Sighting { presence: Presence::Absent, needs: vec![Need { span: witness, cadence }] });
        }
        unit.has_answered = true;

        let needs = if unit.is_io { io_needs(view.slot) } else { indoor_needs(view) };
        let is_silent =
            |span: &Span| span.addresses().any(|at| view.registers.content(span.table, at) == Some(Content::Silent));
        let silent = needs.iter().map(|need| need.span).find(is_silent);
        unit.answers = Some(silent.is_none());
        if let Some(silent) = silent {
            let needs = [witness, silent].map(|span| Need { span, cadence: RETRY }).into();
            return Some(Sighting { presence: Presence::Absent, needs });
        }

        let presence = if unit.is_io {
            let identity = Identity { model: Some("TCB-IFCG1TLE".into()), ..Identity::default() };
            Presence::Present(self.profile(view.slot, Capabilities::default())?, identity)
        } else {
            self.indoor_presence(view).unwrap_or(Presence::Arriving)
        };
        Some(Sighting { presence, needs })
    }

    fn indoor_presence(&mut self, view: View<'_>) -> Option<Presence> {
        if self.encoding.is_none()
            && let Some(encoding) = view.get(map::SET_POINT_STATUS).and_then(Encoding::of_set_point)
        {
            self.encoding = Some(encoding);
            self.units.iter_mut().flatten().for_each(|unit| unit.profile = None);
            self.revision += 1;
        }
        let is_refused = view.content(map::CAPABILITIES.0) == Some(Content::Refused);
        let capabilities = Capabilities::read(view).or(is_refused.then(Capabilities::default))?;
        Some(Presence::Present(self.profile(view.slot, capabilities)?, nameplate::of_indoor_unit(view)))
    }

    fn profile(&mut self, slot: usize, capabilities: Capabilities) -> Option<Arc<Profile>> {
        let is_io = self.unit(slot)?.is_io;
        let alike = self.units.iter().flatten().filter(|unit| (unit.is_io, unit.capabilities) == (is_io, capabilities));
        let profile = alike.filter_map(|unit| unit.profile.clone()).next().unwrap_or_else(|| {
            Arc::new(if is_io { points::io_board() } else { points::indoor_unit(capabilities, self.encoding) })
        });
        let unit = self.units.get_mut(slot)?.as_mut()?;
        unit.capabilities = capabilities;
        Some(Arc::clone(unit.profile.insert(profile)))
    }

    fn count_units(&mut self) {
        let count = self.units.iter().flatten().map(|unit| unit.answers.map(u8::from)).sum();
        if std::mem::replace(&mut *self.unit_count.lock(), count) != count {
            self.revision += 1;
        }
    }
}

fn all_zero(values: &[u16]) -> bool {
    values.iter().all(|value| *value == 0)
}

fn indoor_needs(view: View<'_>) -> Vec<Need> {
    let slot = view.slot;
    // What never changes is read once, unless the gateway has yet to learn it from the unit.
    let fixed = |span: Span, retry| {
        let is_known = view.registers.values(span).is_some_and(|values| !all_zero(&values));
        (span, if is_known { Cadence::Once } else { retry })
    };
    let mut needs = vec![
        (map::STATUS.span(slot), Cadence::Sweep),
        (map::TEMPERATURES.span(slot), Cadence::Sweep),
        (map::HOURS.span(slot), Cadence::COUNTER),
        fixed(map::CAPABILITIES.span(slot), RETRY),
        fixed(map::NAMEPLATE.span(slot), Cadence::COUNTER),
    ];
    if view.flag(map::ALARM) == Some(true) {
        let raised = view.registers.changed_at(map::ALARM.span(slot)).map(Cadence::Since);
        needs.extend(raised.into_iter().chain([Cadence::FAULT]).map(|cadence| (map::CHECK_CODE.span(slot), cadence)));
    }
    needs.into_iter().map(|(span, cadence)| Need { span, cadence }).collect()
}

fn io_needs(slot: usize) -> Vec<Need> {
    let blocks = [
        (map::ANALOG_INPUTS, Cadence::Sweep),
        (map::CONTACTS, Cadence::Sweep),
        (map::RELAYS, Cadence::SLOW),
        (map::ANALOG_OUTPUTS, Cadence::SLOW),
    ];
    blocks.map(|(block, cadence)| Need { span: block.span(slot), cadence }).into()
}

impl Driver for Toshiba {
    fn inspect(&mut self, view: View<'_>) -> Sighting {
        if view.slot == 0 {
            self.count_units();
            let presence = Presence::Present(Arc::clone(&self.own_profile), nameplate::of_gateway(view));
            return Sighting { presence, needs: vec![Need { span: map::SOFTWARE_VERSION, cadence: Cadence::Once }] };
        }
        let sighting = self.inspect_unit(view);
        self.count_units();
        sighting.unwrap_or(Sighting { presence: Presence::Absent, needs: Vec::new() })
    }

    fn revision(&self) -> u64 {
        self.revision
    }

    /// A unit that has just gone reads as zeros, which must not pass for 0 °C or "off".
    fn doubt(&self, span: Span, values: &[u16]) -> Option<Span> {
        let slot = map::slot_of(span).filter(|_| all_zero(values))?;
        self.unit(slot).filter(|unit| unit.is_io || span.table != Table::Coil).map(|unit| unit.witness(slot))
    }

    fn exception(&self, code: u8) -> Exception {
        match code {
            1..=3 => Exception::Refused,
            5 | 6 => Exception::Busy,
            7 => Exception::UnitSilent,
            _ => Exception::Broken,
        }
    }

    fn facts(&self, view: View<'_>, change: &Change) -> Vec<Span> {
        write::is_lock(change.key).then(|| map::LOCK_STATUS.span(view.slot)).into_iter().collect()
    }

    fn check(&self, proposal: &Proposal<'_>) -> Verdict {
        write::check(proposal, self.capabilities(proposal.view.slot), self.encoding.is_some()).into()
    }

    fn write(&mut self, job: &Job<'_>, link: Link) -> Procedure {
        let held = self.unit(job.view.slot).map(|unit| Arc::clone(&unit.filter_coil)).unwrap_or_default();
        write::procedure(job, self.capabilities(job.view.slot), held, link)
    }

    fn chore(&mut self, view: View<'_>, link: Link) -> Option<Procedure> {
        let held = &self.unit(view.slot)?.filter_coil;
        held.load(Ordering::Relaxed).then(|| write::release_filter(view.slot, Arc::clone(held), link))
    }

    fn extras(&self, view: View<'_>) -> Vec<Span> {
        match self.unit(view.slot) {
            _ if view.slot == 0 => map::COUNTERS.map(|counter| Span::new(Table::Diagnostic, counter, 1)).into(),
            Some(unit) if unit.answers == Some(true) => map::DOCUMENTED.map(|block| block.span(view.slot)).into(),
            _ => Vec::new(),
        }
    }
}
