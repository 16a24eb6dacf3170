//! What must not be sent, or not yet.

use std::time::Duration;

use super::{
    budget::RESERVE,
    capabilities::Capabilities,
    ledger::Ledger,
    map::{self, command, mode, status},
    points::{FORCED_OFF, MODES},
};
use crate::{
    bus::Span,
    driver::{
        Proof, Proposal, Verdict, View,
        standard::{self, FILTER_RESET, POWER, SELECTED_MODE, TARGET_TEMPERATURE},
    },
    model::{Change, Quantity, Reason, Refusal, Value},
};

/// A scene changes every unit at once, in any order: this is how long a command waits for the one that allows it.
const SCENE: Duration = Duration::from_secs(2);
/// How long a follower's status may trail its master's.
const TRAILING: Duration = Duration::from_secs(5);
/// Short of the 30 s after which a command expires, so that the sender learns the reason.
const LONGEST_HOLD: Duration = Duration::from_secs(25);

/// `Err` is any verdict but `Allow`.
type Ruling = Result<(), Verdict>;

fn not_allowed(message: impl Into<String>) -> Verdict {
    Verdict::Reject(Refusal::new(Reason::NotAllowed, message))
}

fn wanted<'a>(proposal: &Proposal<'a>, key: &str) -> Option<&'a Value> {
    proposal.changes.iter().find(|change| change.key == key).map(|change| &change.value)
}

fn is_latched(proposal: &Proposal<'_>, change: &Change) -> bool {
    proposal.profile.point(change.key).is_some_and(|point| point.proof == Proof::Stored)
}

pub fn latches(proposal: &Proposal<'_>) -> Ruling {
    if map::in_charge(proposal.view) || !proposal.changes.iter().any(|change| is_latched(proposal, change)) {
        Ok(())
    } else if proposal.view.flag(map::READY) == Some(true) {
        Err(not_allowed(
            "locks and forced-off do not work while the interface sees another central controller: use that one, or \
             wait ten minutes after removing it or after the first start",
        ))
    } else {
        Err(Verdict::Reject(Refusal::new(Reason::Offline, "the interface is starting: try again once it is ready")))
    }
}

pub fn set_point(proposal: &Proposal<'_>, can: Capabilities) -> Ruling {
    let Some(target) = wanted(proposal, TARGET_TEMPERATURE).and_then(Value::number) else { return Ok(()) };
    let selected = proposal.after.get(SELECTED_MODE);
    let range = MODES.encode(selected).and_then(|mode| can.range(mode)).ok_or_else(|| {
        not_allowed(format!("this unit has no set-point in {selected} mode: send a mode that has one with it"))
    })?;
    let name = standard::range_name(selected.choice().unwrap_or_default());
    range.admit(target, Quantity::Temperature, name).map_err(Verdict::Reject)
}

pub fn forced_off(proposal: &Proposal<'_>) -> Ruling {
    let view = proposal.view;
    let central = map::in_charge(view) && view.flag(command::FORCED_OFF) == Some(true);
    let forced = proposal.status.get(FORCED_OFF).flag().unwrap_or(central);
    if !forced || wanted(proposal, POWER) != Some(&Value::Flag(true)) {
        return Ok(());
    }
    let just_lifted = !central && changed_lately(view, command::FORCED_OFF.span(0));
    Err(if proposal.waited < SCENE || just_lifted && proposal.waited < LONGEST_HOLD {
        Verdict::Hold
    } else {
        not_allowed("this unit is forced off: clear forced_off on its gateway, or release its T1-T2 input")
    })
}

fn changed_lately(view: View<'_>, span: Span) -> bool {
    view.registers.changed_at(span).is_some_and(|at| at.elapsed() < TRAILING)
}

/// Which of heating and cooling a mode needs from the outdoor unit.
fn side_of(mode: u16) -> Option<u16> {
    match mode {
        mode::HEAT => Some(mode::HEAT),
        mode::COOL | mode::DRY => Some(mode::COOL),
        _ => None,
    }
}

fn side(view: View<'_>) -> Option<u16> {
    view.get(status::RUNNING).and_then(side_of).or_else(|| side_of(view.get(status::MODE)?))
}

