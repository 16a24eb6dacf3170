//! One interface and its units, as the engine sees them.

use std::{collections::HashMap, ops::Range, sync::Arc, time::Duration};

use tokio::time::Instant;

use super::{
    COMMAND_LIMIT, FAN_AUTO, GATEWAY_CADENCE, budget,
    capabilities::{Capabilities, Family},
    map::{self, command, status},
    plan::Plan,
    points,
    recognition::Recogniser,
    records::{Latch, Records},
    rules,
    variant::Variant,
    write::{FollowUp, Writer},
    zeros::{self, Zeros},
};
use crate::{
    bus::Span,
    driver::{
        Cadence, Driver, DriverOption, Field, Inspection, Link, Need, Presence, Procedure, Profile, Proposal,
        Recognition, Registers, Setup, Verdict, View, WriteJob,
    },
    model::{Change, Identity, State},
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
    status::VENTILATION_WORD,
    status::ERROR_CODE,
];

/// Another controller that stays this long has taken over. Its flag alone can be wrong for ten minutes (3.1).
const TAKEOVER: Duration = Duration::from_secs(15 * 60);

#[derive(Default)]
struct Slot {
    /// From the option `kind`.
    family: Option<Family>,
    /// `None` for the gateway, and while a unit is not present.
    capabilities: Option<Capabilities>,
    /// Which of `WATCHED` were not zero when last seen.
    was_nonzero: [bool; WATCHED.len()],
    zeros: Zeros,
}

impl Slot {
    /// Whether all of this unit's words in a reading are zero, although one of them was not.
    fn drops_to_zero(&self, slot: usize, span: Span, values: &[u16]) -> bool {
        let mut has_dropped = false;
        for (field, was_nonzero) in WATCHED.into_iter().zip(self.was_nonzero) {
            let word = field.span(slot);
            if !span.covers(word) {
                continue;
            }
            match values.get(usize::from(word.start - span.start)) {
                Some(0) => has_dropped |= was_nonzero,
                Some(_) => return false,
                None => {}
            }
        }
        has_dropped
    }
}

pub struct Daikin {
    slots: Vec<Slot>,
    recogniser: Recogniser,
    /// With the variant that it was made for.
    gateway: (Variant, Arc<Profile>),
    profiles: HashMap<Capabilities, Arc<Profile>>,
    records: Records,
    fan_auto: bool,
    enforce_budget: bool,
    /// Goes up when the slots must be inspected although none of their registers has changed.
    revision: u64,
}

impl Daikin {
    pub fn new(setup: Setup) -> Self {
        Self {
            records: Records::open(&setup),
            slots: setup
                .slots
                .iter()
                .map(|slot| Slot { family: slot.kind.and_then(Family::named), ..Slot::default() })
                .collect(),
            recogniser: Recogniser::new(&setup),
            gateway: (Variant::default(), Arc::new(points::gateway(Variant::default()))),
            revision: 0,
            profiles: HashMap::new(),
            fan_auto: setup.options.get(&FAN_AUTO) == "true",
            enforce_budget: setup.options.get(&COMMAND_LIMIT) == "enforce",
        }
    }

    fn capabilities(&self, slot: usize) -> Option<Capabilities> {
        self.slots.get(slot)?.capabilities
    }

    /// The water capabilities of most units are zeros. Where one may be a water unit, `Zeros` checks them.
    fn is_first_look_at_water(&self, span: Span) -> bool {
        let is_in_span = |slot: &usize| map::words(map::WATER_ABILITIES, 3, *slot).overlaps(span);
        let mut slots = (1..=map::UNITS).filter(is_in_span).peekable();
        slots.peek().is_some() && slots.all(|slot| self.capabilities(slot).is_none())
    }

    /// Only the bridge sets a latch, and a restart clears it. So where none was set, zeros are true in any case.
    fn holds_unset_latches(&self, span: Span) -> bool {
        let is_unset =
            |slot: &usize| map::latch(*slot).span(*slot).overlaps(span) && self.records.latch(*slot).is_none();
        (0..=map::UNITS).filter(is_unset).count() == usize::from(span.count)
    }

    /// Brings the record of a latch up to date with what the registers say.
    fn review_latch(&self, view: View<'_>) {
        if let Some(holds) = view.get(map::latch(view.slot)).filter(|_| map::in_charge(view)) {
            self.records.accept_attempted_latch(view.slot, holds);
        }
        let (Some(latch), Some(governed)) = (self.records.latch(view.slot), map::governed(view)) else { return };
        self.records.set_latch(view.slot, Latch { holds_on: latch.holds_on & governed, ..latch });
        // Nobody can lift a latch while another controller is in charge. If it were kept, a forced-off would come back
        // and stop every unit when that controller is switched off, perhaps months later.
        let since = view.registers.changed_at(map::OTHER_CONTROLLER.span(0));
        if view.flag(map::OTHER_CONTROLLER) == Some(true) && since.is_some_and(|since| since.elapsed() >= TAKEOVER) {
            self.records.give_up_latch(view.slot, "another central controller has taken over");
        }
    }

