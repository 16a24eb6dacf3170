//! A simulated Gree residential unit, written from its Modbus protocol manual and apart from the driver.

#[cfg(test)]
mod tests;
mod unit;

use serde_json::Value;

use self::unit::{
    AUTO, COOL, COOLING_ONLY, ECO_COOL, ECO_COOL_LIMIT, ECO_HEAT, ECO_HEAT_LIMIT, FAN_ONLY, HEAT, LOCK_TEMPERATURE,
    MODE, SLEEP, TARGET, TARGET_IN_AUTO, Unit, is_writable_bit, word_takes,
};
use crate::{
    bus::{LineFormat, Parity, Table},
    sim::{
        Answer, Change, Context, Device, Exhibit, Model, Named, Options, Points, Query, Showcase, numbers,
        points::Truth,
    },
};

pub static SIMULATOR: Model = Model {
    format: LineFormat { baud: 9600, parity: Parity::None, stop_bits: 1 },
    addresses: 1..=255,
    build: |address, options| Ok(Box::new(Controller::new(address, options)?)),
    showcase: Showcase {
        bus: "guest-wing",
        devices: &[
            Exhibit {
                address: 1,
                options: "target-in-auto,set.mode=cool",
                units: &[Named::new("", "guest-room-1", "Guest room 1", "Guest room 1")],
            },
            Exhibit {
                address: 2,
                options: "cooling-only",
                units: &[Named::new("", "guest-room-2", "Guest room 2", "Guest room 2")],
            },
        ],
    },
};

/// The only exception code (4.5.7).
const ILLEGAL_DATA: u8 = 3;
/// Added to a bit's address, to tell it from a word's in a change.
const BIT: u16 = 0x1000;

struct Controller {
    unit: Unit,
    refused_words: Vec<u16>,
    refused_bits: Vec<u16>,
    /// 5.2 (2) leaves open whether the energy-saving limit itself may be set.
    eco_limit_allowed: bool,
}

fn set(unit: &mut Unit, setting: u16, value: u16) {
    match setting.checked_sub(BIT) {
        Some(bit) => unit.set_bit(bit, value != 0),
        None => unit.set_word(setting, value),
    }
}

/// The rule of 5.2 that a setting breaks in this state.
fn objection(unit: &Unit, setting: u16, value: u16) -> Option<(&'static str, &'static str)> {
    let mode = unit.get(MODE);
    let fixed_target = mode == AUTO && !unit.is_set(TARGET_IN_AUTO);
    match setting {
        MODE if value == HEAT && unit.is_set(COOLING_ONLY) => Some(("cooling_only", "heat for a unit that only cools")),
        TARGET if eco_margin(unit, value) < 0 => Some(("eco_limit", "a set-point beyond the energy-saving limit")),
        TARGET if fixed_target => Some(("auto_target", "a set-point in auto without bit 75")),
        SLEEP if value != 0 && matches!(mode, FAN_ONLY | AUTO) => Some(("sleep", "sleep in fan or auto mode")),
        _ if setting == BIT + LOCK_TEMPERATURE && value != 0 && fixed_target && !unit.is_set(LOCK_TEMPERATURE) => {
            Some(("auto_target", "a set-point lock in auto without bit 75"))
        }
        _ => None,
    }
}

/// How many degrees a set-point stays inside the energy-saving limit that applies.
fn eco_margin(unit: &Unit, target: u16) -> i32 {
    match unit.get(MODE) {
        COOL if unit.is_set(ECO_COOL) => i32::from(target) - i32::from(unit.get(ECO_COOL_LIMIT)),
        HEAT if unit.is_set(ECO_HEAT) => i32::from(unit.get(ECO_HEAT_LIMIT)) - i32::from(target),
        _ => i32::MAX,
    }
}

