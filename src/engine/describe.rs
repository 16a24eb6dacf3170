//! What a unit is and can do, before it has a name.

use std::sync::Arc;

use crate::{
    driver::Profile,
    model::{Bounds, Identity, Kind, Number, PointSpec, Role, UnitKind},
};

/// It is `Eq`, so that two `Arc`s of the same one are equal without a look at every point.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Description {
    pub kind: UnitKind,
    pub identity: Arc<Identity>,
    /// The profile's points, as the config and the installer's limits narrow them.
    pub points: Arc<[PointSpec]>,
}

/// How a unit's points differ from its profile's.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Overrides {
    pub read_only: bool,
    pub set_point_step: Option<Number>,
    pub set_point_limits: Option<Bounds>,
}

struct Shared {
    profile: Arc<Profile>,
    overrides: Overrides,
    description: Arc<Description>,
}

/// Lets like units share one description, or at least its points, which are most of its memory.
#[derive(Default)]
pub(super) struct Describer(Vec<Shared>);

impl Describer {
    pub fn describe(&mut self, profile: &Arc<Profile>, identity: &Identity, overrides: Overrides) -> Arc<Description> {
        self.0.retain(|shared| Arc::strong_count(&shared.description) > 1);
        let fits = |shared: &&Shared| Arc::ptr_eq(&shared.profile, profile) && shared.overrides == overrides;
        let mut alike = self.0.iter().filter(fits).map(|shared| &shared.description);
        if let Some(same) = alike.clone().find(|description| *description.identity == *identity) {
            return Arc::clone(same);
        }
        let narrowed = profile.points.iter().filter_map(|point| overrides.apply(point.spec.clone()));
        let points = alike
            .next()
            .map_or_else(|| profile.share(narrowed.collect()), |description| Arc::clone(&description.points));
        let description = Arc::new(Description { kind: profile.kind, identity: identity.clone().into(), points });
        self.0.push(Shared { profile: Arc::clone(profile), overrides, description: Arc::clone(&description) });
        description
    }
}

impl Overrides {
    /// `None` for a button that cannot be pressed.
    fn apply(self, mut spec: PointSpec) -> Option<PointSpec> {
        spec.settable &= !self.read_only;
        if spec.role.is_some_and(Role::is_target)
            && let Kind::Number { step, bounds, .. } = &mut spec.kind
        {
            *step = self.set_point_step.unwrap_or(*step);
            *bounds = self.set_point_limits.or(*bounds).map(|bounds| bounds.in_whole_steps(*step));
        }
        (spec.settable || spec.kind != Kind::Button).then_some(spec)
    }
}
