//! Recognises a unit by its power word, which is 0xAA or 0x55, among plausible settings.

use super::points::{AWAY, MODE, POWER, TARGET};
use crate::driver::{Evidence, Options, Unproven, require};

pub fn identify(device: &Evidence) -> Result<Options, Unproven> {
    require(matches!(device.read(POWER.span(0))?, [0x55 | 0xAA]))?;
    require(matches!(device.read(MODE.span(0))?, [0..=5]))?;
    // Away heats to 8 °C.
    require(matches!(device.read(TARGET.span(0))?, [8..=30]))?;
    device.read(AWAY.span(0))?;
    Ok(Options::default())
}
