//! Decides on fresh facts what a unit writes next.

use std::time::Duration;

use tokio::time::Instant;

use super::{
    Scene,
    desk::{CROWD, Desk},
    intake::{self, Stage},
    judge::{applied, judge},
    ticket::{Goal, Phase, Ticket},
    track::Track,
};
use crate::{
    bus::Span,
    driver::{Job, Link, Point, Procedure, Proof, Registers, Verdict, standard::SELECTED_MODE},
    engine::poll::Cell,
    model::{Change, Kind, Refusal, State},
};

/// While a number's last write has not shown, the next waits this long for a newer one: a slider is being dragged.
const SLIDER_REST: Duration = Duration::from_secs(1);
/// A stream of numbers that lasts longer is no slider, and is written as fast as the unit shows them.
const LONGEST_DRAG: Duration = Duration::from_secs(8);

enum Work {
    Repeat(Vec<Change>),
    Waiting,
}

impl Desk {
    /// Starts the next procedure, if there is work and its facts are fresh.
    pub(super) fn next_procedure(&mut self, scene: &mut Scene<'_>, link: impl Fn() -> Link) -> Option<Procedure> {
        while !self.writing {
            self.turn_toggles(scene);
            let Some(work) = self.next_work(scene) else {
                self.gathering = None;
                return None;
            };
            let since = self.gathering.as_ref().map_or(scene.now, |(_, since)| *since);
            let since = since.max(scene.now.checked_sub(scene.freshness).unwrap_or(since));
            self.gathering = Some((self.facts(&work, scene), since));
            if self.stale_facts(scene.view.registers).next().is_some() {
                return None;
            }
            self.progress_at = Some(scene.now);
            let unshown: Vec<_> = self.unshown().cloned().collect();
            let (changes, repeat) = match work {
                Work::Repeat(changes) => (self.admit_repeat(changes, scene), true),
                Work::Waiting => (self.admit_waiting(scene), false),
            };
            if !changes.is_empty() {
                (self.writing, self.gathering, self.dragged_since) = (true, None, None);
                for track in &mut self.tracks {
                    let key = track.change.key;
                    if changes.iter().any(|change| change.key != key && scene.share_a_register(change.key, key)) {
                        track.carried(scene);
                    }
                }
                // What is written again is taken as lost.
                let unshown: Vec<_> = unshown.into_iter().filter(|lost| !changes.contains(lost)).collect();
                let Scene { view, profile, status, .. } = *scene;
                let job = Job { view, profile, changes: &changes, unshown: &unshown, status, repeat };
                return Some(scene.driver.write(&job, link()));
            }
        }
        None
    }

    /// For a procedure that no command started.
    pub fn begin_chore(&mut self) {
        self.writing = true;
    }

