//! Turns a message into changes of real points.

use serde_json::Value as Json;

use crate::{
    driver::standard::{MODE, OFF, POWER},
    model::PointSpec,
};

/// The point that a request is for. "Mode off" also suits a unit that has only a power switch.
pub(super) fn point_for<'a>(points: &'a [PointSpec], key: &str, given: &Json) -> Option<&'a PointSpec> {
    let find = |key: &str| points.iter().find(|point| point.key == key);
    let is_off = || key == MODE && given.as_str().is_some_and(|mode| mode.trim().eq_ignore_ascii_case(OFF));
    find(key).or_else(|| find(POWER).filter(|_| is_off()))
}
