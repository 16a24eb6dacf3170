//! Works out the writes that a job takes. The interface sends a command only when a holding register changes, and
//! nothing but the bridge changes one (2.3.2).

use super::{
    capabilities::{Capabilities, Family},
    ledger::Latch,
    map::{self, command, mode, status},
    points::{RATES_READ, RATES_WRITTEN},
};
use crate::{
    driver::{Field, Job, Profile, View},
    model::{Change, UnitKind},
};

const FAN_CONTROL: u16 = 6;
/// Bit 6 of the locks is fixed to 0, and the higher ones mean nothing.
const LATCH_BITS: u16 = 0x3F;

#[derive(Debug, PartialEq)]
pub enum Step {
    /// Changes a holding register, which completes `points`.
    Write {
        address: u16,
        from: u16,
        to: u16,
        points: Vec<&'static str>,
    },
    AttemptLatch(Latch),
    RememberLatch(Latch),
    RememberFilterReset(bool),
}

/// A point's new bits.
#[derive(Clone, Copy)]
struct Edit {
    key: &'static str,
    field: Field,
    bits: u16,
}

/// Every method gives `None` if a register that it depends on has not been read.
pub struct Plan<'a> {
    view: View<'a>,
    /// `None` for the gateway.
    can: Option<Capabilities>,
    latch: Option<Latch>,
    /// What has been written, or will have been, and does not show in the status. Later ones win.
    unshown: Vec<Edit>,
    pub steps: Vec<Step>,
}

impl<'a> Plan<'a> {
    pub fn new(view: View<'a>, can: Option<Capabilities>, latch: Option<Latch>) -> Self {
        Self { view, can, latch, unshown: Vec::new(), steps: Vec::new() }
    }

    pub fn carry_out(&mut self, job: &Job<'_>) -> Option<()> {
        let unshown = job.unshown.iter().filter_map(|earlier| self.edit(job.profile, earlier));
        self.unshown = unshown.filter(|edit| edit.field != command::FILTER_RESET).collect();

        let edits = job.changes.iter().map(|change| self.edit(job.profile, change)).collect::<Option<Vec<_>>>()?;
        for edits in edits.chunk_by(|a, b| a.field.address == b.field.address) {
            let word = map::word_of(edits.first()?.field);
            if word == map::latch(self.view.slot) {
                self.set_latch(edits)?;
            } else if edits.iter().any(|edit| edit.field == command::FILTER_RESET) {
                self.steps.push(Step::RememberFilterReset(true));
                self.set(word, edits)?;
                self.finish_filter_reset()?;
            } else {
                self.set(word, edits)?;
            }
        }
        Some(())
    }

    /// Left at 15, the reset would keep the filter sign from ever coming on again (3.2).
    pub fn finish_filter_reset(&mut self) -> Option<()> {
        self.unshown.retain(|edit| edit.field != command::FILTER_RESET);
        if command::FILTER_RESET.extract(self.held(command::MODE_WORD)?) != 0 {
            self.write(command::MODE_WORD, self.copy(command::MODE_WORD)?, &[])?;
        }
        self.steps.push(Step::RememberFilterReset(false));
        Some(())
    }

    pub fn restore_latch(&mut self) -> Option<()> {
        self.set_latch(&[])
    }

    fn edit(&self, profile: &Profile, change: &Change) -> Option<Edit> {
        let (field, codec) = profile.point(change.key)?.target?;
        let bits = codec.encode(&change.value)?;
        let bits = if field == command::MODE && self.follows(bits) { mode::FOLLOW } else { bits };
        Some(Edit { key: change.key, field, bits })
    }

    /// Whether it is for the unit's master to choose `mode`.
    fn follows(&self, mode: u16) -> bool {
        self.view.get(status::CHANGEOVER) == Some(map::FOLLOWER) && matches!(mode, mode::HEAT | mode::COOL | mode::AUTO)
    }