/// Only the master of an outdoor unit chooses between heating and cooling (3.1). No register says which master is whose.
pub fn changeover(proposal: &Proposal<'_>) -> Ruling {
    let view = proposal.view;
    let Some(mode) = wanted(proposal, SELECTED_MODE).and_then(|mode| MODES.encode(mode)) else { return Ok(()) };
    if view.get(status::CHANGEOVER) != Some(map::FOLLOWER) || mode == mode::FAN || view.get(status::MODE) == Some(mode)
    {
        return Ok(());
    }
    let units = || (1..=map::UNITS).map(|slot| View { slot, ..view }).filter(|unit| map::reachable(*unit) == Some(1));
    let masters: Vec<_> = units().filter(|unit| unit.get(status::CHANGEOVER) == Some(map::MASTER)).collect();
    let permits = |master: &View<'_>| match side_of(mode) {
        Some(needed) => side(*master).is_none_or(|side| side == needed),
        None => master.get(status::MODE) == Some(mode::AUTO),
    };
    let allowed = match (side_of(mode), side(view)) {
        (Some(needed), Some(side)) => needed == side,
        // In fan-only it does not show its side. An ignored unit is never read, and may be its master.
        (Some(_), None) if masters.is_empty() || units().any(|unit| unit.get(status::CHANGEOVER).is_none()) => true,
        _ => masters.iter().any(permits),
    };

    let helps = |name: &'static str| {
        MODES.encode(&name.into()).is_some_and(|next| next == mode::AUTO || side_of(next) == side_of(mode))
    };
    let changing = |master: &View<'_>| proposal.peers.iter().any(|&(slot, next)| slot == master.slot && helps(next));
    let changed = |master: &View<'_>| permits(master) && changed_lately(view, status::MODE.span(master.slot));
    let hold = if allowed {
        // It would take whatever its master is still doing.
        side(view).is_none() && masters.iter().any(changing)
    } else {
        proposal.waited < SCENE || masters.iter().any(|master| changing(master) || changed(master))
    };
    if hold && proposal.waited < LONGEST_HOLD {
        return Err(Verdict::Hold);
    }
    if allowed {
        return Ok(());
    }
    let doing = match side_of(mode) {
        Some(mode::HEAT) => "is cooling",
        Some(_) => "is heating",
        None => "alone can be set to auto",
    };
    let names: Vec<_> = masters.iter().map(|master| super::unit_address(master.slot)).collect();
    let names = if names.is_empty() { String::new() } else { format!(" ({})", names.join(" or ")) };
    Err(not_allowed(format!("this unit follows a changeover master{names}, which {doing}: change the master's mode")))
}

/// Switching off and lifting a lock are never refused: each can only undo what the budget or the wall has let through.
pub fn budget(proposal: &Proposal<'_>, ledger: &Ledger) -> Ruling {
    let changes = || proposal.changes.iter().filter(|change| *proposal.before.get(change.key) != change.value);
    let clears = |change: &Change| change.value == Value::Flag(false);
    if changes().any(|change| change.key == POWER && clears(change)) {
        return Ok(());
    }
    let paid = || changes().filter(|change| !(clears(change) && is_latched(proposal, change)));
    let cost: u64 = paid().map(|change| if change.key == FILTER_RESET { 2 } else { 1 }).sum();
    let essential = paid().all(|change| [POWER, SELECTED_MODE].contains(&change.key));
    let needed = if essential { cost } else { cost + RESERVE };
    let wait = ledger.wait_for(proposal.view.slot, needed);
    if cost == 0 || wait.is_zero() {
        return Ok(());
    }
    let minutes = wait.as_secs().div_ceil(60);
    let still = if essential { "switching off still works" } else { "the last are kept for power and mode" };
    let message = format!(
        "Daikin allows a unit 7000 commands a year, and this one's are running out ({still}): stop whatever sends so \
         many, and try again in {minutes} minutes"
    );
    Err(Verdict::Reject(Refusal::new(Reason::RateLimited, message)))
}

/// The procedure would wait by itself; waiting here lets commands merge, and keeps the facts fresh.
pub fn spacing(proposal: &Proposal<'_>, ledger: &Ledger) -> Ruling {
    let targets = proposal.changes.iter().filter_map(|change| proposal.profile.point(change.key)?.target);
    let mut waits = targets.map(|(field, _)| ledger.spacing(field.span(proposal.view.slot).start));
    if waits.all(|wait| wait.is_zero()) { Ok(()) } else { Err(Verdict::Hold) }
}
