//! The `[buses.NAME]` sections.

use std::{collections::HashMap, fmt::Display, fs, time::Duration};

use super::{
    Environment, device, keys,
    names::{self, Names},
    node::Node,
    notation,
    problem::Problem,
};
use crate::{
    bus::{Endpoint, LineFormat, LineSettings, Parity},
    driver::Vendor,
    engine::{BusSettings, DEFAULT_POLL_INTERVAL, DeviceSettings},
};

pub fn read_all(
    root: &Node,
    environment: &Environment,
    warnings: &mut Vec<Problem>,
) -> Result<Vec<BusSettings>, Problem> {
    const ADVICE: &str = "add a section such as [buses.attic] with a port, or let `hvac2mqtt scan` write one";
    let sections = root.require("buses", ADVICE)?.entries()?;
    if sections.is_empty() {
        return Err(root.problem_with("buses", format!("there is no bus; {ADVICE}")));
    }
    let (mut buses, mut names, mut ports) = (Vec::new(), Names::default(), HashMap::new());
    for section in sections {
        let bus = read(section, environment, &mut names, warnings)?;
        let port = match &bus.line.endpoint {
            Endpoint::Tcp(address) | Endpoint::RtuOverTcp(address) => address.clone(),
            // One adapter has several names. A port that is missing now is left to its exclusive opening.
            Endpoint::Serial(path) if environment.opens_files => {
                fs::canonicalize(path).map_or_else(|_| path.clone(), |real| real.display().to_string())
            }
            other => other.to_string(),
        };
        if let Some(first) = ports.insert(port, section) {
            let message = format!(
                "the bus {} ({}) has this port too; put all its devices on one bus",
                first.key,
                first.place.briefly()
            );
            return Err(section.problem_with("port", message));
        }
        buses.push(bus);
    }
    Ok(buses)
}

fn read<'a>(
    section: &'a Node,
    environment: &Environment,
    names: &mut Names<'a>,
    warnings: &mut Vec<Problem>,
) -> Result<BusSettings, Problem> {
    let name = &section.key;
    if keys::BUS.contains(&name.as_str()) && section.entries().is_err() {
        return Err(section.problem("a bus needs a name, as in [buses.attic] and [[buses.attic.devices]]"));
    }
    names::check_id(name, section)?;
    section.allow(keys::BUS)?;
    let port =
        section.require("port", "is the bus's name spelt the same everywhere? If so, add port = \"/dev/ttyUSB0\"")?;
    let endpoint = notation::endpoint(port.text()?, environment.folder()).map_err(|message| port.problem(message))?;
    let devices = read_devices(section, names)?;
    let mut vendors: Vec<_> = devices.iter().map(|device| device.vendor).collect();
    vendors.sort_by_key(|vendor| vendor.name);
    vendors.dedup_by_key(|vendor| vendor.name);
    let format = Formats { section, vendors, is_serial: matches!(endpoint, Endpoint::Serial(_)) }.read(warnings)?;
    let time = |key, least, most| {
        section.read(key, |node| node.duration(Duration::from_millis(least)..=Duration::from_secs(most)))
    };
    let gap = time("gap", 0, 2)?.unwrap_or_default();
    Ok(BusSettings {
        line: LineSettings { name: name.clone(), endpoint, format, gap, echo: section.read("echo", Node::flag)? },
        poll_interval: time("poll_interval", 0, 3600)?.unwrap_or(DEFAULT_POLL_INTERVAL),
        timeout: time("timeout", 10, 30)?,
        read_only: section.read("read_only", Node::flag)?.unwrap_or(false),
        devices,
    })
}

fn read_devices<'a>(bus: &'a Node, names: &mut Names<'a>) -> Result<Vec<DeviceSettings>, Problem> {
    let (mut devices, mut taken) = (Vec::new(), HashMap::new());
    for section in bus.get("devices").map_or(&[][..], Node::items) {
        devices.extend(device::read(section, &bus.key, &mut taken, names)?);
    }
    if devices.is_empty() {
        return Err(
            bus.problem(format!("there is no device; add [[{}.devices]] with a driver and an address", bus.label))
        );
    }
    Ok(devices)
}

fn joined<T: Display>(items: impl Iterator<Item = T>) -> String {
    items.map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}

/// Settles a line's character format between its section and its drivers.
struct Formats<'a> {
    section: &'a Node,
    vendors: Vec<&'static Vendor>,
    is_serial: bool,
}

impl Formats<'_> {
    fn read(&self, warnings: &mut Vec<Problem>) -> Result<LineFormat, Problem> {
        let baud = self.section.read("baud", |node| node.whole(300..=1_000_000))?;
        let parity = self.section.read("parity", |node| node.choice(&Parity::ALL, Parity::name))?;
        let stop_bits = self.section.read("stop_bits", |node| node.whole(1..=2))?;
        for vendor in &self.vendors {
            let mut lacks = |key, offered| {
                let message = format!("{} devices lack this setting; they have {offered}", vendor.name);
                warnings.push(self.section.problem_with(key, message));
            };
            if baud.is_some_and(|baud| !vendor.bauds.contains(&baud)) {
                lacks("baud", joined(vendor.bauds.iter()));
            }
            if parity.is_some_and(|parity| !vendor.parities.contains(&parity)) {
                lacks("parity", joined(vendor.parities.iter().copied().map(Parity::name)));
            }
        }
        Ok(LineFormat {
            baud: self.or_factory("baud", baud, |format| format.baud)?,
            parity: self.or_factory("parity", parity, |format| format.parity)?,
            stop_bits: self.or_factory("stop_bits", stop_bits, |format| format.stop_bits)?,
        })
    }

    /// Behind a gateway the format only times the silences, so the slowest one will do.
    fn or_factory<T: PartialEq>(&self, key: &str, stated: Option<T>, part: fn(LineFormat) -> T) -> Result<T, Problem> {
        let formats = || self.vendors.iter().map(|vendor| vendor.factory_format);
        let slowest = formats().max_by_key(|format| format.wire_time(1)).map(part);
        let usual = slowest.filter(|value| !self.is_serial || formats().all(|format| part(format) == *value));
        stated.or(usual).ok_or_else(|| {
            let each = joined(self.vendors.iter().map(|vendor| format!("{} {}", vendor.name, vendor.factory_format)));
            self.section.problem(format!(
                "{key} is missing, and the drivers' factory settings differ ({each}); state the line's own"
            ))
        })
    }
}