    fn inspect_gateway(&mut self, view: View<'_>, needs: &mut Vec<Need>) -> Presence {
        let variant = self.recogniser.variant();
        if self.gateway.0 != variant {
            self.gateway = (variant, Arc::new(points::gateway(variant)));
        }
        // A restart of the interface clears forced-off, so that is read again whenever `READY` changes.
        if let Some(at) = view.registers.changed_at(map::READY.span(0)).filter(|_| variant.is_ekmbdx()) {
            needs.push(Need { span: command::FORCED_OFF.span(0), cadence: Cadence::Since(at) });
        }
        let mut identity = identity(variant.model());
        // The engine knows only of a variant that `recognise` has found, and any unit can give an EKMBDXB away.
        identity.details.extend(variant.name().map(|name| (DriverOption::VARIANT_KEY.to_owned(), name.into())));
        Presence::Present(Arc::clone(&self.gateway.1), identity)
    }

    fn inspect_unit(&mut self, view: View<'_>, needs: &mut Vec<Need>) -> Presence {
        let Some(slot) = self.slots.get_mut(view.slot) else { return Presence::Absent };
        if map::reachable(view) != Some(1) {
            *slot = Slot { family: slot.family, ..Slot::default() };
            return Presence::Absent;
        }
        if self.recogniser.is_reading() && slot.capabilities.is_none() {
            let spans = [map::ABILITIES, status::FAN_WORD].map(|first| map::words(first, 3, view.slot));
            needs.extend(spans.into_iter().chain([status::ROOM.span(view.slot)]).map(once));
            return Presence::Arriving;
        }
        let variant = self.recogniser.variant();
        self.recogniser.note_fan_speed(view);
        self.revision += u64::from(self.recogniser.variant() != variant);
        slot.capabilities = Capabilities::read(view, slot.family, variant);
        slot.was_nonzero = WATCHED.map(|field| view.flag(field).unwrap_or(slot.capabilities.is_none()));

        let is_status_blank = zeros::is_status_blank(view);
        let is_blank = is_status_blank || slot.capabilities.is_none_or(Capabilities::is_blank);
        let cadence = if is_blank { GATEWAY_CADENCE } else { Cadence::Once };
        let water = Some(map::WATER_ABILITIES).filter(|_| Capabilities::may_be_water(view, slot.family, variant));
        let descriptive = [Some(map::ABILITIES), water, Some(status::FAN_WORD)].into_iter().flatten();
        needs.extend(descriptive.map(|first| Need { span: map::words(first, 3, view.slot), cadence }));
        // Recognition reads the code alone. A block that began after it would part every unit's two words.
        if variant.is_ekmbdx() && view.get(status::ERROR_CODE).is_some() && view.content(status::ERROR_DETAIL).is_none()
        {
            let span = map::words(status::ERROR_CODE, 2, view.slot);
            needs.push(Need { span, cadence: Cadence::Since(Instant::now()) });
        }
        let Some(capabilities) = slot.capabilities else {
            // Asked for before the profile does, so that one read serves many units.
            needs.extend(common_words(variant).iter().map(|word| once(word.span(view.slot))));
            return Presence::Arriving;
        };
        let rereads = slot.zeros.review(view, capabilities);
        if !rereads.is_empty() {
            // A reading that brings the same zeros again changes no register, and must still be looked at.
            self.revision += 1;
            needs.extend(rereads);
        } else if is_status_blank {
            return Presence::Arriving;
        }
        if !self.profiles.contains_key(&capabilities) {
            // Registers that keep changing must not fill the memory.
            self.profiles.retain(|known, _| self.slots.iter().any(|slot| slot.capabilities == Some(*known)));
        }
        let profile = self
            .profiles
            .entry(capabilities)
            .or_insert_with(|| points::unit(capabilities, self.fan_auto, &self.records).into());
        Presence::Present(Arc::clone(profile), identity(capabilities.family.model()))
    }

    fn apply_rules(&self, proposal: &Proposal<'_>) -> Result<(), Verdict> {
        rules::latches(proposal)?;
        if let Some(capabilities) = self.capabilities(proposal.view.slot) {
            rules::set_point(proposal, capabilities)?;
            if self.enforce_budget {
                rules::budget(proposal, &self.records)?;
            }
            rules::forced_off(proposal)?;
            rules::changeover(proposal)?;
        }
        rules::spacing(proposal, &self.records)
    }

