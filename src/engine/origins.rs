//! Tells the changes that the bridge's own writes have caused from everyone else's.

use std::{fmt, time::Duration};

use tokio::time::Instant;

use crate::{
    driver::{Profile, Proof},
    model::{Author, Change, Origin, Role, State, Value},
};

/// How long after `confirm_timeout` a write may still show, and count as its command's doing.
const LATE: Duration = Duration::from_secs(60);
/// The same, after the end of an outage.
const AFTER_OUTAGE: Duration = Duration::from_secs(10);
/// How long after a follow-up has begun a latch that comes on counts as restored by it.
const RESTORING: Duration = Duration::from_secs(10);
/// A flood of commands must not grow the list.
const REMEMBERED: usize = 32;

/// A point that has another value than in the unit's last reading.
#[derive(Clone, Debug)]
pub struct StateChange {
    pub point: &'static str,
    pub old: Value,
    pub new: Value,
    pub author: Author,
}

impl fmt::Display for StateChange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} went from {} to {} ({})", self.point, self.old, self.new, self.author.origin.name())
    }
}

struct RecentWrite {
    change: Change,
    author: Author,
    /// `None` while the unit is offline.
    expires: Option<Instant>,
}

#[derive(Default)]
pub(super) struct RecentWrites {
    /// A unit's writes that have not shown yet, oldest first.
    writes: Vec<RecentWrite>,
    follow_up_began: Option<Instant>,
}

impl RecentWrites {
    /// A follow-up writes with no command, and so with no author.
    pub fn begin_follow_up(&mut self, now: Instant) {
        self.follow_up_began = Some(now);
    }

    pub fn add(&mut self, change: Change, author: Author, confirm_timeout: Duration, now: Instant) {
        if self.writes.len() >= REMEMBERED {
            self.writes.remove(0);
        }
        self.writes.push(RecentWrite { change, author, expires: Some(now + confirm_timeout + LATE) });
    }

    /// A write cannot show while its unit is offline, so it still explains the first reading after that.
    pub fn outage_began(&mut self, now: Instant) {
        self.forget_expired(now);
        self.writes.iter_mut().for_each(|write| write.expires = None);
    }

    /// Call it before `explain`.
    pub fn outage_ended(&mut self, now: Instant) {
        for write in &mut self.writes {
            write.expires.get_or_insert(now + AFTER_OUTAGE);
        }
    }

    fn forget_expired(&mut self, now: Instant) {
        self.writes.retain(|write| write.expires.is_none_or(|expires| expires > now));
    }

    /// The points in which `new` differs from `old`, each with its origin.
    pub fn explain(&mut self, profile: &Profile, old: &State, new: &State, now: Instant) -> Vec<StateChange> {
        self.forget_expired(now);
        let is_restoring = self.follow_up_began.is_some_and(|began| now - began < RESTORING);
        let mut changes = Vec::new();
        for (point, value) in new.values.changed_from(&old.values) {
            let is_latch = || profile.point(point).is_some_and(|point| point.proof == Proof::Stored);
            let author = match self.take_cause(point, old, value) {
                Some(author) => author,
                None if is_restoring && value.flag() == Some(true) && is_latch() => Origin::Rule.by(Some("restore")),
                None => Origin::External.into(),
            };
            changes.push(StateChange { point, old: old.get(point).clone(), new: value.clone(), author });
        }
        let written: Vec<_> =
            changes.iter().filter(|change| change.author.origin != Origin::External).cloned().collect();
        for change in changes.iter_mut().filter(|change| change.author.origin == Origin::External) {
            if let Some(cause) = written.iter().find(|cause| brings_along(profile, cause.point, change.point)) {
                change.author = cause.author.clone();
            }
        }
        self.writes.shrink_to_fit();
        changes
    }

    /// The origin of the write that has made `point` show `value`. A unit takes writes in order, so that write and the
    /// point's earlier ones are forgotten.
    fn take_cause(&mut self, point: &str, old: &State, value: &Value) -> Option<Author> {
        let is_asked_for = old.pending.iter().any(|change| change.key == point);
        let mut writes = self.writes.iter().enumerate().filter(|(_, write)| write.change.key == point);
        let exact = writes.clone().find(|(_, write)| write.change.value == *value);
        let limited =
            || writes.find(|(_, write)| is_asked_for && is_between(old.get(point), value, &write.change.value));
        let (last, author) = match exact.or_else(limited) {
            Some((index, write)) => (index, Some(write.author.clone())),
            // Somebody else has set the point since its commands ended, so their writes explain nothing any more.
            None if !is_asked_for && !value.is_null() => (usize::MAX, None),
            None => return None,
        };
        let passed = ..last.saturating_add(1).min(self.writes.len());
        self.writes.extract_if(passed, |write| write.change.key == point).for_each(drop);
        author
    }
}

/// A unit that was asked to go from 20 to 30 and shows 28 has applied a limit of its own.
fn is_between(old: &Value, shown: &Value, asked: &Value) -> bool {
    let (Some(old), Some(shown), Some(asked)) = (old.number(), shown.number(), asked.number()) else { return false };
    (old.min(asked)..=old.max(asked)).contains(&shown)
}

/// Whether writing `cause` changes `point` too: `power` changes `mode`, a mode may have a set-point and a fan
/// speed of its own, and a preset may take over the fan.
fn brings_along(profile: &Profile, cause: &str, point: &str) -> bool {
    let (Some(cause), Some(point)) = (profile.point(cause), profile.point(point)) else { return false };
    let follows = match (cause.spec.role, point.spec.role) {
        (Some(Role::SelectedMode), Some(role)) => role.is_target() || matches!(role, Role::FanMode | Role::PresetMode),
        (Some(Role::PresetMode), Some(role)) => role.is_target() || role == Role::FanMode,
        (Some(Role::Power | Role::FanMode), Some(role)) => role == Role::PresetMode,
        _ => false,
    };
    follows || point.reads.iter().any(|field| cause.reads.iter().any(|own| own.overlaps(*field)))
}
