//! Turns a message into changes of real points.

use serde_json::Value as Json;

use super::{Scene, judge::applied, ticket::Goal};
use crate::{
    driver::standard::{MODE, OFF, POWER, SELECTED_MODE},
    model::{Change, Command, Kind, PointSpec, Quantity, Reason, Refusal, Role, State, Value, is_toggle},
};

/// The order in which one message's changes are written.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Stage {
    PowerOff,
    LiftsLimit,
    Mode,
    SetPoint,
    Rest,
    PowerOn,
}

/// The point that a request is for. "Mode off" also suits a unit that has only a power switch.
pub(in crate::engine) fn point_for<'a>(points: &'a [PointSpec], key: &str, given: &Json) -> Option<&'a PointSpec> {
    let find = |key: &str| points.iter().find(|point| point.key == key);
    let is_off = || key == MODE && given.as_str().is_some_and(|mode| mode.trim().eq_ignore_ascii_case(OFF));
    find(key).or_else(|| find(POWER).filter(|_| is_off()))
}

/// What `command` asks for, and the real changes behind that, in the order of writing.
pub(super) fn read(
    command: &Command,
    expected: &State,
    scene: &Scene<'_>,
) -> Result<(Vec<Change>, Vec<Goal>), Refusal> {
    let requests = command.requested.iter().map(|(key, given)| request(key, given, expected, scene.specs));
    let requests = requests.collect::<Result<Vec<_>, _>>()?;
    // A preset is expanded for the mode that comes with it.
    let modes =
        requests.iter().filter(|request| [MODE, SELECTED_MODE].contains(&request.key) && request.value != OFF.into());
    let in_new_mode =
        applied(expected, &modes.map(|mode| Change::new(SELECTED_MODE, mode.value.clone())).collect::<Vec<_>>());
    let mut goals = Vec::new();
    for ((origin, request), given) in requests.iter().enumerate().zip(command.requested.values()) {
        let goal = |change: Change| Goal::new(stage(&change, expected, scene), change, origin);
        let Some(mut changes) = expand(request, &in_new_mode, scene) else {
            goals.push(goal(request.clone()).toggling(is_toggle(given)));
            continue;
        };
        // A point that the message names itself wins over a shorthand.
        let is_overruled = |change: &Change| {
            requests.iter().any(|named| named.key == change.key && named != request && named != change)
        };
        let overruled: Vec<_> = changes.extract_if(.., |change| is_overruled(change)).collect();
        if changes.is_empty() {
            goals.extend(overruled.into_iter().map(goal).map(Goal::overruled));
        }
        goals.extend(changes.into_iter().map(goal));
    }
    goals.sort_by_key(|goal| goal.stage);
    Ok((requests, goals))
}

fn request(key: &str, given: &Json, expected: &State, specs: &[PointSpec]) -> Result<Change, Refusal> {
    let settable = || specs.iter().filter(|spec| spec.settable).map(|spec| spec.key).collect::<Vec<_>>().join(", ");
    match point_for(specs, key, given) {
        Some(spec) if spec.settable => Ok(Change::new(spec.key, spec.interpret(given, expected.get(spec.key))?)),
        Some(_) => Err(Refusal::new(Reason::ReadOnly, format!("{key} can only be read"))),
        None if settable().is_empty() => {
            Err(Refusal::new(Reason::UnknownPoint, format!("this unit has no point {key:?}, and none that can be set")))
        }
        None => {
            Err(Refusal::new(Reason::UnknownPoint, format!("this unit has no point {key:?}: it takes {}", settable())))
        }
    }
}

fn expand(request: &Change, expected: &State, scene: &Scene<'_>) -> Option<Vec<Change>> {
    match (scene.role(request.key), &request.value) {
        (Some(Role::Mode), Value::Choice(OFF)) => Some(vec![Change::new(POWER, false)]),
        (Some(Role::Mode), mode) => Some(vec![Change::new(SELECTED_MODE, mode.clone()), Change::new(POWER, true)]),
        _ => scene.driver.expand(request, expected),
    }
}

pub(super) fn stage(change: &Change, expected: &State, scene: &Scene<'_>) -> Stage {
    match scene.spec(change.key).map(|spec| (spec.role, &spec.kind)) {
        Some((Some(Role::Power), _)) if change.value == Value::Flag(false) => Stage::PowerOff,
        Some((Some(Role::Power), _)) => Stage::PowerOn,
        Some((Some(Role::SelectedMode), _)) => Stage::Mode,
        _ if scene.driver.lifts_limit(change, expected) => Stage::LiftsLimit,
        Some((_, Kind::Number { quantity: Quantity::Temperature, .. })) => Stage::SetPoint,
        _ => Stage::Rest,
    }
}
