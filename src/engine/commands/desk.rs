//! A unit's open commands: their arrival, merging and end.

use std::time::Duration;

use tokio::time::Instant;

use super::{
    Scene,
    confirm::Rounds,
    intake::{self, Stage},
    judge::{applied, judge, within_bounds},
    ticket::{Goal, Phase, Ticket},
    track::Track,
};
use crate::{
    bus::Span,
    driver::{
        Link, Procedure, Verdict,
        standard::{MODE, OFF, POWER, SELECTED_MODE},
    },
    engine::Reply,
    model::{Change, Command, Reason, Refusal, State, UnitId, Value},
};

/// How many commands may wait after merging, and how many may share one write.
pub(super) const CROWD: usize = 32;
/// How long a command may wait without any progress.
const PATIENCE: Duration = Duration::from_secs(30);

#[derive(Default)]
pub(in crate::engine) struct Desk {
    /// In the order of their arrival.
    pub(super) tickets: Vec<Ticket>,
    /// At most one per point.
    pub(super) tracks: Vec<Track>,
    /// What must be read before the next write is decided, and from when a reading counts.
    pub(super) gathering: Option<(Vec<Span>, Instant)>,
    pub(super) rounds: Option<Rounds>,
    /// A procedure is running.
    pub(super) writing: bool,
    /// Since when a slider's numbers have been held back.
    pub(super) dragged_since: Option<Instant>,
    pub(super) progress_at: Option<Instant>,
}

impl Desk {
    pub fn is_idle(&self) -> bool {
        self.tickets.is_empty() && self.tracks.is_empty() && !self.writing
    }

    /// When the oldest open command arrived: units take turns in that order.
    pub fn since(&self) -> Option<Instant> {
        self.tickets.first().map(|ticket| ticket.arrived)
    }

    /// The registers that its commands read.
    pub fn spans(&self) -> impl Iterator<Item = Span> {
        let facts = self.gathering.iter().flat_map(|(spans, _)| spans);
        facts.chain(self.tracks.iter().flat_map(|track| &track.spans)).copied()
    }

    /// Takes the commands as far as the latest readings allow, and gives the procedure that is to start.
    pub fn advance(&mut self, scene: &mut Scene<'_>, link: impl Fn() -> Link) -> Option<Procedure> {
        self.observe(scene);
        let procedure = self.next_procedure(scene, link);
        // What held already is confirmed by the very reading that decided it.
        self.observe(scene);
        procedure
    }

    pub fn accept(&mut self, command: Command, reply: Reply, scene: &Scene<'_>) {
        let waiting = self.tickets.iter().filter(|ticket| ticket.objection.is_none()).flat_map(Ticket::waiting);
        let expected = applied(scene.status, self.unshown().chain(waiting.map(|goal| &goal.change)));
        let mut ticket =
            Ticket { command, reply, arrived: scene.now, requests: vec![], goals: vec![], objection: None };
        if let Err(refusal) = self.make_room_for(&mut ticket, &expected, scene) {
            ticket.end(&Phase::Waiting, &refusal);
            ticket.command.refusal = Some(refusal);
        }
        // A command for `all` reaches thousands of desks at once, and most never hold a second.
        self.tickets.reserve_exact(1);
        self.tickets.push(ticket);
    }

    fn make_room_for(&mut self, ticket: &mut Ticket, expected: &State, scene: &Scene<'_>) -> Result<(), Refusal> {
        (ticket.requests, ticket.goals) = intake::read(&ticket.command, expected, scene)?;
        // A toggle of what another command will leave must keep its value when the two merge.
        for goal in &mut ticket.goals {
            goal.toggles &= !self.tickets.iter().flat_map(Ticket::waiting).any(|earlier| earlier.point == goal.point);
        }
        let changes: Vec<_> = ticket.waiting().map(|goal| goal.change.clone()).collect();
        let crowded = self.tickets.iter().filter(|ticket| ticket.is_waiting()).count() >= CROWD;
        // It is judged as if it had waited in vain: what may yet be rejected must not replace anything.
        if let Verdict::Reject(refusal) = judge(&changes, expected, &[], PATIENCE, scene) {
            if crowded || within_bounds(&changes, scene).is_err() {
                return Err(refusal);
            }
            ticket.objection = Some(refusal);
            return Ok(());
        }
        // An equal command shares the other's write and result, until there are too many to keep.
        let replaces = |goal: &Goal| {
            changes.iter().any(|change| change.key == goal.change.key && (crowded || change.value != goal.change.value))
        };
        let replaced = self.replaced(replaces);
        if crowded && !self.free_a_place(&replaced) {
            let message = format!("{CROWD} commands are already waiting for this unit: send this one again shortly");
            return Err(Refusal::new(Reason::RateLimited, message));
        }
        let switches_on = ticket.waiting().any(|goal| goal.stage == Stage::PowerOn);
        for (ticket, goal) in replaced {
            let goals = &mut self.tickets[ticket].goals;
            goals[goal].supersede();
            // Left behind without its mode, its "on" would start the unit in the old one.
            if switches_on && goals[goal].stage == Stage::Mode {
                goals
                    .iter_mut()
                    .filter(|goal| goal.stage == Stage::PowerOn && goal.phase == Phase::Waiting)
                    .for_each(Goal::supersede);
            }
        }
        Ok(())
    }

