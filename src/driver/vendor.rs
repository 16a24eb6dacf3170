//! A vendor's entry in the registry.

use std::{collections::BTreeMap, fmt, ops::RangeInclusive, time::Duration};

use super::{Driver, Identify};
use crate::{
    bus::{LineFormat, Parity, Slave},
    model::{Number, UnitId},
    sim,
    store::Store,
};

pub struct Vendor {
    /// As in `driver = "..."`.
    pub name: &'static str,
    pub maker: &'static str,
    pub factory_format: LineFormat,
    pub bauds: &'static [u32],
    pub parities: &'static [Parity],
    pub addresses: RangeInclusive<u8>,
    /// Where it needs longer than the transport's default.
    pub timeout: Option<Duration>,
    pub confirm_timeout: Duration,
    /// The usual time from the end of a request to the start of its reply, to weigh one long read against two short.
    pub turnaround: Duration,
    pub limits: ReadLimits,
    /// Every `temperature_step` must be a multiple of this.
    pub finest_step: Number,
    /// `None` for a device that is one unit.
    pub gateway: Option<Gateway>,
    /// The values of the unit option `kind`.
    pub kinds: &'static [&'static str],
    pub options: &'static [DriverOption],
    /// Fills in what the line must know: fences, silence and quirks.
    pub slave: fn(&mut Slave, LineFormat, &Options),
    pub driver: fn(Setup) -> Box<dyn Driver>,
    /// How `scan` recognises one of its devices.
    pub identify: Identify,
    /// The `SIMULATOR` of its `sim` module.
    pub simulator: &'static sim::Model,
}

impl Vendor {
    pub fn slots(&self) -> usize {
        1 + self.gateway.as_ref().map_or(0, |gateway| gateway.units)
    }

    /// A unit's address behind its gateway, as people write it.
    pub fn unit_address(&self, slot: usize) -> Option<String> {
        self.gateway.as_ref().filter(|_| slot > 0).map(|gateway| (gateway.address)(slot))
    }
}

impl fmt::Debug for Vendor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name)
    }
}

pub struct Gateway {
    pub units: usize,
    /// The address of the unit in a slot from 1 up.
    pub address: fn(usize) -> String,
}

#[derive(Clone, Copy, Debug)]
pub struct ReadLimits {
    /// The default of `max_registers`.
    pub registers: u16,
    /// The highest `max_registers` that the device can serve.
    pub most_registers: u16,
    pub bits: u16,
    /// No read of words may cross a multiple of this.
    pub word_page: Option<u16>,
    /// No read of bits may cross a multiple of this.
    pub bit_page: Option<u16>,
}

/// A key of a device's config that only this vendor has.
#[derive(Debug)]
pub struct DriverOption {
    pub key: &'static str,
    /// The first is the default. A switch has `false` and `true`.
    pub choices: &'static [&'static str],
}

/// The options that a device's config sets.
#[derive(Clone, Debug, Default)]
pub struct Options(pub BTreeMap<&'static str, &'static str>);

impl Options {
    pub fn get(&self, option: &DriverOption) -> &'static str {
        self.0.get(option.key).or(option.choices.first()).copied().unwrap_or_default()
    }
}

/// What a driver is made from.
pub struct Setup {
    /// The bus and the address, as in `attic/1`.
    pub place: String,
    pub options: Options,
    /// One for each slot.
    pub slots: Vec<SlotSetup>,
    /// Keep a unit's records under its id, so that they follow it to another port.
    pub store: Store,
}

pub struct SlotSetup {
    pub id: UnitId,
    pub kind: Option<&'static str>,
    /// The engine never inspects an ignored unit of a gateway.
    pub ignored: bool,
}
