//! One interface and its units, as the engine sees them.

use std::{collections::HashMap, sync::Arc, time::Duration};

use super::{
    COMMAND_LIMIT, FAN_AUTO, GATEWAY_CADENCE, budget,
    capabilities::{Capabilities, Family},
    ledger::{Latch, Ledger},
    map::{self, command, status},
    plan::Plan,
    points, rules,
    write::{Chore, Writer},
};
use crate::{
    bus::Span,
    driver::{
        Cadence, Driver, Field, Job, Link, Need, Presence, Procedure, Profile, Proposal, Setup, Sighting, Verdict, View,
    },
    model::{Change, Identity},
};

/// The words of a unit that all go to zero when the interface forgets it.
const WATCHED: [Field; 9] = [
    status::FAN_WORD,
    status::MODE_WORD,
    status::SET_POINT,
    status::ROOM,
    status::WATER_HEATING,
    status::WATER_COOLING,
    status::TANK_WORD,
    map::word_of(status::VENTILATION),
    status::ERROR_CODE,
];

/// Another controller that stays this long has taken over. Its flag alone can be wrong for ten minutes (3.1).
const TAKEOVER: Duration = Duration::from_secs(15 * 60);

#[derive(Default)]
struct Slot {
    /// From the option `kind`.
    family: Option<Family>,
    /// `None` for the gateway, and while a unit is not present.
    can: Option<Capabilities>,
    /// Which of `WATCHED` were not zero when last seen.
    lit: [bool; WATCHED.len()],
}

pub struct Daikin {
    slots: Vec<Slot>,
    gateway: Arc<Profile>,
    profiles: HashMap<Capabilities, Arc<Profile>>,
    ledger: Ledger,
    fan_auto: bool,
    enforce_budget: bool,
}

impl Daikin {
    pub fn new(Setup { place, options, slots, store }: Setup) -> Self {
        Self {
            ledger: Ledger::open(store, &place, slots.iter().map(|slot| slot.id.clone())),
            slots: slots
                .iter()
                .map(|slot| Slot { family: slot.kind.and_then(Family::named), ..Slot::default() })
                .collect(),
            gateway: Arc::new(points::gateway()),
            profiles: HashMap::new(),
            fan_auto: options.get(&FAN_AUTO) == "true",
            enforce_budget: options.get(&COMMAND_LIMIT) == "enforce",
        }
    }

    fn can(&self, slot: usize) -> Option<Capabilities> {
        self.slots.get(slot)?.can
    }

    fn review_latch(&self, view: View<'_>) {
        if let Some(holds) = view.get(map::latch(view.slot)).filter(|_| map::in_charge(view)) {
            self.ledger.settle_latch(view.slot, holds);
        }
        let (Some(latch), Some(governed)) = (self.ledger.latch(view.slot), map::governed(view)) else { return };
        self.ledger.set_latch(view.slot, Latch { holds_on: latch.holds_on & governed, ..latch });
        // It cannot be lifted meanwhile, and must not stop every unit months later, when that controller is off.
        let since = view.registers.changed_at(map::OTHER_CONTROLLER.span(0));
        if view.flag(map::OTHER_CONTROLLER) == Some(true) && since.is_some_and(|since| since.elapsed() >= TAKEOVER) {
            self.ledger.give_up_latch(view.slot, "another central controller has taken over");
        }
    }

    fn inspect_gateway(&self, view: View<'_>, needs: &mut Vec<Need>) -> Presence {
        // A restart of the interface clears it.
        if let Some(at) = view.registers.changed_at(map::READY.span(0)) {
            needs.push(Need { span: command::FORCED_OFF.span(0), cadence: Cadence::Since(at) });
        }
        Presence::Present(Arc::clone(&self.gateway), identity("Modbus Interface DIII"))
    }

    fn inspect_unit(&mut self, view: View<'_>, needs: &mut Vec<Need>) -> Presence {
        let Some(slot) = self.slots.get_mut(view.slot) else { return Presence::Absent };
        if map::reachable(view) != Some(1) {
            *slot = Slot { family: slot.family, ..Slot::default() };
            return Presence::Absent;
        }
        slot.can = Capabilities::read(view, slot.family);
        slot.lit = WATCHED.map(|field| view.flag(field).unwrap_or(slot.can.is_none()));

        let cadence = if slot.can.is_none_or(Capabilities::is_blank) { GATEWAY_CADENCE } else { Cadence::Once };
        let telling = [map::ABILITIES, map::WATER_ABILITIES, status::FAN_WORD];
        needs.extend(telling.map(|first| Need { span: map::words(first, 3, view.slot), cadence }));
        let Some(can) = slot.can else { return Presence::Arriving };
        if !self.profiles.contains_key(&can) {
            // Registers that keep changing must not fill the memory.
            self.profiles.retain(|known, _| self.slots.iter().any(|slot| slot.can == Some(*known)));
        }
        let profile = self.profiles.entry(can).or_insert_with(|| points::unit(can, self.fan_auto, &self.ledger).into());
        Presence::Present(Arc::clone(profile), identity(can.family.model()))
    }

