//! Recognises the interface by the layout of its tables, since it has no name to read.

use super::map::{self, command, status};
use crate::{
    bus::{Span, Table},
    driver::{Evidence, Options, Unproven, require},
};

const BETWEEN_TABLES: Span = Span::new(Table::Input, 500, 1);
const BEYOND_TABLES: Span = Span::new(Table::Input, 60_000, 1);

pub fn identify(device: &Evidence) -> Result<Options, Unproven> {
    device.read(command::FORCED_OFF.span(0))?;
    let gateway = device.read(map::GATEWAY)?;
    for table in [map::ABILITIES, status::FAN_WORD, status::ERROR_CODE] {
        device.read(table.span(1))?;
    }
    // Unassigned addresses are refused (2.2.1). Gaps may not count as such: then its units must speak for it.
    require(device.refuses(BETWEEN_TABLES)? || (lists_units(gateway) && device.refuses(BEYOND_TABLES)?))?;
    Ok(Options::default())
}

/// Whether 30001 to 30009 say: ready, with a unit that answers, and no lost link but to a connected unit.
fn lists_units(gateway: &[u16]) -> bool {
    let [1 | 3, units @ ..] = gateway else { return false };
    let groups = || units.iter().zip(units.iter().skip(map::CONNECTED.len()));
    groups().all(|(connected, lost)| lost & !connected == 0) && groups().any(|(connected, lost)| connected & !lost != 0)
}
