//! What the engine is told to run.

use std::{sync::Arc, time::Duration};

use crate::{
    bus::{Endpoint, LineSettings, Slave},
    driver::{Driver, Options, Setup, SlotSetup, Vendor},
    model::{Number, UnitId},
    store::Store,
};

pub const DEFAULT_POLL_INTERVAL: Duration = Duration::from_secs(1);
const SERIAL_TIMEOUT: Duration = Duration::from_millis(300);
const NETWORK_TIMEOUT: Duration = Duration::from_secs(1);

#[derive(Clone, Debug)]
pub struct BusSettings {
    pub line: LineSettings,
    pub poll_interval: Duration,
    /// `None`: each device's default.
    pub timeout: Option<Duration>,
    pub read_only: bool,
    pub devices: Vec<DeviceSettings>,
}

impl BusSettings {
    pub fn new(line: LineSettings) -> Self {
        Self { line, poll_interval: DEFAULT_POLL_INTERVAL, timeout: None, read_only: false, devices: Vec::new() }
    }

    /// What the line must know about `device`.
    pub fn slave(&self, device: &DeviceSettings) -> Slave {
        let mut slave = self.plain_slave(device.address, device.vendor.timeout);
        (device.vendor.slave)(&mut slave, self.line.format, &device.options);
        slave
    }

    /// A slave without quirks. `timeout` is its own, where it needs longer than is usual.
    pub fn plain_slave(&self, address: u8, timeout: Option<Duration>) -> Slave {
        let usual = match self.line.endpoint {
            Endpoint::Serial(_) | Endpoint::Simulated(_) => SERIAL_TIMEOUT,
            Endpoint::Tcp(_) | Endpoint::RtuOverTcp(_) => NETWORK_TIMEOUT,
        };
        Slave {
            address,
            timeout: self.timeout.or(timeout).unwrap_or(usual),
            silence: Duration::ZERO,
            fences: Vec::new(),
            replies_as_zero: false,
            zero_reply_advice: None,
        }
    }
}

#[derive(Clone, Debug)]
pub struct DeviceSettings {
    pub vendor: &'static Vendor,
    pub bus: Arc<str>,
    pub address: u8,
    pub confirm_timeout: Duration,
    pub max_registers: u16,
    pub options: Options,
    /// One for each of the vendor's slots: the device itself, then every unit that a gateway could have.
    pub units: Vec<UnitSettings>,
}

impl DeviceSettings {
    /// A device with every default.
    pub fn new(bus: &str, vendor: &'static Vendor, address: u8) -> Self {
        let unit = |slot| {
            let (id, name) = match vendor.unit_address(slot) {
                Some(unit) => {
                    (format!("{bus}-{address}-{unit}"), format!("{} {bus} {address} unit {unit}", vendor.maker))
                }
                None => (format!("{bus}-{address}"), format!("{} {bus} {address}", vendor.maker)),
            };
            UnitSettings { id: id.into(), name, expected: slot == 0, ..UnitSettings::default() }
        };
        Self {
            vendor,
            bus: bus.into(),
            address,
            confirm_timeout: vendor.confirm_timeout,
            max_registers: vendor.limits.registers,
            options: Options::default(),
            units: (0..vendor.slots()).map(unit).collect(),
        }
    }

    pub fn driver(&self, store: &Store) -> Box<dyn Driver> {
        let slot = |unit: &UnitSettings| SlotSetup { id: unit.id.clone(), kind: unit.kind, ignored: unit.ignore };
        let slots = self.units.iter().map(slot).collect();
        let place = format!("{}/{}", self.bus, self.address);
        (self.vendor.driver)(Setup { place, options: self.options.clone(), slots, store: store.clone() })
    }
}

/// What the config says of a unit, which is known before it has answered. It points into its device's settings.
#[derive(Clone, Debug)]
pub struct Configured {
    device: Arc<DeviceSettings>,
    slot: usize,
}

impl Configured {
    /// One for each slot of `device`.
    pub(super) fn slots(device: &Arc<DeviceSettings>) -> impl Iterator<Item = Self> {
        (0..device.units.len()).map(|slot| Self { device: Arc::clone(device), slot })
    }

    pub fn bus(&self) -> &Arc<str> {
        &self.device.bus
    }

    pub fn unit(&self) -> &UnitSettings {
        &self.device.units[self.slot]
    }
}

#[derive(Clone, Debug, Default)]
pub struct UnitSettings {
    pub id: UnitId,
    pub name: String,
    pub area: Option<String>,
    /// No group has the name of a unit.
    pub groups: Vec<String>,
    pub temperature_step: Option<Number>,
    pub entity_id: Option<String>,
    pub kind: Option<&'static str>,
    /// Never shown or commanded. An ignored gateway is still read, for its units' sake.
    pub ignore: bool,
    /// The config names it, so it is listed as offline until it is found.
    pub expected: bool,
}