    /// What must be read before the next write.
    pub fn stale_facts<'a>(&'a self, registers: &'a Registers) -> impl Iterator<Item = Cell> {
        self.gathering.iter().flat_map(|(spans, since)| spans.iter().flat_map(|span| registers.stale(*span, *since)))
    }

    /// Notes that the running procedure has sent the write of `points`.
    pub fn sent(&mut self, points: &[&'static str]) {
        self.tracks.iter_mut().filter(|track| points.contains(&track.change.key)).for_each(Track::sent);
    }

    pub fn procedure_ended(&mut self, result: &Result<(), Refusal>, confirm_timeout: Duration, now: Instant) {
        (self.writing, self.progress_at) = (false, Some(now));
        let tickets = &mut self.tickets;
        self.tracks.retain_mut(|track| match result {
            Err(refusal) if track.is_unsent() => {
                let goals = tickets.iter_mut().flat_map(|ticket| &mut ticket.goals);
                goals.filter(|goal| goal.watches(track.change.key)).for_each(|goal| {
                    goal.phase = Phase::Done(refusal.clone().into());
                });
                track.fall_back()
            }
            _ => {
                track.written(confirm_timeout, now);
                true
            }
        });
        self.start_rounds(now);
    }

    /// A toggle turns round what holds now, which may not be what was shown when it arrived.
    fn turn_toggles(&mut self, scene: &Scene<'_>) {
        if self.tickets.iter().flat_map(Ticket::waiting).any(|goal| goal.toggles) {
            let now = applied(scene.status, self.unshown());
            self.tickets
                .iter_mut()
                .for_each(|ticket| ticket.turn_toggles(&now, |change| intake::stage(change, &now, scene)));
        }
    }

    fn next_work(&mut self, scene: &Scene<'_>) -> Option<Work> {
        let before = applied(scene.status, self.unshown());
        let waiting = || self.tickets.iter().filter(|ticket| ticket.objection.is_none()).flat_map(Ticket::waiting);
        let is_replaced = |key| waiting().any(|goal| scene.driver.resolve(goal.change.clone(), &before).key == key);
        let due =
            self.tracks.iter().filter(|track| track.is_due_for_repeat(scene) && self.is_watched(track.change.key));
        let mut due: Vec<_> = due.filter(|track| !is_replaced(track.change.key)).collect();
        due.sort_by_key(|track| track.stage);
        let repeats: Vec<_> = due.into_iter().map(|track| track.change.clone()).collect();
        if !repeats.is_empty() && !matches!(self.judge_repeat(&repeats, scene), Verdict::Hold) {
            return Some(Work::Repeat(repeats));
        }
        let Some(first) = self.tickets.iter().position(Ticket::is_waiting) else {
            self.dragged_since = None;
            return None;
        };
        let is_dragged = self.is_dragged(first, &before, scene);
        if is_dragged {
            self.dragged_since.get_or_insert(scene.now);
        }
        if is_dragged || matches!(self.judge_waiting(first, &before, scene), Verdict::Hold) {
            self.progress_at = Some(scene.now);
            return None;
        }
        Some(Work::Waiting)
    }

    fn facts(&self, work: &Work, scene: &Scene<'_>) -> Vec<Span> {
        let changes: Vec<_> = match work {
            Work::Repeat(changes) => changes.iter().collect(),
            Work::Waiting => self.tickets.iter().flat_map(Ticket::waiting).map(|goal| &goal.change).collect(),
        };
        let mut spans = Vec::new();
        for change in changes {
            spans.extend(scene.spans(change.key));
            spans.extend(scene.spans(SELECTED_MODE).filter(|_| scene.is_target(change.key)));
            spans.extend(scene.driver.facts(scene.view, change));
        }
        spans
    }

    fn judge_repeat(&self, changes: &[Change], scene: &Scene<'_>) -> Verdict {
        let before = applied(scene.status, self.unshown().filter(|change| !changes.contains(change)));
        judge(changes, &before, &[], scene.confirm_timeout / 2, scene)
    }

    fn judge_waiting(&self, index: usize, before: &State, scene: &Scene<'_>) -> Verdict {
        let ticket = &self.tickets[index];
        let changes: Vec<_> = ticket.waiting().map(|goal| goal.change.clone()).collect();
        let behind = self.tickets.iter().skip(index + 1).filter(|ticket| ticket.objection.is_none());
        let following: Vec<_> = behind.flat_map(Ticket::waiting).map(|goal| &goal.change).collect();
        judge(&changes, before, &following, scene.now - ticket.arrived, scene)
    }

    /// Whether a waiting number is one of a slider's, and should wait for a newer one.
    fn is_dragged(&self, index: usize, before: &State, scene: &Scene<'_>) -> bool {
        let ticket = &self.tickets[index];
        let is_dragging = self.dragged_since.is_some_and(|since| scene.now - since < LONGEST_DRAG);
        let mut numbers = ticket.waiting().filter(|goal| goal.change.value.number().is_some());
        scene.now - ticket.arrived < SLIDER_REST
            && ticket.objection.is_none()
            && numbers.any(|goal| {
                let change = scene.driver.resolve(goal.change.clone(), before);
                is_dragging || self.unshown().any(|last| last.key == change.key && *last != change)
            })
    }

    fn admit_repeat(&mut self, changes: Vec<Change>, scene: &Scene<'_>) -> Vec<Change> {
        let allowed = self.judge_repeat(&changes, scene) == Verdict::Allow;
        for track in self.tracks.iter_mut().filter(|track| changes.contains(&track.change)) {
            track.repeat(allowed);
        }
        if allowed { changes } else { Vec::new() }
    }

    /// Takes waiting messages for as long as one procedure can write them in the order of their arrival.
    fn admit_waiting(&mut self, scene: &Scene<'_>) -> Vec<Change> {
        let mut batch = Vec::<(Stage, Change)>::new();
        for index in 0..self.tickets.len() {
            if !self.tickets[index].is_waiting() {
                continue;
            }
            let before = applied(scene.status, self.unshown());
            match self.judge_waiting(index, &before, scene) {
                Verdict::Allow if !self.is_dragged(index, &before, scene) => {}
                Verdict::Allow | Verdict::Hold => break,
                Verdict::Reject(refusal) => {
                    self.tickets[index].end(&Phase::Waiting, &refusal);
                    continue;
                }
            }
            let waiting =
                || self.tickets[index].goals.iter().enumerate().filter(|(_, goal)| goal.phase == Phase::Waiting);
            let after = applied(&before, waiting().map(|(_, goal)| &goal.change));
            let steps: Vec<_> = waiting()
                .map(|(place, goal)| (place, goal.stage, scene.driver.resolve(goal.change.clone(), &after)))
                .collect();
            let overtakes = |(_, stage, change): &(usize, Stage, Change)| {
                self.needs_write(change, &after, scene)
                    && batch.iter().any(|(last, other)| last > stage || other.key == change.key)
            };
            if steps.iter().any(overtakes) {
                break;
            }
            self.tickets[index].objection = None;
            for (place, stage, change) in steps {
                let point = change.key;
                if self.follow(change.clone(), stage, &after, scene) {
                    batch.retain(|(_, other)| other.key != point);
                    batch.push((stage, change));
                }
                let goal = &mut self.tickets[index].goals[place];
                (goal.point, goal.phase) = (point, Phase::Watched);
            }
        }
        batch.into_iter().map(|(_, change)| change).collect()
    }

    fn is_watched(&self, point: &str) -> bool {
        self.tickets.iter().flat_map(|ticket| &ticket.goals).any(|goal| goal.watches(point))
    }

    fn track(&self, point: &str) -> Option<&Track> {
        self.tracks.iter().find(|track| track.change.key == point)
    }

    pub(super) fn is_mode_changing(&self) -> bool {
        self.track(SELECTED_MODE).is_some_and(Track::is_unshown)
    }

    /// `after` is the state that the change's message will leave.
    fn needs_write(&self, change: &Change, after: &State, scene: &Scene<'_>) -> bool {
        match self.track(change.key).filter(|track| track.is_unshown()) {
            Some(track) => !(track.stands_for(change, scene) && self.is_watched(change.key)),
            None => {
                let has_status = |point: &Point| point.proof == Proof::Status && point.spec.kind != Kind::Button;
                let leaves_mode = after.get(SELECTED_MODE) != scene.status.get(SELECTED_MODE);
                *scene.status.get(change.key) != change.value
                    || !scene.profile.point(change.key).is_some_and(has_status)
                    || scene.depends_on_mode(change.key) && (leaves_mode || self.is_mode_changing())
            }
        }
    }

    /// Makes the point's track stand for `change`, and tells whether that takes a write.
    fn follow(&mut self, change: Change, stage: Stage, after: &State, scene: &Scene<'_>) -> bool {
        let (point, write) = (change.key, self.needs_write(&change, after, scene));
        let same_value = self.track(point).is_some_and(|track| track.stands_for(&change, scene));
        let goals = self.tickets.iter_mut().flat_map(|ticket| &mut ticket.goals);
        let kept = if same_value { CROWD - 1 } else { 0 };
        goals.filter(|goal| goal.watches(point)).rev().skip(kept).for_each(Goal::supersede);
        if same_value && !write {
            return false;
        }
        if write && point == SELECTED_MODE {
            self.tracks.iter_mut().for_each(Track::overtake);
        }
        let mode = scene.is_target(point).then(|| after.get(SELECTED_MODE).clone());
        let mut track = Track::new(change, stage, mode, scene);
        if write {
            track.await_write(self.track(point), self.track(SELECTED_MODE));
        }
        self.tracks.retain(|track| track.change.key != point);
        self.tracks.reserve_exact(1);
        self.tracks.push(track);
        write
    }
}
