//! A unit's open commands in the order of their arrival. A newer one replaces what an older one has not written yet.

use std::time::Duration;

use tokio::time::Instant;

use super::{
    UnitContext,
    context::applied,
    intake::Stage,
    open_command::{OpenCommand, PointChange},
    validate::{validate, within_bounds},
};
use crate::{
    driver::{
        Verdict,
        standard::{MODE, OFF, POWER, SELECTED_MODE},
    },
    engine::responder::Responder,
    model::{Change, Reason, Refusal, State, Value},
};

/// How many commands may wait after merging, and how many may share one write.
pub(super) const MAX_COMMANDS: usize = 32;
/// A waiting command expires after this long without any progress.
pub(in crate::engine) const EXPIRY: Duration = Duration::from_secs(30);

pub(super) fn expired() -> Refusal {
    let message = "the unit could not be read for 30 s, so nothing was written: check the bus, and send it again";
    Refusal::new(Reason::Expired, message)
}

#[derive(Default)]
pub(super) struct MergingQueue {
    commands: Vec<OpenCommand>,
    progress_at: Option<Instant>,
}

impl MergingQueue {
    pub fn commands(&self) -> &[OpenCommand] {
        &self.commands
    }

    pub fn commands_mut(&mut self) -> &mut [OpenCommand] {
        &mut self.commands
    }

    /// The waiting changes of all commands, provisional ones included.
    pub fn waiting(&self) -> impl Iterator<Item = &PointChange> {
        self.commands.iter().flat_map(OpenCommand::waiting)
    }

    /// The waiting changes of the valid commands from index `first` on.
    pub fn valid_waiting(&self, first: usize) -> impl Iterator<Item = &Change> {
        let valid = self.commands.iter().skip(first).filter(|command| command.is_valid());
        valid.flat_map(OpenCommand::waiting).map(|waiting| &waiting.change)
    }

    /// What the valid commands still ask for, written or not.
    pub fn open_changes(&self) -> impl Iterator<Item = &Change> {
        self.commands.iter().filter(|command| command.is_valid()).flat_map(OpenCommand::open_changes)
    }

    pub fn newest_awaiting(&self, point: &str) -> Option<&OpenCommand> {
        self.commands.iter().rfind(|command| command.changes().iter().any(|change| change.awaits(point)))
    }

    pub fn is_awaited(&self, point: &str) -> bool {
        self.newest_awaiting(point).is_some()
    }

    /// The changes that wait for the outcome of `point`'s write, oldest first.
    pub fn awaiting(&mut self, point: &str) -> impl DoubleEndedIterator<Item = &mut PointChange> {
        self.commands.iter_mut().flat_map(OpenCommand::changes_mut).filter(move |change| change.awaits(point))
    }

    /// `written` is the state once the writes that are under way have shown.
    pub fn accept(&mut self, responder: Responder, written: &State, unit: &UnitContext<'_>) {
        let expected = applied(written, self.valid_waiting(0));
        let mut command = OpenCommand::new(responder, &expected, unit);
        if command.is_valid()
            && let Err(refusal) = self.merge(&mut command, &expected, unit)
        {
            command.refuse(refusal);
        }
        // A command for `all` reaches thousands of queues at once, and most never hold a second.
        self.commands.reserve_exact(1);
        self.commands.push(command);
    }

    /// Validates a new command, and supersedes the waiting changes that it replaces.
    fn merge(&mut self, command: &mut OpenCommand, expected: &State, unit: &UnitContext<'_>) -> Result<(), Refusal> {
        // A toggle behind a waiting "on" means "off", and must stay "off" once it has replaced that "on".
        for change in command.changes_mut() {
            change.toggles &= !self.waiting().any(|earlier| earlier.point == change.point);
        }
        let changes = command.waiting_changes();
        let is_full = self.commands.iter().filter(|command| command.is_waiting()).count() >= MAX_COMMANDS;
        // A command that may still be rejected must not replace a waiting one, so it is validated as if it had been
        // held for as long as possible. For example, "heat" for a follower is held until its master changes; if that
        // never happens, the "cool" that waits before it must still be written.
        if let Verdict::Reject(refusal) = validate(&changes, expected, &[], Duration::MAX, unit) {
            if is_full || within_bounds(&changes, unit).is_err() {
                return Err(refusal);
            }
            command.mark_provisional(refusal);
            return Ok(());
        }
        // An equal change stays, to share one write and one result with the new one, unless the queue is full.
        let replaced = self
            .find_replaced(|old| changes.iter().any(|new| new.key == old.key && (is_full || new.value != old.value)));
        if is_full && !self.make_room(&replaced) {
            let message =
                format!("{MAX_COMMANDS} commands are already waiting for this unit: send this one again shortly");
            return Err(Refusal::new(Reason::RateLimited, message));
        }
        let switches_on = command.waiting().any(|change| change.stage == Stage::PowerOn);
        for (command_index, change_index) in replaced {
            let older = self.commands[command_index].changes_mut();
            older[change_index].supersede();
            // When "heat" replaces "cool", the "on" of "cool" goes too: alone, it would start the unit in its old mode.
            if switches_on && older[change_index].stage == Stage::Mode {
                let power_on = older.iter_mut().filter(|change| change.stage == Stage::PowerOn && change.is_waiting());
                power_on.for_each(PointChange::supersede);
            }
        }
        Ok(())
    }

