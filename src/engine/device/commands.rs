//! Runs the commands of a device's units.

use std::{sync::Arc, time::Duration};

use tokio::time::Instant;

use super::Device;
use crate::{
    bus::Span,
    driver::{Link, Point, Procedure, View},
    engine::{
        Reply,
        commands::{Desk, Scene},
        poll::Cell,
        unit::{self, Unit},
    },
    model::{Command, Reason, Refusal, Report, Role, UnitReport},
};

/// How old the facts behind a write may be, besides the time-outs that reading them can cost.
const FRESHNESS: Duration = Duration::from_secs(1);
const CHORE_REST: Duration = Duration::from_secs(2);
const FAILED_CHORE_REST: Duration = Duration::from_secs(30);

impl Device {
    pub fn accept(&mut self, slot: usize, command: Command, reply: Reply, now: Instant) {
        let peers = self.coming_modes();
        let mut message = Some((command, reply));
        if !self.read_only {
            self.at_desk(slot, &peers, now, |desk, scene| {
                if let Some((command, reply)) = message.take() {
                    desk.accept(command, reply, scene);
                }
            });
        }
        if let Some((command, reply)) = message {
            let read_only = || Refusal::new(Reason::ReadOnly, "the config makes this unit's bus read-only");
            self.turn_away(slot, command, &reply, if self.read_only { read_only() } else { unit::offline() });
        }
    }

    pub fn turn_away(&self, slot: usize, command: Command, reply: &Reply, refusal: Refusal) {
        reply(Report::Unit(UnitReport::refused(self.units[slot].view.id.clone(), command, refusal)));
    }

    /// Whether a command or a chore is under way or waiting.
    pub fn is_busy(&self) -> bool {
        self.units.iter().any(|unit| !unit.desk.is_idle() || self.has_chore_ahead(unit))
    }

    fn has_chore_ahead(&self, unit: &Unit) -> bool {
        unit.chore_at.is_some() && unit.view.online && self.does_chores()
    }

    fn does_chores(&self) -> bool {
        !self.read_only && !self.stopping
    }

    /// Takes every unit's commands as far as they can go, and hands the procedures that start to `start`.
    pub fn advance(&mut self, link: impl Fn(usize) -> Link, mut start: impl FnMut(usize, Procedure), now: Instant) {
        if !self.is_busy() {
            return;
        }
        let peers = self.coming_modes();
        for slot in 0..self.units.len() {
            let unit = &mut self.units[slot];
            unit.desk.expire(now);
            let procedure = match unit.current_profile() {
                None => {
                    unit.report(&self.board);
                    None
                }
                Some(_) if unit.desk.is_idle() => self.chore(slot, || link(slot), now),
                Some(_) => self.at_desk(slot, &peers, now, |desk, scene| desk.advance(scene, || link(slot))).flatten(),
            };
            if let Some(procedure) = procedure {
                start(slot, procedure);
            }
        }
    }

    fn chore(&mut self, slot: usize, link: impl Fn() -> Link, now: Instant) -> Option<Procedure> {
        let is_allowed = self.does_chores() && !self.settings.units[slot].ignore;
        let unit = &mut self.units[slot];
        unit.chore_at.take_if(|at| *at <= now).filter(|_| is_allowed)?;
        let procedure = self.driver.chore(View { registers: &self.registers, slot }, link())?;
        unit.desk.begin_chore();
        Some(procedure)
    }

