//! What the readings say about the latest write of one point.

use std::time::Duration;

use tokio::time::Instant;

use super::{Scene, intake::Stage};
use crate::{
    bus::Span,
    driver::{Proof, standard::SELECTED_MODE},
    model::{Change, Kind, Outcome, Reason, Refusal, Status, Value},
};

/// How long after its time is up a write may go without any reading.
const GRACE: Duration = Duration::from_secs(30);
/// A set-point that was written just after the mode shows just after it, and is then not displaced at all.
const DISPLACEMENT_PAUSE: Duration = Duration::from_millis(300);
/// How many earlier writes are told apart; a flood of commands must not grow the list.
const REMEMBERED: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Progress {
    /// Its procedure is running, and has not sent it.
    Unsent,
    /// Its procedure is running, and it has been sent, now or before.
    Sent,
    Watched,
}

/// How a set-point stands to the mode, since many units keep one per mode.
#[derive(Debug)]
struct Tie {
    /// The mode that it is meant for.
    mode: Value,
    /// That mode has been written, and has not shown.
    awaited: bool,
    /// When that mode was written. The set-point may show as long after the mode as it was written after it.
    mode_written_at: Instant,
    /// That mode has just shown, so another value is the mode's doing.
    displaceable: bool,
    /// A later command has changed the mode.
    overtaken: bool,
}

#[derive(Debug)]
pub(super) struct Track {
    pub change: Change,
    pub stage: Stage,
    pub spans: Vec<Span>,
    /// Only a reading from then on counts.
    pub not_before: Instant,
    pub deadline: Instant,
    /// The outcome that the latest reading gives, and when the first such reading was made.
    pub finding: Option<(Outcome, Instant)>,
    progress: Progress,
    /// The value before the writes that have not shown.
    old: Value,
    /// The values of earlier writes that have not shown, oldest first.
    earlier: Vec<Value>,
    /// The value has held once. If it then goes, that is someone else's doing, and is not undone.
    shown: bool,
    /// `None` once the one repeat is spent.
    repeat_at: Option<Instant>,
    /// Another value that was read once; a second reading, of the mode too, makes it an adjustment.
    stray: Option<Value>,
    tie: Option<Tie>,
}

impl Track {
    /// For a value that holds already. `mode` is given for a set-point.
    pub fn new(change: Change, stage: Stage, mode: Option<Value>, scene: &Scene<'_>) -> Self {
        let spans: Vec<_> = scene.spans(change.key).collect();
        Self {
            not_before: scene.view.registers.read_all_at(&spans).unwrap_or(scene.now),
            spans,
            stage,
            deadline: scene.now + scene.confirm_timeout,
            finding: None,
            progress: Progress::Watched,
            old: scene.status.get(change.key).clone(),
            earlier: Vec::new(),
            shown: true,
            repeat_at: None,
            stray: None,
            tie: mode.map(|mode| Tie {
                mode,
                awaited: false,
                mode_written_at: scene.now,
                displaceable: false,
                overtaken: false,
            }),
            change,
        }
    }

    /// Makes this the track of a write that is about to be sent, after the point's `earlier` one and the `mode`'s.
    pub fn await_write(&mut self, earlier: Option<&Self>, mode: Option<&Self>) {
        (self.progress, self.shown) = (Progress::Unsent, false);
        if let Some(earlier) = earlier.filter(|earlier| earlier.is_unshown()) {
            self.old = earlier.old.clone();
            self.earlier = earlier.earlier.iter().rev().take(REMEMBERED).rev().cloned().collect();
            self.earlier.push(earlier.change.value.clone());
        }
        if let (Some(tie), Some(mode)) = (&mut self.tie, mode.filter(|mode| mode.is_unshown())) {
            (tie.awaited, tie.mode_written_at) = (true, mode.not_before);
        }
        self.repeat_at = Some(self.deadline);
    }

    pub fn is_unshown(&self) -> bool {
        !self.shown && self.finding.is_none()
    }

    pub fn is_unsent(&self) -> bool {
        self.progress == Progress::Unsent
    }

