//! Recognises a board by plausible values in the 21 parameters that every one has.

use super::{
    VARIANT,
    points::{FAN_LEVEL, POWER},
};
use crate::{
    bus::Span,
    driver::{Evidence, Options, Unproven, require},
};

pub fn identify(device: &Evidence) -> Result<Options, Unproven> {
    let parameters = device.read(Span { count: 21, ..POWER.span(0) })?;
    let [0..=1, 0..=4, 0..=6, _, _, 0..=11, 0..=11, limit_max, limit_min, .., 1..=255] = parameters else {
        return Err(Unproven::NotOurs);
    };
    require(limit_max != limit_min && (50..=960).contains(limit_max))?;
    let mut options = Options::default();
    if device.replies_as_zero || device.refuses(FAN_LEVEL.span(0))? {
        options.0.insert(VARIANT.key, "md1001");
    }
    Ok(options)
}
