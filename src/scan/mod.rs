//! Finds the devices on a line, and its settings, only by reading.

mod plan;
mod ports;
mod prober;
mod report;
#[cfg(test)]
mod tests;

use std::time::Duration;

pub use plan::Search;
pub use ports::{serial_ports, stable_name};
pub use report::{advice, config};

use self::{
    plan::{Knock, Round},
    prober::Prober,
};
use crate::{
    bus::LineFormat,
    dump,
    engine::{BusSettings, DeviceSettings, DeviceSnapshot},
};

/// The name of the bus in the config that a scan writes.
const BUS: &str = "main";

/// What is known so far. It is whole at every moment, so a scan can be dropped.
#[derive(Debug, Default)]
pub struct Findings {
    /// The settings at which something answered.
    pub format: Option<LineFormat>,
    pub devices: Vec<DeviceSettings>,
    /// Modbus devices that are none of ours.
    pub unknown: Vec<u8>,
    /// The devices with their units, once those have been read.
    pub snapshots: Vec<DeviceSnapshot>,
    /// The settings at which something was heard that was no reply.
    pub garbled: Vec<LineFormat>,
}

impl Findings {
    fn has(&self, address: u8) -> bool {
        self.unknown.contains(&address) || self.devices.iter().any(|device| device.address == address)
    }
}

#[derive(Debug)]
pub enum Progress<'a> {
    /// `left` is how long it takes from here if nothing more answers.
    Asking {
        format: LineFormat,
        address: u8,
        left: Duration,
    },
    Found(&'a DeviceSettings),
    Unknown(u8),
    ReadingUnits,
}

/// The port cannot be used; the text says why.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct PortError(String);

pub async fn scan(
    search: &Search,
    findings: &mut Findings,
    mut tell: impl FnMut(Progress<'_>),
) -> Result<(), PortError> {
    let rounds = search.rounds();
    for (done, round) in rounds.iter().enumerate() {
        let later = rounds.iter().skip(done + 1).map(Round::silent_time).sum();
        let mut prober = Prober::new(search.bus(round.format));
        walk(&mut prober, round, later, findings, &mut tell).await?;
        if prober.has_heard_latecomers(round.grace()).await? {
            let slow = round.knocks.iter().filter(|knock| !knock.grace.is_zero() && !findings.has(knock.slave.address));
            let again = Round { format: round.format, knocks: slow.map(Knock::patient).collect() };
            walk(&mut prober, &again, later, findings, &mut tell).await?;
        }
        findings.garbled.extend(prober.has_heard_garbage().then_some(round.format));
        // The engine opens the port itself.
        drop(prober);
        if findings.format.is_some() {
            tell(Progress::ReadingUnits);
            let bus = BusSettings { devices: findings.devices.clone(), ..search.bus(round.format) };
            findings.snapshots = dump::read_once(vec![bus]).await;
            break;
        }
    }
    Ok(())
}

/// Asks each address at one of the line's settings. `later` is the time that the other rounds would take.
async fn walk(
    prober: &mut Prober,
    round: &Round,
    later: Duration,
    findings: &mut Findings,
    tell: &mut impl FnMut(Progress<'_>),
) -> Result<(), PortError> {
    let format = round.format;
    for (done, knock) in round.knocks.iter().enumerate() {
        let is_alive = findings.format.is_some();
        if !is_alive && !knock.is_likely {
            break;
        }
        let ahead = round.knocks.iter().skip(done).filter(|knock| is_alive || knock.is_likely);
        let left =
            ahead.map(|knock| knock.silent_time).sum::<Duration>() + if is_alive { Duration::ZERO } else { later };
        let address = knock.slave.address;
        tell(Progress::Asking { format, address, left });

        let Some(slave) = prober.knock(knock.slave.clone()).await? else { continue };
        findings.format = Some(format);
        if let Some(device) = prober.identify(slave).await? {
            tell(Progress::Found(&device));
            findings.devices.push(device);
            findings.devices.sort_by_key(|device| device.address);
        } else {
            tell(Progress::Unknown(address));
            findings.unknown.push(address);
        }
    }
    Ok(())
}
