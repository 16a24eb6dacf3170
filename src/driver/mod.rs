//! What a vendor gives the engine. Polls are data; writes are code.
//!
//! A device has numbered **slots**: 0 is the device itself, and a gateway's units are 1 and up.

mod link;
mod point;
mod profile;
mod registers;
mod signature;
pub mod standard;
mod vendor;

use std::{sync::Arc, time::Duration};

use tokio::time::Instant;

pub use link::{Ack, Call, CallError, Link, Procedure};
pub use point::{Codec, Field, Point, Proof, signed_either_way};
pub use profile::Profile;
pub use registers::{Content, Registers, View};
pub use signature::{Evidence, Identify, Unproven, require};
pub use vendor::{DriverOption, Gateway, Options, ReadLimits, Setup, SlotSetup, Vendor};

use crate::{
    bus::Span,
    model::{Change, Identity, Refusal, State},
};

/// How often registers are read. Whatever it is, they are read afresh before a new or returning unit is shown.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cadence {
    /// Every `poll_interval`.
    Sweep,
    Every(Duration),
    /// In turn, within a small share of the line's time: for looking for new units.
    Background,
    Once,
    /// Once more, unless they have been read since then.
    Since(Instant),
}

impl Cadence {
    /// For what must show within 10 s.
    pub const FAULT: Self = Self::Every(Duration::from_secs(9));
    /// For what must show within a minute.
    pub const SLOW: Self = Self::Every(Duration::from_secs(58));
    /// For what must show within five minutes.
    pub const COUNTER: Self = Self::Every(Duration::from_secs(290));
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Need {
    pub span: Span,
    pub cadence: Cadence,
}

#[derive(Clone, Debug)]
pub enum Presence {
    /// Nothing is there, as far as is known, or it does not answer. A unit that was shown is offline.
    Absent,
    /// Something is there, and more must be read to tell what.
    Arriving,
    /// It is shown once all that it needs has been read. Units that can do the same should share one `Profile`.
    Present(Arc<Profile>, Identity),
}

/// What the registers say about a slot.
#[derive(Clone, Debug)]
pub struct Sighting {
    pub presence: Presence,
    /// What `inspect` and `chore` depend on. The engine adds what the profile's points read.
    pub needs: Vec<Need>,
}

/// What an exception code means for this vendor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exception {
    /// The addresses or values are not acceptable. A read is split until the culprit is found.
    Refused,
    /// Try again shortly.
    Busy,
    /// The gateway works, and the unit behind it does not answer. A write may have been passed on.
    UnitSilent,
    /// The device itself is in trouble.
    Broken,
}

/// One message, to be judged before anything is written.
pub struct Proposal<'a> {
    pub view: View<'a>,
    pub profile: &'a Profile,
    /// Rounded to their steps, and not yet checked against any range.
    pub changes: &'a [Change],
    /// What was read.
    pub status: &'a State,
    /// What earlier commands will leave.
    pub before: &'a State,
    /// What this one will leave. Derived values are not worked out again, unless `Driver::foresee` does so.
    pub after: &'a State,
    /// How long ago the message arrived.
    pub waited: Duration,
    /// The device's other slots that have a change of mode waiting or not yet shown, with that mode.
    pub peers: &'a [(usize, &'static str)],
}

#[derive(Clone, Debug, PartialEq)]
pub enum Verdict {
    Allow,
    /// Ask again shortly. The unit's later commands wait behind it, and merge meanwhile.
    Hold,
    Reject(Refusal),
}

impl From<Result<(), Refusal>> for Verdict {
    fn from(result: Result<(), Refusal>) -> Self {
        result.map_or_else(Self::Reject, |()| Self::Allow)
    }
}

/// Changes that are allowed, with the fresh facts to build their writes from.
pub struct Job<'a> {
    pub view: View<'a>,
    pub profile: &'a Profile,
    /// One per point, in the order in which they must take effect.
    pub changes: &'a [Change],
    /// The bridge's earlier writes that the status does not show yet, one per point. They count as holding.
    pub unshown: &'a [Change],
    /// What was read.
    pub status: &'a State,
    /// These changes were written before, and did not take.
    pub repeat: bool,
}

/// One device. Only `inspect` and `write` are always needed.
pub trait Driver: Send {
    /// Called at the start, and whenever a register that the slot needs has changed.
    fn inspect(&mut self, view: View<'_>) -> Sighting;

    /// Moves on when something other than a slot's own registers changes what it shows. All slots are then inspected.
    fn revision(&self) -> u64 {
        0
    }

    /// Names a witness for a reading that may be an artefact. If the reading differs from the last, the engine sets
    /// it aside, reads the witness, and takes the next reading of those registers as true.
    fn doubt(&self, _span: Span, _values: &[u16]) -> Option<Span> {
        None
    }

    fn exception(&self, code: u8) -> Exception {
        match code {
            1..=3 => Exception::Refused,
            5 | 6 => Exception::Busy,
            _ => Exception::Broken,
        }
    }

    /// The real points behind a shorthand such as a preset. Called on arrival.
    fn expand(&self, _change: &Change, _expected: &State) -> Option<Vec<Change>> {
        None
    }

    /// The point that `change` means in the `expected` state, where one is another name for several. Called on fresh
    /// facts, after `check`.
    fn resolve(&self, change: Change, _expected: &State) -> Change {
        change
    }

    /// Fills in what the state shows only in another mode than the present one, for the mode that is `expected`.
    fn foresee(&self, _view: View<'_>, _expected: &mut State) {}

    /// Whether `change` lifts a limit, and so goes before the message's mode and set-points.
    fn lifts_limit(&self, _change: &Change, _expected: &State) -> bool {
        false
    }

    /// What `check` and `write` need fresh for `change`, besides that point's own registers and, for a set-point, the
    /// mode's.
    fn facts(&self, _view: View<'_>, _change: &Change) -> Vec<Span> {
        Vec::new()
    }

    /// The vendor's rules. Asked on arrival, again on fresh facts, and before a repeat; it must change nothing. The
    /// engine then checks each number against its point's own bounds.
    fn check(&self, _proposal: &Proposal<'_>) -> Verdict {
        Verdict::Allow
    }

    /// The steps that write a job. A slot runs one procedure at a time; other slots go on meanwhile.
    fn write(&mut self, job: &Job<'_>, link: Link) -> Procedure;

    /// Work that earlier commands left for a slot, such as a lock to set again. Asked of an idle, online slot after
    /// it was inspected or ran a procedure, and never on a read-only bus.
    fn chore(&mut self, _view: View<'_>, _link: Link) -> Option<Procedure> {
        None
    }

    /// Registers that a dump leaves out, although a block read may have covered them.
    fn secrets(&self) -> Vec<Span> {
        Vec::new()
    }

    /// What a dump reads for a slot, beyond its needs.
    fn extras(&self, _view: View<'_>) -> Vec<Span> {
        Vec::new()
    }
}