impl Controller {
    fn new(address: u8, options: &mut Options) -> Result<Self, String> {
        let mut unit = Unit::new(address);
        unit.set_bit(COOLING_ONLY, options.flag("cooling-only")?);
        unit.set_bit(TARGET_IN_AUTO, options.flag("target-in-auto")?);
        unit.twos_complement = options.choice("negatives", &[("twos", true), ("sign", false)])?;
        unit.turbo_linked = options.choice("turbo", &[("linked", true), ("separate", false)])?;
        Ok(Self {
            unit,
            refused_words: options.with("refuse-words", |text| numbers(text, 0..=92))?.unwrap_or_default(),
            refused_bits: options.with("refuse-bits", |text| numbers(text, 0..=239))?.unwrap_or_default(),
            eco_limit_allowed: options.choice("eco-limit", &[("allowed", true), ("ignored", false)])?,
        })
    }

    fn write(&self, query: &Query, cx: &mut Context) -> Answer {
        let bits = query.table() == Table::Coil;
        let takes =
            |(address, value)| if bits { is_writable_bit(address).then_some(true) } else { word_takes(address, value) };
        let Some(valid) = query.written().map(takes).collect::<Option<Vec<_>>>() else {
            cx.broke(
                "reserved",
                format_args!("a write of {} to {} covers something reserved or read-only", query.start, query.last()),
            );
            // The examples of 4.5.4 and 4.5.6 acknowledge such writes.
            return if query.last() < if bits { 240 } else { 93 } {
                Answer::Written
            } else {
                Answer::Exception(ILLEGAL_DATA)
            };
        };
        if valid.contains(&false) {
            cx.broke("value", format_args!("{:?} from word {} is out of range", query.values, query.start));
            return Answer::Exception(ILLEGAL_DATA);
        }
        if query.written().any(|(address, _)| self.peek(query.table(), address).is_none()) {
            return Answer::Exception(ILLEGAL_DATA);
        }
        let written = |bit| query.written().find(|(address, _)| *address == bit).map(|(_, value)| value);
        if bits && written(ECO_COOL) != written(ECO_HEAT) {
            cx.broke("eco_bits", "bits 32 and 33 were not set or cleared together");
            return Answer::Written;
        }
        let mut coming = self.unit.clone();
        cx.pending(0).for_each(|change| set(&mut coming, change.setting, change.value));
        for (address, value) in query.written() {
            let setting = if bits { BIT + address } else { address };
            if let Some((rule, detail)) = objection(&coming, setting, value) {
                if objection(&self.unit, setting, value).is_some() {
                    cx.broke_knowingly(0, rule, detail);
                }
            } else if self.eco_limit_allowed || setting != TARGET || eco_margin(&coming, value) != 0 {
                cx.send(Change { unit: 0, setting, value });
            }
        }
        Answer::Written
    }
}

impl Device for Controller {
    fn answer(&mut self, query: &Query, cx: &mut Context) -> Answer {
        match query.function {
            3 if query.count > 127 => cx.too_long(query, ILLEGAL_DATA),
            1 | 3 => query.read(ILLEGAL_DATA, |table, address| self.peek(table, address)),
            15 | 16 => self.write(query, cx),
            _ => cx.wrong_function(query, ILLEGAL_DATA),
        }
    }

    fn peek(&self, table: Table, address: u16) -> Option<u16> {
        match table {
            Table::Coil if !self.refused_bits.contains(&address) => self.unit.bit(address).map(u16::from),
            Table::Holding if !self.refused_words.contains(&address) => self.unit.word(address),
            _ => None,
        }
    }

    fn apply(&mut self, change: Change, _: &mut Context) {
        set(&mut self.unit, change.setting, change.value);
    }

    fn truth(&self, _: usize) -> Option<Points> {
        let mut truth = Truth::default();
        self.unit.describe(&mut truth);
        Some(truth.0)
    }

    fn wall(&mut self, _: usize, point: &str, value: &Value, _: &mut Context) -> Result<(), String> {
        self.unit.wall(point, value)
    }

    fn step_rooms(&mut self, cx: &mut Context) {
        if self.unit.step_room() {
            cx.touch(0);
        }
    }
}
