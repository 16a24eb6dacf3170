//! Which settings and addresses a scan tries, in which order, and for how long.

use std::{collections::BTreeSet, time::Duration};

use super::BUS;
use crate::{
    bus::{Endpoint, LineFormat, LineSettings, Parity, Slave},
    driver::Vendor,
    engine::{BusSettings, DeviceSettings},
    vendors,
};

/// A knock and its reply.
const KNOCK_BYTES: usize = 15;

/// What the installer knows.
#[derive(Clone, Debug)]
pub struct Search {
    pub endpoint: Endpoint,
    pub baud: Option<u32>,
    pub parity: Option<Parity>,
    pub addresses: BTreeSet<u8>,
    /// `None`: as long as the slowest device that could be there may take.
    pub timeout: Option<Duration>,
}

/// Every address at one of the line's settings, the likely ones first.
pub struct Round {
    pub format: LineFormat,
    pub knocks: Vec<Knock>,
}

#[derive(Clone)]
pub struct Knock {
    pub slave: Slave,
    /// How much longer than its time-out a reply may take. That is waited for only on a line with late replies.
    pub grace: Duration,
    /// An unlikely address is tried only once the line has shown life.
    pub is_likely: bool,
    /// What it costs if nothing is there.
    pub silent_time: Duration,
}

impl Knock {
    pub fn patient(&self) -> Self {
        let slave = Slave { timeout: self.slave.timeout + self.grace, ..self.slave.clone() };
        Self { slave, grace: Duration::ZERO, is_likely: true, silent_time: self.silent_time + self.grace }
    }
}

impl Round {
    pub fn grace(&self) -> Duration {
        self.knocks.iter().map(|knock| knock.grace).max().unwrap_or_default()
    }

    pub fn silent_time(&self) -> Duration {
        self.knocks.iter().filter(|knock| knock.is_likely).map(|knock| knock.silent_time).sum::<Duration>()
            + self.grace()
    }
}

impl Search {
    pub(super) fn bus(&self, format: LineFormat) -> BusSettings {
        let endpoint = self.endpoint.clone();
        let line = LineSettings { name: BUS.into(), endpoint, format, gap: Duration::ZERO, echo: None };
        BusSettings { timeout: self.timeout, ..BusSettings::new(line) }
    }

    /// A gateway on the network has the line's settings itself.
    pub fn is_networked(&self) -> bool {
        matches!(self.endpoint, Endpoint::Tcp(_) | Endpoint::RtuOverTcp(_))
    }

    pub(super) fn rounds(&self) -> Vec<Round> {
        let formats = self.formats();
        let round = |&format| {
            let mut knocks: Vec<_> = self.addresses.iter().map(|address| self.knock(format, *address)).collect();
            if formats.len() == 1 || !knocks.iter().any(|knock| knock.is_likely) {
                knocks.iter_mut().for_each(|knock| knock.is_likely = true);
            }
            knocks.sort_by_key(|knock| !knock.is_likely);
            Round { format, knocks }
        };
        formats.iter().map(round).collect()
    }

    /// The factory settings, then the others that a vendor offers, then the remaining mixtures of them.
    fn formats(&self) -> Vec<LineFormat> {
        let factory = vendors::ALL.iter().map(|vendor| vendor.factory_format);
        let offered = vendors::ALL.iter().flat_map(|vendor| combine(vendor.bauds, vendor.parities));
        let mixed = vendors::ALL.iter().flat_map(|vendor| combine(vendor.bauds, &Parity::ALL));
        let all: Vec<_> = factory.chain(offered).chain(mixed).collect();
        let stated = |format: &LineFormat| LineFormat {
            baud: self.baud.unwrap_or(format.baud),
            parity: self.parity.unwrap_or(format.parity),
            ..*format
        };
        // Those that fit what was stated keep their order, ahead of those that must be bent to fit.
        let fitting = all.iter().filter(|format| stated(format) == **format).copied();
        let mut formats = Vec::new();
        for format in fitting.chain(all.iter().map(stated)) {
            if !formats.contains(&format) {
                formats.push(format);
            }
        }
        if self.is_networked() {
            // It only times the silences, so the slowest will do.
            return formats.into_iter().max_by_key(|format| format.wire_time(1)).into_iter().collect();
        }
        formats
    }

    fn knock(&self, format: LineFormat, address: u8) -> Knock {
        let suits = |vendor: &Vendor| vendor.bauds.contains(&format.baud) && vendor.parities.contains(&format.parity);
        let likely: Vec<_> = candidates(address).filter(|vendor| self.is_networked() || suits(vendor)).collect();
        let bus = self.bus(format);
        let patient = patient_slave(&bus, address, likely.iter().copied());
        // A gateway would queue the requests of a hasty master, or drop the late reply.
        let timeout = if self.is_networked() { patient.timeout } else { bus.plain_slave(address, None).timeout };
        let (grace, silent_time) = (patient.timeout - timeout, timeout + format.wire_time(KNOCK_BYTES));
        Knock { slave: Slave { timeout, ..patient }, grace, is_likely: !likely.is_empty(), silent_time }
    }
}

fn combine(bauds: &'static [u32], parities: &'static [Parity]) -> impl Iterator<Item = LineFormat> {
    bauds.iter().flat_map(move |&baud| parities.iter().map(move |&parity| LineFormat { baud, parity, stop_bits: 1 }))
}

/// The vendors whose devices can have `address`.
pub fn candidates(address: u8) -> impl Iterator<Item = &'static Vendor> {
    vendors::ALL.iter().copied().filter(move |vendor| vendor.addresses.contains(&address))
}

/// A slave that is not known yet, with the longest time-out and silence of any of `vendors`.
pub fn patient_slave(bus: &BusSettings, address: u8, vendors: impl Iterator<Item = &'static Vendor>) -> Slave {
    let slaves: Vec<_> = vendors.map(|vendor| bus.slave(&DeviceSettings::new(BUS, vendor, address))).collect();
    let plain = bus.plain_slave(address, None);
    Slave {
        timeout: slaves.iter().map(|slave| slave.timeout).fold(plain.timeout, Duration::max),
        silence: slaves.iter().map(|slave| slave.silence).fold(plain.silence, Duration::max),
        ..plain
    }
}