    fn judge(&self, proposal: &Proposal<'_>) -> Result<(), Verdict> {
        rules::latches(proposal)?;
        if let Some(can) = self.can(proposal.view.slot) {
            rules::set_point(proposal, can)?;
            if self.enforce_budget {
                rules::budget(proposal, &self.ledger)?;
            }
            rules::forced_off(proposal)?;
            rules::changeover(proposal)?;
        }
        rules::spacing(proposal, &self.ledger)
    }

    fn due(&self, view: View<'_>) -> Option<Chore> {
        if map::reachable(view)? == 0 {
            return None;
        }
        if self.ledger.is_resetting_filter(view.slot) {
            return Some(Chore::FinishFilterReset);
        }
        let (latch, governed) = (self.ledger.latch(view.slot)?, map::governed(view)?);
        let lapsed = governed & !latch.holds_on != 0 || view.get(map::latch(view.slot))? != latch.word;
        let affordable = !self.enforce_budget || self.ledger.commands_left(view.slot) > budget::RESERVE;
        (governed != 0 && lapsed && affordable).then_some(Chore::RestoreLatch)
    }

    fn writer(&self, view: View<'_>, link: Link) -> Writer {
        Writer { slot: view.slot, link, ledger: self.ledger.clone() }
    }
}

fn identity(model: &str) -> Identity {
    Identity { model: Some(model.to_owned()), ..Identity::default() }
}

impl Driver for Daikin {
    fn inspect(&mut self, view: View<'_>) -> Sighting {
        self.review_latch(view);
        let mut needs = vec![Need { span: map::GATEWAY, cadence: GATEWAY_CADENCE }];
        let presence =
            if view.slot == 0 { self.inspect_gateway(view, &mut needs) } else { self.inspect_unit(view, &mut needs) };
        Sighting { presence, needs }
    }

    fn revision(&self) -> u64 {
        self.ledger.revision()
    }

    /// A starting interface reads as zeros (2.3.1), and so may one unit's share of a block, however small it is.
    fn doubt(&self, span: Span, values: &[u16]) -> Option<Span> {
        let went_dark = |(number, slot): (usize, &Slot)| {
            let share = WATCHED.into_iter().zip(slot.lit).filter_map(|(field, lit)| {
                let word = Some(field.span(number)).filter(|word| span.covers(*word))?;
                Some((lit, *values.get(usize::from(word.start - span.start))?))
            });
            share.clone().any(|(lit, _)| lit) && share.clone().all(|(_, value)| value == 0)
        };
        let doubted = values.iter().all(|value| *value == 0) || self.slots.iter().enumerate().any(went_dark);
        (doubted && !span.overlaps(map::GATEWAY)).then_some(map::GATEWAY)
    }

    fn facts(&self, view: View<'_>, change: &Change) -> Vec<Span> {
        let profile = self.can(view.slot).and_then(|can| self.profiles.get(&can)).unwrap_or(&self.gateway);
        let Some((field, _)) = profile.point(change.key).and_then(|point| point.target) else { return Vec::new() };
        let (word, climate) = (field.span(view.slot), map::words(command::FAN_WORD, 3, view.slot));
        if map::word_of(field) == map::latch(view.slot) {
            vec![word, map::GATEWAY]
        } else if climate.covers(word) {
            vec![map::words(status::FAN_WORD, 3, view.slot), climate]
        } else {
            // The rest have their status in the word that the point itself reads.
            vec![word]
        }
    }

    fn check(&self, proposal: &Proposal<'_>) -> Verdict {
        self.judge(proposal).err().unwrap_or(Verdict::Allow)
    }

    fn write(&mut self, job: &Job<'_>, link: Link) -> Procedure {
        let mut plan = Plan::new(job.view, self.can(job.view.slot), self.ledger.latch(job.view.slot));
        let steps = plan.carry_out(job).map(|()| plan.steps);
        let writer = self.writer(job.view, link);
        Box::pin(async move { writer.run(steps).await })
    }

    fn chore(&mut self, view: View<'_>, link: Link) -> Option<Procedure> {
        let chore = self.due(view)?;
        Some(Box::pin(self.writer(view, link).chore(chore, self.can(view.slot))))
    }

    fn extras(&self, view: View<'_>) -> Vec<Span> {
        let blocks =
            [(status::FAN_WORD, 6), (status::WATER_HEATING, 4), (command::FAN_WORD, 3), (command::WATER_HEATING, 4)];
        let present = self.can(view.slot).is_some();
        blocks.into_iter().filter(|_| present).map(|(first, count)| map::words(first, count, view.slot)).collect()
    }
}