    fn set(&mut self, word: Field, edits: &[Edit]) -> Option<()> {
        let (held, copy) = (self.held(word)?, self.copy(word)?);
        let has = |word, edit: &Edit| edit.field.extract(word) == edit.bits;
        // Such a field would not change, and so nothing would be sent: the status must go in first.
        if edits.iter().any(|edit| has(held, edit) && !has(copy, edit)) {
            self.write(word, copy, &[])?;
        }
        if !edits.iter().all(|edit| has(held, edit) && has(copy, edit)) {
            self.write(word, apply(copy, edits), edits)?;
        }
        self.unshown.extend(edits);
        Some(())
    }

    /// After a lost link the register still holds the word, which must be cleared to be sent again (3.2).
    fn set_latch(&mut self, edits: &[Edit]) -> Option<()> {
        let (word, governed) = (map::latch(self.view.slot), map::governed(self.view)?);
        let wanted = apply(self.latch.map_or(self.held(word)?, |latch| latch.word), edits) & LATCH_BITS;
        // A word that the bridge has not kept up may have lapsed too.
        let has_lapsed = self.latch.map_or(self.held(word)? == wanted, |latch| governed & !latch.holds_on != 0);
        if has_lapsed && wanted != 0 {
            self.write(word, 0, &[])?;
        }
        let latch = Latch { word: wanted, holds_on: governed };
        self.steps.push(Step::AttemptLatch(latch));
        self.write(word, wanted, edits)?;
        self.latch = Some(latch);
        self.steps.push(Step::RememberLatch(latch));
        Some(())
    }

    fn write(&mut self, word: Field, to: u16, edits: &[Edit]) -> Option<()> {
        let from = self.held(word)?;
        if from != to {
            let points = edits.iter().map(|edit| edit.key).collect();
            self.steps.push(Step::Write { address: word.span(self.view.slot).start, from, to, points });
        }
        Some(())
    }

    /// What a holding register will hold after the steps so far.
    fn held(&self, word: Field) -> Option<u16> {
        let written = self.steps.iter().rev().find_map(|step| match step {
            Step::Write { address, to, .. } if *address == word.span(self.view.slot).start => Some(*to),
            _ => None,
        });
        written.or_else(|| self.view.get(word))
    }

    /// The value of a holding register that asks the unit to stay as it is. Undocumented bits are kept.
    fn copy(&self, word: Field) -> Option<u16> {
        let (can, held) = (self.can?, self.held(word)?);
        let mut copy = held;
        for (field, status) in map::MIRRORS.into_iter().filter(|(field, _)| field.address == word.address) {
            copy = field.insert(copy, self.translate(can, field, self.view.get(status)?, field.extract(held)));
        }
        if word == command::FAN_WORD {
            let control = if can.has_fan_speed() || can.has_louvre() { FAN_CONTROL } else { 0 };
            copy = command::FAN_CONTROL.insert(copy, control);
        } else if word == command::MODE_WORD {
            // The status has the filter sign in these bits, and copying that would clear it.
            copy = command::FILTER_RESET.insert(copy, 0);
        }
        Some(apply(copy, self.unshown.iter().filter(|edit| edit.field.address == word.address)))
    }

    /// What `field` must be given to mean what its status `shows`.
    fn translate(&self, can: Capabilities, field: Field, shows: u16, held: u16) -> u16 {
        let hrv = can.family.kind() == UnitKind::Hrv;
        match field {
            command::FAN_SPEED if can.family == Family::Vkm => held,
            command::FAN_SPEED if hrv => RATES_WRITTEN.encode(&RATES_READ.decode(shows)).unwrap_or(held),
            command::FAN_SPEED if !can.has_fan_speed() => 0,
            command::LOUVRE if !can.has_louvre() => 0,
            command::MODE if hrv => held,
            command::MODE if self.follows(shows) && shows != held => mode::FOLLOW,
            _ => shows,
        }
    }
}

fn apply<'a>(word: u16, edits: impl IntoIterator<Item = &'a Edit>) -> u16 {
    edits.into_iter().fold(word, |word, edit| edit.field.insert(word, edit.bits))
}
