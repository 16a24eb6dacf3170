//! A unit's commands, from their arrival to their one result.
//!
//! A message becomes a [`ticket::Ticket`] with one goal per real point. Goals wait and merge in the [`Desk`]; on fresh
//! facts a run of them becomes one write procedure; then each is watched through its point's [`track::Track`].

mod batch;
mod confirm;
mod desk;
mod intake;
mod judge;
mod ticket;
mod track;

use std::time::Duration;

use tokio::time::Instant;

pub(super) use desk::Desk;
pub(super) use intake::point_for;

use crate::{
    bus::Span,
    driver::{Driver, Profile, View, standard::SELECTED_MODE},
    model::{PointSpec, Role, State},
};

/// An online unit as its commands see it.
pub(super) struct Scene<'a> {
    pub driver: &'a mut dyn Driver,
    pub view: View<'a>,
    pub profile: &'a Profile,
    /// The profile's points, with the steps that the config sets.
    pub specs: &'a [PointSpec],
    /// Decoded from `view`.
    pub status: &'a State,
    pub peers: &'a [(usize, &'static str)],
    pub confirm_timeout: Duration,
    /// How old a reading may be and still decide a write.
    pub freshness: Duration,
    pub now: Instant,
}

impl Scene<'_> {
    fn spec(&self, key: &str) -> Option<&PointSpec> {
        self.specs.iter().find(|spec| spec.key == key)
    }

    fn role(&self, key: &str) -> Option<Role> {
        self.spec(key)?.role
    }

    fn is_target(&self, key: &str) -> bool {
        self.role(key).is_some_and(Role::is_target)
    }

    fn share_a_register(&self, a: &str, b: &str) -> bool {
        let register = |key| Some(self.profile.point(key)?.target?.0.span(self.view.slot));
        register(a).zip(register(b)).is_some_and(|(a, b)| a.overlaps(b))
    }

    /// Whether a change of mode can change what the point shows.
    fn depends_on_mode(&self, key: &str) -> bool {
        let reads = |key| self.profile.point(key).map_or(&[][..], |point| &point.reads);
        self.is_target(key)
            || key != SELECTED_MODE && reads(key).iter().any(|field| reads(SELECTED_MODE).contains(field))
    }

    fn spans(&self, key: &str) -> impl Iterator<Item = Span> {
        self.profile.point(key).into_iter().flat_map(|point| point.spans(self.view.slot))
    }
}
