//! Which registers to read, and when.

mod planner;
mod schedule;
mod troubles;

pub(super) use planner::{Cell, Planner, cells};
pub(super) use schedule::{Lane, Schedule, Stagger};
pub(super) use troubles::Troubles;
