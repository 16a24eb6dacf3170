//! Reads back until every point of a command holds in one reading.

use std::time::Duration;

use tokio::time::Instant;

use super::{Scene, desk::Desk, ticket::Phase, track::Track};
use crate::{
    driver::{Registers, standard::SELECTED_MODE},
    engine::poll::Cell,
    model::Status,
};

const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);
/// Points that take several requests to read count as one reading if those are this close.
const ONE_READING: Duration = Duration::from_millis(500);

/// Confirming readings, at widening intervals.
#[derive(Clone, Copy, Debug)]
pub(super) struct Rounds {
    due: Instant,
    pause: Duration,
}

impl Desk {
    pub(super) fn start_rounds(&mut self, now: Instant) {
        self.rounds = Some(Rounds { due: now, pause: FIRST_PAUSE });
    }

    /// What the round that is due has not read yet.
    pub fn stale_status<'a>(&'a self, registers: &'a Registers, now: Instant) -> impl Iterator<Item = Cell> {
        let due = self.rounds.map(|rounds| rounds.due).filter(|due| *due <= now && !self.writing);
        due.into_iter().flat_map(move |due| {
            self.tracks.iter().flat_map(move |track| {
                track.spans.iter().flat_map(move |span| registers.stale(*span, due.max(track.not_before)))
            })
        })
    }

    /// Whether a result waits for nothing but a reading.
    pub fn is_overdue(&self, now: Instant) -> bool {
        self.tracks.iter().any(|track| track.deadline <= now)
    }

    /// Takes in the latest readings, and ends the goals that they settle.
    pub(super) fn observe(&mut self, scene: &Scene<'_>) {
        // The set-points are judged by what has become of the mode.
        self.tracks.sort_by_key(|track| track.change.key != SELECTED_MODE);
        let mut hurry = false;
        for index in 0..self.tracks.len() {
            let mode_changing = self.is_mode_changing();
            hurry |= self.tracks[index].observe(mode_changing, scene);
        }
        for index in 0..self.tickets.len() {
            hurry |= self.settle(index, scene);
        }
        self.drop_tracks(|track| !track.is_unshown());
        self.pace(hurry, scene);
    }

    /// Ends a ticket whose points all have a finding. True if that waits only for a reading of them all.
    fn settle(&mut self, index: usize, scene: &Scene<'_>) -> bool {
        let ticket = &mut self.tickets[index];
        let track = |point: &str| self.tracks.iter().find(|track| track.change.key == point);
        let tracks =
            || ticket.goals.iter().filter(|goal| goal.phase == Phase::Watched).filter_map(|goal| track(goal.point));
        let Some(findings) = tracks().map(|track| track.finding.as_ref()).collect::<Option<Vec<_>>>() else {
            return false;
        };
        let Some(latest) = findings.iter().map(|(_, since)| *since).max() else { return false };
        let is_unreadable = findings.iter().any(|(outcome, _)| outcome.status == Status::Failed);
        let read_at = |track: &Track| scene.view.registers.read_all_at(&track.spans);
        if !is_unreadable && tracks().filter_map(read_at).any(|read_at| read_at + ONE_READING < latest) {
            return true;
        }
        for goal in ticket.goals.iter_mut().filter(|goal| goal.phase == Phase::Watched) {
            if let Some((outcome, _)) = track(goal.point).and_then(|track| track.finding.clone()) {
                goal.phase = Phase::Done(outcome);
            }
        }
        false
    }

    fn pace(&mut self, hurry: bool, scene: &Scene<'_>) {
        let now = scene.now;
        let Some(deadline) = self
            .tracks
            .iter()
            .map(|track| track.deadline)
            .filter(|at| *at > now)
            .min()
            .or_else(|| self.tracks.first().map(|_| now + LONGEST_PAUSE))
        else {
            self.rounds = None;
            return;
        };
        let is_read = !self.writing && self.stale_status(scene.view.registers, now).next().is_none();
        let rounds = self.rounds.get_or_insert(Rounds { due: now + FIRST_PAUSE, pause: FIRST_PAUSE });
        if rounds.due <= now && is_read {
            *rounds =
                Rounds { due: (now + rounds.pause).min(deadline), pause: (rounds.pause * 3 / 2).min(LONGEST_PAUSE) };
        }
        if hurry {
            rounds.due = rounds.due.min(now);
        }
    }
}
