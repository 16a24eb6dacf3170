//! Recognises the gateway by the end of its register map, which holds whether or not any unit answers.

use super::map;
use crate::{
    bus::Span,
    driver::{Evidence, Options, Unproven, require},
};

pub fn identify(device: &Evidence) -> Result<Options, Unproven> {
    require(!device.refuses(map::SET_POINT.span(map::UNITS))?)?;
    // Its wording is left open: section 7 seems to misprint it.
    let version = device.read(map::SOFTWARE_VERSION)?.iter().flat_map(|word| word.to_be_bytes());
    let text: Vec<u8> = version.filter(|byte| !matches!(byte, 0 | b' ' | 0xFF)).collect();
    require(text.len() >= 3 && text.iter().all(u8::is_ascii_graphic))?;
    require(device.refuses(Span { start: map::SOFTWARE_VERSION.last() + 1, count: 1, ..map::SOFTWARE_VERSION })?)?;
    Ok(Options::default())
}