    pub fn sent(&mut self, slot: usize, points: &[&'static str]) {
        self.units[slot].desk.sent(points);
    }

    pub fn procedure_ended(&mut self, slot: usize, result: &Result<(), Refusal>, now: Instant) {
        let unit = &mut self.units[slot];
        if let Err(refusal) = result {
            tracing::debug!(unit = &*unit.view.id, "a write failed: {refusal}");
        }
        unit.desk.procedure_ended(result, self.settings.confirm_timeout, now);
        unit.chore_rest = Some(now + if result.is_ok() { CHORE_REST } else { FAILED_CHORE_REST });
        self.survey(now, |unit| unit.slot == slot);
    }

    /// Credits the bus's progress to the units that only wait their turn, and not to one that cannot be read.
    pub fn note_progress(&mut self, now: Instant) {
        for unit in self.units.iter_mut().filter(|unit| !unit.desk.is_idle()) {
            if !unit.desk.stale_facts(&self.registers).any(|cell| self.troubles.concern(cell)) {
                unit.desk.note_progress(now);
            }
        }
    }

    /// Starts no more writes.
    pub fn stop(&mut self, refusal: &Refusal) {
        for unit in &mut self.units {
            unit.desk.fail_waiting(refusal);
            unit.desk.forgo_repeats();
            unit.chore_at = None;
            unit.report(&self.board);
        }
        self.stopping = true;
    }

    pub fn fail_watched(&mut self, refusal: &Refusal) {
        for unit in &mut self.units {
            unit.desk.fail_watched(refusal);
            unit.report(&self.board);
        }
    }

    /// The next read for the facts behind a write, and since when its command has waited.
    pub fn facts_read(&self, now: Instant) -> Option<(Instant, Span)> {
        self.urgent_read(now, |desk| desk.stale_facts(&self.registers).collect())
    }

    /// The next read that confirms a write; with `overdue`, only for one whose time is up.
    pub fn confirming_read(&self, overdue: bool, now: Instant) -> Option<(Instant, Span)> {
        self.urgent_read(now, |desk| {
            let wanted = desk.stale_status(&self.registers, now);
            wanted.filter(|_| !overdue || desk.is_overdue(now)).collect()
        })
    }

    /// Serves the unit that has waited longest, and its neighbours with it.
    fn urgent_read(&self, now: Instant, wanted: impl Fn(&Desk) -> Vec<Cell>) -> Option<(Instant, Span)> {
        let busy = self.units.iter().map(|unit| &unit.desk).filter(|desk| !desk.is_idle());
        let mut wishes: Vec<_> = busy.map(|desk| (desk.since().unwrap_or(now), wanted(desk))).collect();
        wishes.retain(|(_, cells)| !cells.is_empty());
        wishes.sort_by_key(|(since, _)| *since);
        let since = wishes.first()?.0;
        let read = self.read_for(wishes.into_iter().flat_map(|(_, cells)| cells), now)?;
        Some((since, self.with_whole_modes(read)))
    }

    /// Widens a read so that it takes a unit's power, mode and set-point together. A new value of one beside an old
    /// value of another would show a `mode` or a set-point that the unit never had.
    fn with_whole_modes(&self, mut read: Span) -> Span {
        let is_composite = |point: &&Point| point.spec.role.is_some_and(|role| role == Role::Mode || role.is_target());
        for (profile, slot) in self.units.iter().filter_map(|unit| Some((unit.profile()?, unit.slot))) {
            let composites = profile.points.iter().filter(is_composite);
            // Twice, because widening for one point can touch another.
            for point in composites.clone().chain(composites) {
                if point.spans(slot).any(|span| span.overlaps(read)) {
                    read = point.spans(slot).fold(read, |read, span| self.planner.join(read, span).unwrap_or(read));
                }
            }
        }
        read
    }

    fn coming_modes(&self) -> Vec<(usize, &'static str)> {
        let busy = self.units.iter().filter(|unit| !unit.desk.is_idle());
        busy.filter_map(|unit| Some((unit.slot, unit.desk.coming_mode(unit.view.state.as_ref()?)?))).collect()
    }

    /// Does `work` at the desk of an online unit, and reports what comes of it.
    fn at_desk<T>(
        &mut self,
        slot: usize,
        coming_modes: &[(usize, &'static str)],
        now: Instant,
        work: impl FnOnce(&mut Desk, &mut Scene<'_>) -> T,
    ) -> Option<T> {
        let unit = self.units.get_mut(slot)?;
        let (profile, info, status) = (Arc::clone(unit.profile()?), unit.view.info.clone()?, unit.view.state.clone()?);
        let peers: Vec<_> = coming_modes.iter().copied().filter(|(other, _)| *other != slot).collect();
        let mut scene = Scene {
            driver: &mut *self.driver,
            view: View { registers: &self.registers, slot },
            profile: &profile,
            specs: &info.points,
            status: &status,
            peers: &peers,
            confirm_timeout: self.settings.confirm_timeout,
            freshness: FRESHNESS + 2 * self.slave.timeout,
            now,
        };
        let result = work(&mut unit.desk, &mut scene);
        unit.report(&self.board);
        Some(result)
    }
}
