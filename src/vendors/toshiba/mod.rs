//! Toshiba's TCB-IFMB640TLE: a gateway to 64 indoor units and TCB-IFCG1TLE boards.

mod capabilities;
mod encoding;
mod faults;
mod gateway;
mod identify;
mod map;
mod nameplate;
mod points;
mod sim;
#[cfg(test)]
mod tests;
mod write;

use std::time::Duration;

use crate::{
    bus::{LineFormat, Parity, Span},
    driver::{Gateway, ReadLimits, Vendor},
    model::Number,
};

const IO_KIND: &str = "io";

pub static VENDOR: Vendor = Vendor {
    name: "toshiba",
    maker: "Toshiba",
    factory_format: LineFormat { baud: 19200, parity: Parity::Even, stop_bits: 1 },
    bauds: &[9600, 19200, 38400],
    parities: &[Parity::Even],
    addresses: 1..=15,
    // Section 6 allows a reply one second.
    timeout: Some(Duration::from_millis(1200)),
    confirm_timeout: Duration::from_secs(60),
    turnaround: Duration::from_millis(10),
    limits: ReadLimits {
        // Longer reads have gone unanswered behind a TCP gateway.
        registers: 16,
        // Section 4: at most 249 octets, and no request for two units.
        most_registers: 124,
        bits: map::BITS_PER_UNIT,
        word_page: Some(map::WORDS_PER_UNIT),
        bit_page: Some(map::BITS_PER_UNIT),
    },
    finest_step: Number::whole(1),
    gateway: Some(Gateway { units: map::UNITS, address: |slot| slot.to_string() }),
    kinds: &["indoor", IO_KIND],
    options: &[encoding::OPTION],
    slave: |slave, _, _| slave.fences = (1..=4).map(|count| Span { count, ..map::SOFTWARE_VERSION }).collect(),
    driver: |setup| Box::new(gateway::Toshiba::new(&setup)),
    identify: identify::identify,
    simulator: &sim::SIMULATOR,
};
