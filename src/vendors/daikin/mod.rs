//! Daikin EKMBDXA7V1, the Modbus Interface DIII. Section numbers are those of its design guide, 4P357732-1.

mod budget;
mod capabilities;
mod driver;
mod faults;
mod identify;
mod ledger;
mod map;
mod plan;
mod points;
mod rules;
mod sim;
#[cfg(test)]
mod tests;
mod write;

use std::time::Duration;

use crate::{
    bus::{LineFormat, Parity, Slave, Span, Table},
    driver::{Cadence, DriverOption, Gateway, Options, ReadLimits, Vendor},
    model::Number,
};

/// For 30001 to 30009, which say whether anything else can be believed.
const GATEWAY_CADENCE: Cadence = Cadence::Every(Duration::from_secs(8));

const COMMAND_LIMIT: DriverOption = DriverOption { key: "command_limit", choices: &["enforce", "warn"] };
const FAN_AUTO: DriverOption = DriverOption { key: "fan_auto", choices: &["false", "true"] };

pub static VENDOR: Vendor = Vendor {
    name: "daikin",
    maker: "Daikin",
    factory_format: LineFormat { baud: 9600, parity: Parity::Even, stop_bits: 1 },
    bauds: &[9600, 19200],
    parities: &[Parity::Even, Parity::Odd, Parity::None],
    addresses: 1..=15,
    timeout: None,
    confirm_timeout: Duration::from_secs(45),
    turnaround: Duration::from_millis(25),
    limits: ReadLimits { registers: 32, most_registers: 32, bits: 0, word_page: None, bit_page: None },
    finest_step: Number::tenths(1),
    gateway: Some(Gateway { units: map::UNITS, address: unit_address }),
    kinds: &capabilities::KINDS,
    options: &[COMMAND_LIMIT, FAN_AUTO],
    slave,
    driver: |setup| Box::new(driver::Daikin::new(setup)),
    identify: identify::identify,
    simulator: &sim::SIMULATOR,
};

fn unit_address(slot: usize) -> String {
    let index = slot.saturating_sub(1);
    format!("{}-{:02}", index / 16 + 1, index % 16)
}

fn slave(slave: &mut Slave, format: LineFormat, _: &Options) {
    // More than the silent interval and 20 ms (2.2.3, 2.2.5).
    slave.silence = Duration::from_micros(if format.baud < 19200 { 25_100 } else { 22_600 });
    slave.fences = [1, 2, 3, 4].map(|count| Span::new(Table::Input, 0, count)).into();
}