    /// Whether a command for `change` can share this write. One that comes when the time is nearly up is a retry.
    pub fn stands_for(&self, change: &Change, scene: &Scene<'_>) -> bool {
        let is_spent = self.is_unshown()
            && self.progress == Progress::Watched
            && scene.now + scene.confirm_timeout / 4 > self.deadline;
        self.change == *change && !is_spent && self.tie.as_ref().is_none_or(|tie| !tie.overtaken)
    }

    pub fn overtake(&mut self) {
        if let Some(tie) = &mut self.tie {
            tie.overtaken = true;
        }
    }

    pub fn sent(&mut self) {
        if self.is_unsent() {
            self.progress = Progress::Sent;
        }
    }

    /// For a write that was never sent: stands for the one before it again, if there was one.
    pub fn fall_back(&mut self) -> bool {
        (self.progress, self.repeat_at) = (Progress::Watched, None);
        self.earlier.pop().map(|value| self.change.value = value).is_some()
    }

    /// A procedure of this unit has ended.
    pub fn written(&mut self, confirm_timeout: Duration, now: Instant) {
        if self.progress == Progress::Watched {
            return;
        }
        (self.progress, self.not_before) = (Progress::Watched, now);
        match &mut self.repeat_at {
            Some(repeat_at) => (*repeat_at, self.deadline) = (now + confirm_timeout / 2, now + confirm_timeout),
            None => self.deadline = self.deadline.max(now + confirm_timeout / 2),
        }
    }

    pub fn is_due_for_repeat(&self, scene: &Scene<'_>) -> bool {
        let value = scene.status.get(self.change.key);
        let in_its_mode = |tie: &Tie| !tie.awaited && !tie.overtaken && tie.mode == *scene.status.get(SELECTED_MODE);
        self.is_unshown()
            && self.progress == Progress::Watched
            && self.repeat_at.is_some_and(|at| (at..self.deadline).contains(&scene.now))
            && (*value == self.old && *value != self.change.value)
            && self.tie.as_ref().is_none_or(in_its_mode)
    }

    /// Another point's write takes this value along, in the same register. That needs time to show: a repeat that
    /// writes the old value first would undo it.
    pub fn carried(&mut self, scene: &Scene<'_>) {
        if let Some(repeat_at) = &mut self.repeat_at {
            *repeat_at = (scene.now + scene.confirm_timeout / 4).max(*repeat_at);
        }
    }

    /// Spends the one repeat, on a write if it is `allowed`.
    pub fn repeat(&mut self, allowed: bool) {
        self.repeat_at = None;
        if allowed {
            self.progress = Progress::Sent;
        }
    }

    /// Takes in the latest reading. True if another is wanted at once.
    pub fn observe(&mut self, mode_changing: bool, scene: &Scene<'_>) -> bool {
        if self.progress != Progress::Watched {
            return false;
        }
        let point = scene.profile.point(self.change.key);
        if point.is_some_and(|point| point.spec.kind == Kind::Button) {
            self.finding.get_or_insert((Outcome::ACCEPTED, scene.now));
            return false;
        }
        let asked_before = self.not_before;
        self.follow_mode(mode_changing, scene);
        let read_at =
            if self.spans.is_empty() { Some(scene.now) } else { scene.view.registers.read_all_at(&self.spans) };
        match read_at.filter(|read_at| *read_at >= self.not_before) {
            Some(read_at) => {
                let stored = point.is_some_and(|point| point.proof == Proof::Stored);
                let outcome = self.weigh(read_at, mode_changing, scene);
                let outcome = outcome
                    .map(|outcome| if stored && outcome == Outcome::CONFIRMED { Outcome::ACCEPTED } else { outcome });
                let since = self
                    .finding
                    .take()
                    .filter(|(earlier, _)| Some(earlier) == outcome.as_ref())
                    .map(|(_, since)| since);
                self.finding = outcome.map(|outcome| (outcome, since.unwrap_or(read_at)));
            }
            None => self.finding = None,
        }
        if self.finding.is_none() && scene.now >= self.deadline + GRACE {
            let message = format!("{} was written, and could not be read back: check the bus", self.change.key);
            self.finding = Some((Refusal::new(Reason::Timeout, message).into(), scene.now));
        }
        self.not_before != asked_before
    }