    /// The waiting changes that `replaces` picks, each as the index of its command and its index there.
    ///
    /// It spares those that a later set-point relies on: the last mode before it, and every lifted limit. Of "cool",
    /// "22 °C" and then "heat", the "cool" is still written, since the 22 °C is meant for cooling.
    fn find_replaced(&self, replaces: impl Fn(&Change) -> bool) -> Vec<(usize, usize)> {
        let mut replaced = Vec::new();
        let mut spares_mode = false;
        let mut spares_limits = false;
        for (command_index, command) in self.commands.iter().enumerate().rev().filter(|(_, old)| old.is_valid()) {
            for (change_index, old) in command.changes().iter().enumerate().rev().filter(|(_, old)| old.is_waiting()) {
                match old.stage {
                    Stage::Mode if spares_mode => spares_mode = false,
                    Stage::LiftsLimit if spares_limits => {}
                    _ if replaces(&old.change) => replaced.push((command_index, change_index)),
                    Stage::SetPoint => {
                        spares_mode = true;
                        spares_limits = true;
                    }
                    _ => {}
                }
            }
        }
        replaced
    }

    /// A full queue has room if a whole command is `replaced`, or else if a provisional one can be rejected now.
    fn make_room(&mut self, replaced: &[(usize, usize)]) -> bool {
        let mut by_command = replaced.chunk_by(|one, next| one.0 == next.0);
        if by_command.any(|changes| changes.len() == self.commands[changes[0].0].waiting().count()) {
            return true;
        }
        let provisional = self.commands.iter_mut().find(|command| command.is_waiting() && !command.is_valid());
        provisional.map(OpenCommand::reject_provisional).is_some()
    }

    pub fn pending(&self, status: &State) -> Vec<Change> {
        let mut pending = Vec::<Change>::new();
        for change in self.open_changes().filter(|change| change.key != MODE) {
            match pending.iter_mut().find(|earlier| earlier.key == change.key) {
                Some(earlier) => earlier.clone_from(change),
                None => pending.push(change.clone()),
            }
        }
        // `mode` follows from the power and the selected mode, which may be pending for different commands.
        let has_mode = status.values.keys().contains(&MODE);
        if has_mode && pending.iter().any(|change| [POWER, SELECTED_MODE].contains(&change.key)) {
            let after = applied(status, &pending);
            let is_off = *after.get(POWER) == Value::Flag(false);
            pending.push(Change::new(MODE, if is_off { OFF.into() } else { after.get(SELECTED_MODE).clone() }));
        }
        pending.shrink_to_fit();
        pending
    }

    pub fn note_progress(&mut self, now: Instant) {
        // After the process was stopped, the transaction that was in hand must not revive what has expired meanwhile.
        self.expire(now);
        self.progress_at = Some(now);
    }

    pub fn expire(&mut self, now: Instant) {
        for command in self.commands.iter_mut().filter(|command| command.is_waiting()) {
            let stalled_since = self.progress_at.map_or(command.arrived(), |at| at.max(command.arrived()));
            if now - stalled_since >= EXPIRY {
                command.fail_waiting(&expired());
            }
        }
    }

    pub fn fail_waiting(&mut self, refusal: &Refusal) {
        self.commands.iter_mut().for_each(|command| command.fail_waiting(refusal));
    }

    pub fn fail_awaiting(&mut self, refusal: &Refusal) {
        let changes = self.commands.iter_mut().flat_map(OpenCommand::changes_mut);
        changes.filter(|change| change.is_watching()).for_each(|change| change.finish(refusal.clone()));
    }

    pub fn report(&mut self, state: &State) {
        for command in self.commands.extract_if(.., |command| command.is_done()) {
            command.report(state);
        }
        self.commands.shrink_to_fit();
    }
}