    /// The waiting goals that `replaces` picks, but for a mode or a lifted limit that a set-point behind it relies on.
    fn replaced(&self, replaces: impl Fn(&Goal) -> bool) -> Vec<(usize, usize)> {
        let (mut replaced, mut relied_on) = (Vec::new(), Vec::new());
        for (ticket, Ticket { goals, .. }) in
            self.tickets.iter().enumerate().rev().filter(|(_, t)| t.objection.is_none())
        {
            for (index, goal) in goals.iter().enumerate().rev().filter(|(_, goal)| goal.phase == Phase::Waiting) {
                let support = relied_on.iter().position(|stage| *stage == goal.stage);
                if goal.stage == Stage::SetPoint && !replaces(goal) {
                    relied_on = vec![Stage::LiftsLimit, Stage::Mode];
                } else if let Some(support) = support {
                    // Only the latest mode matters to it, but every lifted limit may.
                    if goal.stage == Stage::Mode {
                        relied_on.remove(support);
                    }
                } else if replaces(goal) {
                    replaced.push((ticket, index));
                }
            }
        }
        replaced
    }

    fn free_a_place(&mut self, replaced: &[(usize, usize)]) -> bool {
        let emptied = |&(index, _): &(usize, usize)| {
            self.tickets[index].waiting().count() == replaced.iter().filter(|(other, _)| *other == index).count()
        };
        replaced.iter().any(emptied)
            || self.tickets.iter_mut().filter(|ticket| ticket.is_waiting()).any(|ticket| {
                ticket.objection.clone().inspect(|objection| ticket.end(&Phase::Waiting, objection)).is_some()
            })
    }

    /// Drops the tracks that are `done` and that no goal watches.
    pub(super) fn drop_tracks(&mut self, done: impl Fn(&Track) -> bool) {
        let goals = || self.tickets.iter().flat_map(|ticket| &ticket.goals);
        self.tracks.retain(|track| !done(track) || goals().any(|goal| goal.watches(track.change.key)));
    }

    /// The bridge's own writes that the status does not show yet.
    pub(super) fn unshown(&self) -> impl Iterator<Item = &Change> {
        self.tracks.iter().filter(|track| track.is_unshown()).map(|track| &track.change)
    }

    /// The mode that this unit is about to be in, if that is another than it shows.
    pub fn coming_mode(&self, status: &State) -> Option<&'static str> {
        let newest =
            self.tickets.iter().flat_map(Ticket::pending).filter(|change| change.key == SELECTED_MODE).last()?;
        let is_change = newest.value != *status.get(SELECTED_MODE) || self.unshown().any(|change| change == newest);
        newest.value.choice().filter(|_| is_change)
    }

    pub fn pending(&self, status: &State) -> Vec<Change> {
        let mut pending = Vec::<Change>::new();
        for change in self.tickets.iter().flat_map(Ticket::pending).filter(|change| change.key != MODE) {
            match pending.iter_mut().find(|earlier| earlier.key == change.key) {
                Some(earlier) => earlier.clone_from(change),
                None => pending.push(change.clone()),
            }
        }
        let has_mode = status.values.iter().any(|(key, _)| *key == MODE);
        if has_mode && pending.iter().any(|change| [POWER, SELECTED_MODE].contains(&change.key)) {
            let after = applied(status, &pending);
            let is_off = *after.get(POWER) == Value::Flag(false);
            pending.push(Change::new(MODE, if is_off { OFF.into() } else { after.get(SELECTED_MODE).clone() }));
        }
        pending
    }

    /// Notes that the bus has served a command, so that those who wait their turn have no cause to expire.
    pub fn note_progress(&mut self, now: Instant) {
        self.progress_at = Some(now);
    }

    pub fn expire(&mut self, now: Instant) {
        self.drop_tracks(|track| track.deadline <= now);
        let progress_at = self.progress_at;
        let is_late =
            |ticket: &&mut Ticket| now - ticket.arrived.max(progress_at.unwrap_or(ticket.arrived)) >= PATIENCE;
        for ticket in self.tickets.iter_mut().filter(is_late) {
            let message =
                "the unit could not be read for 30 s, so nothing was written: check the bus, and send it again";
            ticket.end(&Phase::Waiting, &Refusal::new(Reason::Expired, message));
        }
    }

    pub fn fail_waiting(&mut self, refusal: &Refusal) {
        self.tickets.iter_mut().for_each(|ticket| ticket.end(&Phase::Waiting, refusal));
        self.gathering = None;
    }

    /// Gives up on what has been written, or is being written. The tracks stay: those writes may still show.
    pub fn fail_watched(&mut self, refusal: &Refusal) {
        self.tickets.iter_mut().for_each(|ticket| ticket.end(&Phase::Watched, refusal));
        self.rounds = None;
    }

    pub fn forgo_repeats(&mut self) {
        self.tracks.iter_mut().for_each(|track| track.repeat(false));
    }

    /// Sends the results that are in. `state` must have been posted.
    pub fn report(&mut self, unit: &UnitId, state: &State) {
        for ticket in self.tickets.extract_if(.., |ticket| ticket.is_done()) {
            ticket.report(unit.clone(), state);
        }
        self.tickets.shrink_to_fit();
    }
}