    /// Once the awaited mode has shown, only a reading from then on says what became of the set-point.
    fn follow_mode(&mut self, mode_changing: bool, scene: &Scene<'_>) {
        let Some(tie) = self.tie.as_mut().filter(|tie| tie.awaited && !mode_changing) else { return };
        (tie.awaited, tie.displaceable) = (false, true);
        let behind = self.not_before - tie.mode_written_at;
        let shown_at = scene.spans(SELECTED_MODE).filter_map(|span| scene.view.registers.changed_at(span)).max();
        self.not_before = self.not_before.max(shown_at.unwrap_or(scene.now));
        if let Some(repeat_at) = &mut self.repeat_at {
            *repeat_at = scene.now + behind + DISPLACEMENT_PAUSE;
            self.deadline = self.deadline.max(*repeat_at + scene.confirm_timeout / 2);
        }
    }

    fn weigh(&mut self, read_at: Instant, mode_changing: bool, scene: &Scene<'_>) -> Option<Outcome> {
        let value = scene.status.get(self.change.key);
        let time_is_up = read_at >= self.deadline;
        self.catch_up(value);
        if self.tie.as_ref().is_some_and(|tie| tie.awaited) {
            // The mode has a deadline of its own.
            return None;
        }
        if *value == self.change.value && (self.earlier.is_empty() || time_is_up) {
            self.shown = true;
            return Some(Outcome::CONFIRMED);
        }
        let key = self.change.key;
        if let Some(tie) = &mut self.tie {
            let mode = scene.status.get(SELECTED_MODE);
            if tie.overtaken {
                let message = format!("a later command changed the mode, and with it {key}");
                return (!mode_changing).then(|| Outcome::explained(Status::Superseded, message));
            }
            if *mode != tie.mode && !mode.is_null() {
                let message =
                    format!("{key} {} was meant for {}, but the unit is in {mode}", self.change.value, tie.mode);
                return Some(Outcome::explained(Status::Unconfirmed, message));
            }
            tie.displaceable &= self.repeat_at.is_some() || self.old == *value;
            if tie.displaceable && !self.shown {
                self.old = value.clone();
            }
        }
        if *value != self.old && !value.is_null() {
            if self.stray.replace(value.clone()).as_ref() != Some(value) {
                self.spans.extend(scene.spans(SELECTED_MODE).filter(|_| self.tie.is_some()));
                self.spans.dedup();
                self.not_before = scene.now.max(read_at + Duration::from_nanos(1));
                return None;
            }
            let message =
                format!("the unit set {key} to {value}, not {}: it may have a limit of its own", self.change.value);
            return Some(Outcome::explained(Status::Adjusted, message));
        }
        time_is_up.then(|| Outcome::explained(Status::Unconfirmed, self.never_showed(value)))
    }

    /// A device takes writes in order, so each new value accounts for the earlier writes up to the one that gave it.
    fn catch_up(&mut self, value: &Value) {
        if self.earlier.is_empty() || *value == self.old || value.is_null() {
            return;
        }
        let passed = match self.earlier.iter().position(|earlier| earlier == value) {
            Some(index) => index + 1,
            None if *value == self.change.value => self.earlier.len(),
            None if self.tie.as_ref().is_some_and(|tie| tie.displaceable) => 1,
            // Either the device adjusted that write, or this is the wall's doing, which a repeat would undo.
            None => {
                self.repeat_at = None;
                1
            }
        };
        self.earlier.drain(..passed);
        self.old = value.clone();
    }

    fn never_showed(&self, value: &Value) -> String {
        let Change { key, value: wanted } = &self.change;
        if self.shown {
            format!("{key} was {wanted}, and became {value} again: something else is controlling the unit")
        } else {
            format!("{key} {wanted} was written, but the unit still reports {value}: check for a lock or a limit on it")
        }
    }
}
