//! What a device may do besides answering: act later, and record a broken rule.

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt,
    time::Duration,
};

use tokio::time::Instant;

use super::{Answer, Query};

/// More than any master could queue within a plausible lag.
const MOST_CHANGES: usize = 65_536;
const MOST_VIOLATIONS: usize = 1000;
/// How long a master may go on talking to a device while it leaves a reset pressed.
const LONGEST_PRESS: Duration = Duration::from_secs(60);

/// Something that happens to a unit later. The device gives `setting` its meaning.
#[derive(Clone, Copy, Debug)]
pub struct Change {
    pub unit: usize,
    pub setting: u16,
    pub value: u16,
}

/// A rule that the master broke.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Violation {
    pub at: Instant,
    pub slave: u8,
    /// A stable name, such as `function` or `silence`.
    pub rule: &'static str,
    pub detail: String,
}

impl Violation {
    /// Logs this and adds it to `list`, which keeps the first ones: they explain the rest.
    pub(super) fn record(self, list: &mut Vec<Self>) {
        if list.len() < MOST_VIOLATIONS {
            tracing::warn!(slave = self.slave, rule = self.rule, "the master broke a rule: {}", self.detail);
            list.push(self);
        }
    }
}

pub struct Context {
    pub now: Instant,
    pub(super) slave: u8,
    pub(super) lag: Duration,
    /// The write in hand is to be acknowledged and dropped.
    pub(super) dropping: bool,
    pub(super) touched: BTreeSet<usize>,
    /// Until when each unit may be in a state that the master cannot know.
    pub(super) excused: Vec<Instant>,
    pub(super) violations: Vec<Violation>,
    changes: BTreeMap<(Instant, u64), Change>,
    scheduled: u64,
    last_due: Instant,
    pressed: BTreeMap<usize, Duration>,
    last_request: Instant,
}

impl Context {
    pub(super) fn new(slave: u8, units: usize) -> Self {
        let now = Instant::now();
        Self {
            now,
            slave,
            lag: Duration::ZERO,
            dropping: false,
            touched: BTreeSet::new(),
            excused: vec![now; units],
            violations: Vec::new(),
            changes: BTreeMap::new(),
            scheduled: 0,
            last_due: now,
            pressed: BTreeMap::new(),
            last_request: now,
        }
    }

    /// Passes a written value on to the unit: it shows after the lag and after earlier ones, unless it is lost.
    pub fn send(&mut self, change: Change) {
        if !self.dropping {
            self.last_due = self.last_due.max(self.now + self.lag);
            self.schedule(self.last_due - self.now, change);
        }
    }

    pub fn schedule(&mut self, after: Duration, change: Change) {
        if self.changes.len() < MOST_CHANGES {
            self.scheduled += 1;
            self.changes.insert((self.now + after, self.scheduled), change);
        }
    }

    /// The changes that are still to come for `unit`, in order.
    pub fn pending(&self, unit: usize) -> impl Iterator<Item = Change> {
        self.changes.values().copied().filter(move |change| change.unit == unit)
    }

    /// Says that the unit's truth may have changed. The subject of `apply` or `wall` needs no mention.
    pub fn touch(&mut self, unit: usize) {
        self.touched.insert(unit);
    }

    pub fn touch_all(&mut self) {
        self.touched.extend(0..self.excused.len());
    }

    pub fn broke(&mut self, rule: &'static str, detail: impl fmt::Display) {
        Violation { at: self.now, slave: self.slave, rule, detail: detail.to_string() }.record(&mut self.violations);
    }

    /// For a rule that depends on the unit's state: not held against a master that cannot know that state yet.
    pub fn broke_knowingly(&mut self, unit: usize, rule: &'static str, detail: impl fmt::Display) {
        if self.excused.get(unit).is_none_or(|until| self.now >= *until) {
            self.broke(rule, detail);
        }
    }

    /// Records a function that the device lacks, and refuses it with `code`.
    pub fn wrong_function(&mut self, query: &Query, code: u8) -> Answer {
        self.broke("function", format_args!("function {:02} is not implemented", query.function));
        Answer::Exception(code)
    }

    /// Records a request that is longer than the device allows, and refuses it with `code`.
    pub fn too_long(&mut self, query: &Query, code: u8) -> Answer {
        self.broke("too_long", format_args!("function {:02} with a count of {}", query.function, query.count));
        Answer::Exception(code)
    }

    /// Follows a filter reset, which the master must release again.
    pub fn hold_reset(&mut self, unit: usize, pressed: bool) {
        if pressed {
            self.pressed.entry(unit).or_default();
        } else {
            self.pressed.remove(&unit);
        }
    }

    /// Only time in which the master gets through counts against a pressed reset.
    pub(super) fn note_request(&mut self) {
        let talked = (self.now - self.last_request).min(Duration::from_secs(2));
        self.last_request = self.now;
        let before = self.pressed.len();
        self.pressed.retain(|_, held| {
            *held += talked;
            *held <= LONGEST_PRESS
        });
        if self.pressed.len() < before {
            self.broke("reset_left_on", "a filter reset was not returned to 0");
        }
    }

    pub(super) fn take_due(&mut self, by: Instant) -> Option<(Instant, Change)> {
        let first = self.changes.first_entry().filter(|first| first.key().0 <= by)?;
        Some((first.key().0, first.remove()))
    }
}
