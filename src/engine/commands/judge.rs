//! Whether a message may be written: the vendor's rules, then those that hold for all.

use std::time::Duration;

use super::Scene;
use crate::{
    driver::{
        Proposal, Verdict,
        standard::{TARGET_HIGH, TARGET_LOW},
    },
    model::{Change, Kind, Quantity, Reason, Refusal, State},
};

/// A range comes as two messages, and the first may cross the old value of the second.
const OTHER_BOUND: Duration = Duration::from_millis(250);

pub(super) fn applied<'a>(state: &State, changes: impl IntoIterator<Item = &'a Change>) -> State {
    let mut state = State { values: state.values.clone(), pending: Vec::new() };
    changes.into_iter().for_each(|change| state.apply(change));
    state
}

/// `following` are the changes that wait behind these.
pub(super) fn judge(
    changes: &[Change],
    before: &State,
    following: &[&Change],
    waited: Duration,
    scene: &Scene<'_>,
) -> Verdict {
    let mut after = applied(before, changes);
    scene.driver.foresee(scene.view, &mut after);
    let after = &after;
    let Scene { view, profile, status, peers, .. } = *scene;
    let vendor = scene.driver.check(&Proposal { view, profile, changes, status, before, after, waited, peers });
    if matches!(vendor, Verdict::Reject(_)) {
        return vendor;
    }
    if let Err(refusal) = within_bounds(changes, scene) {
        return Verdict::Reject(refusal);
    }
    crossing(changes, after, following, waited).unwrap_or(vendor)
}

/// What no state of the unit could allow.
pub(super) fn within_bounds(changes: &[Change], scene: &Scene<'_>) -> Result<(), Refusal> {
    changes.iter().try_for_each(|change| {
        match (scene.profile.point(change.key).map(|point| &point.spec.kind), change.value.number()) {
            (None, _) => Err(Refusal::new(Reason::UnknownPoint, format!("this unit has no point {:?}", change.key))),
            (Some(Kind::Number { quantity, bounds: Some(bounds), .. }), Some(number)) => {
                bounds.admit(number, *quantity, "range")
            }
            _ => Ok(()),
        }
    })
}

fn crossing(changes: &[Change], after: &State, following: &[&Change], waited: Duration) -> Option<Verdict> {
    let crossed = |state: &State| {
        let (low, high) = (state.get(TARGET_LOW).number()?, state.get(TARGET_HIGH).number()?);
        (low > high).then_some((low, high))
    };
    let bounds = changes.iter().filter(|change| [TARGET_LOW, TARGET_HIGH].contains(&change.key)).count();
    let (low, high) = crossed(after).filter(|_| bounds > 0)?;
    if bounds == 1 {
        crossed(&applied(after, following.iter().copied()))?;
        if waited < OTHER_BOUND {
            return Some(Verdict::Hold);
        }
    }
    let [low, high] = [low, high].map(|bound| Quantity::Temperature.show(bound));
    let message = format!("the range's low end of {low} would be above its high end of {high}: set both");
    Some(Verdict::Reject(Refusal::new(Reason::OutOfRange, message)))
}