    fn due_follow_up(&self, view: View<'_>) -> Option<FollowUp> {
        if map::reachable(view)? == 0 {
            return None;
        }
        if self.records.is_resetting_filter(view.slot) {
            return Some(FollowUp::FinishFilterReset);
        }
        let latch = self.records.latch(view.slot).filter(|_| self.recogniser.variant().is_ekmbdx())?;
        let governed = map::governed(view)?;
        let lapsed = governed & !latch.holds_on != 0 || latch.word & !view.get(map::latch(view.slot))? != 0;
        let affordable = !self.enforce_budget || self.records.commands_left(view.slot) > budget::RESERVE;
        (governed != 0 && lapsed && affordable).then_some(FollowUp::RestoreLatch)
    }

    fn writer(&self, view: View<'_>, link: Link) -> Writer {
        Writer { slot: view.slot, link, records: self.records.clone() }
    }
}

/// From the first to the last slot that may have a word of `WATCHED` in `span`.
fn watched_slots(span: Span) -> Range<usize> {
    let of_fields = WATCHED.iter().map(|field| field.slots_in(span, map::UNITS)).filter(|slots| !slots.is_empty());
    of_fields.reduce(|a, b| a.start.min(b.start)..a.end.max(b.end)).unwrap_or_default()
}

fn once(span: Span) -> Need {
    Need { span, cadence: Cadence::Once }
}

/// What nearly every unit's profile reads, besides the words that say which profile that is.
fn common_words(variant: Variant) -> &'static [Field] {
    if variant.is_ekmbdx() {
        &[status::ROOM, status::ERROR_CODE, status::ERROR_DETAIL, command::LOCKS]
    } else if variant.has_flags_in_status() {
        &[status::FAULT_WORD, status::ROOM, status::SENSOR_WORD]
    } else {
        &[status::ROOM]
    }
}

fn identity(model: &str) -> Identity {
    Identity { model: Some(model.to_owned()), ..Identity::default() }
}

impl Driver for Daikin {
    fn recognise(&mut self, registers: &Registers) -> Recognition {
        let was_reading = self.recogniser.is_reading();
        let recognition = self.recogniser.recognise(registers);
        self.revision += u64::from(was_reading && !self.recogniser.is_reading());
        recognition
    }

    fn inspect(&mut self, view: View<'_>) -> Inspection {
        self.review_latch(view);
        let mut needs = vec![Need { span: map::GATEWAY, cadence: GATEWAY_CADENCE }];
        let presence =
            if view.slot == 0 { self.inspect_gateway(view, &mut needs) } else { self.inspect_unit(view, &mut needs) };
        Inspection { presence, needs }
    }

    fn revision(&self) -> u64 {
        self.revision + self.records.revision()
    }

    /// A starting interface reads as zeros (2.3.1), and so may one unit's share of a block, however small it is.
    fn suspect_reading(&self, span: Span, values: &[u16]) -> Option<Span> {
        let expects_zeros = || self.is_first_look_at_water(span) || self.holds_unset_latches(span);
        let is_suspect = values.iter().all(|value| *value == 0) && !expects_zeros()
            || watched_slots(span)
                .any(|index| self.slots.get(index).is_some_and(|slot| slot.drops_to_zero(index, span, values)));
        (is_suspect && !span.overlaps(map::GATEWAY)).then_some(map::GATEWAY)
    }

    /// A lift may be refused, as while the interface is down. Its latch must not come back with the interface.
    fn asked_to_clear(&mut self, slot: usize, key: &str) {
        self.records.narrow_latch(slot, !points::latch_bits(slot, key));
    }

    fn expand(&self, change: &Change, expected: &State) -> Option<Vec<Change>> {
        // A split unit has only the first, which locks both ways.
        let locks = points::POWER_LOCKS.into_iter().filter(|lock| expected.values.keys().contains(lock));
        (change.key == points::LOCK_POWER).then(|| locks.map(|lock| Change::new(lock, change.value.clone())).collect())
    }

    fn required_reads(&self, view: View<'_>, change: &Change) -> Vec<Span> {
        let profile = self
            .capabilities(view.slot)
            .and_then(|capabilities| self.profiles.get(&capabilities))
            .unwrap_or(&self.gateway.1);
        let Some((field, _)) = profile.point(change.key).and_then(|point| point.target) else { return Vec::new() };
        let word = field.span(view.slot);
        let climate = map::words(command::FAN_WORD, 3, view.slot);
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
        self.apply_rules(proposal).err().unwrap_or(Verdict::Allow)
    }

    fn write(&mut self, job: &WriteJob<'_>, link: Link) -> Procedure {
        let mut plan = Plan::new(job.view, self.capabilities(job.view.slot), self.records.latch(job.view.slot));
        let steps = plan.add_job(job).map(|()| plan.steps);
        let writer = self.writer(job.view, link);
        Box::pin(async move { writer.run(steps).await })
    }

    fn follow_up(&mut self, view: View<'_>, link: Link) -> Option<Procedure> {
        let work = self.due_follow_up(view)?;
        Some(Box::pin(self.writer(view, link).follow_up(work, self.capabilities(view.slot))))
    }
}
