//! Turns a line's troubles into a few log lines that say what to try.

use std::{io, time::Duration};

use tokio::time::Instant;
use tracing::{info, warn};

use super::{Endpoint, LineFormat, LineSettings, Slave, reception::Fault};
use crate::repeats::{Repeats, Report};

/// After so many failures with no reply from anyone, the whole line is at fault.
const DEAD_LINE: u32 = 3;
/// Lost replies have stopped when there has been none for this long.
const CALM: Duration = Duration::from_secs(300);

pub struct Diagnosis {
    bus: String,
    endpoint: Endpoint,
    format: LineFormat,
    /// A new cause is news, even while the port stays closed.
    last_open_error: Option<io::ErrorKind>,
    failures_in_a_row: u32,
    garbage_in_a_row: u32,
    answered_since_open: bool,
    last_fault: Instant,
    echo_noted: bool,
    unopened: Repeats,
    lost: Repeats,
    stuck: Repeats,
    silent: Repeats,
    garbled: Repeats,
    spoiled: Repeats,
    address_zero: Repeats,
}

impl Diagnosis {
    pub fn new(settings: &LineSettings) -> Self {
        Self {
            bus: settings.name.clone(),
            endpoint: settings.endpoint.clone(),
            format: settings.format,
            last_open_error: None,
            failures_in_a_row: 0,
            garbage_in_a_row: 0,
            answered_since_open: false,
            last_fault: Instant::now(),
            echo_noted: false,
            unopened: Repeats::default(),
            lost: Repeats::default(),
            stuck: Repeats::default(),
            silent: Repeats::default(),
            garbled: Repeats::default(),
            spoiled: Repeats::default(),
            address_zero: Repeats::default(),
        }
    }

    /// Returns the problem in a few words.
    pub fn cannot_open(&mut self, error: &io::Error) -> String {
        let problem = format!("cannot open {}: {error}", self.endpoint);
        let new_cause = self.last_open_error.replace(error.kind()) != Some(error.kind());
        let report = self.unopened.failed(Instant::now());
        // A network's errors can alternate for ever.
        let report = if new_cause && self.is_serial() { Some(Report::First) } else { report };
        self.warn(report, &problem, self.opening_advice(error.kind()));
        problem
    }

    pub fn opened(&mut self) {
        self.answered_since_open = false;
        if let Some(tally) = self.unopened.recovered(Instant::now()) {
            info!(bus = self.bus, "{} is open, after failing {tally}", self.endpoint);
        }
    }

    /// Returns the problem in a few words.
    pub fn lost(&mut self, error: &io::Error) -> String {
        let problem = format!("lost {}: {error}", self.endpoint);
        let advice = match (self.is_serial(), self.answered_since_open) {
            (true, _) => "Check the adapter's plug and power. The port is opened again when it is back.".to_owned(),
            (false, true) => "The gateway may have restarted. Connecting again.".to_owned(),
            (false, false) => format!("The gateway may allow only one client.{}", self.protocol_advice()),
        };
        let report = self.lost.failed(Instant::now());
        self.warn(report, &problem, &advice);
        problem
    }

    pub fn stuck(&mut self) {
        let report = self.stuck.failed(Instant::now());
        self.warn(report, &format!("no usable replies from {}", self.endpoint), "Trying a new connection.");
    }

    pub fn echoes(&mut self) {
        if !std::mem::replace(&mut self.echo_noted, true) {
            info!(bus = self.bus, "{} echoes what is sent; the echo is skipped", self.endpoint);
        }
    }

    pub fn answered(&mut self) {
        let now = Instant::now();
        self.failures_in_a_row = 0;
        self.garbage_in_a_row = 0;
        self.answered_since_open = true;
        let outages = [&mut self.silent, &mut self.garbled, &mut self.lost, &mut self.stuck];
        if let Some(tally) = outages.into_iter().filter_map(|outage| outage.recovered(now)).max_by_key(|t| t.count) {
            info!(bus = self.bus, "{} works again, after failing {tally}", self.endpoint);
        }
        if now - self.last_fault >= CALM
            && let Some(tally) = self.spoiled.recovered(now)
        {
            info!(bus = self.bus, "replies are no longer lost, after {tally}");
        }
    }

    pub fn failed(&mut self, slave: &Slave, fault: Fault) {
        let now = Instant::now();
        self.last_fault = now;
        if fault == Fault::AddressZero {
            let report = self.address_zero.failed(now);
            let problem = format!("a request to address {} was answered from address 0", slave.address);
            let advice = slave.zero_reply_advice.unwrap_or("Check that the right driver is set for this device.");
            return self.warn(report, &problem, advice);
        }
        self.failures_in_a_row = self.failures_in_a_row.saturating_add(1);
        if matches!(fault, Fault::Garbage | Fault::Crc) {
            self.garbage_in_a_row = self.garbage_in_a_row.saturating_add(1);
        }
        if self.garbage_in_a_row >= DEAD_LINE {
            self.report_garbage(now);
        } else if self.failures_in_a_row >= DEAD_LINE && fault == Fault::Timeout {
            self.report_silence(now);
        } else {
            let report = self.spoiled.failed(now);
            let (what, advice) = explain(fault);
            self.warn(report, &format!("address {}: {what}", slave.address), advice);
        }
    }

    fn report_garbage(&mut self, now: Instant) {
        let report = self.garbled.failed(now);
        let advice = format!(
            "Check that the baud rate and parity of every device are {}, that wires A and B are not swapped, and that \
             no other master or second device with this address is on the line.{}",
            self.format,
            self.protocol_advice()
        );
        self.warn(report, &format!("only garbage comes from {}", self.endpoint), &advice);
    }

    fn report_silence(&mut self, now: Instant) {
        let report = self.silent.failed(now);
        let advice = format!(
            "Try swapping wires A and B. Check the devices' power and addresses (many read a new address only at \
             power-on), and that their baud rate and parity are {}.{}",
            self.format,
            self.protocol_advice()
        );
        self.warn(report, &format!("nothing answers on {}", self.endpoint), &advice);
    }

    fn is_serial(&self) -> bool {
        matches!(self.endpoint, Endpoint::Serial(_))
    }

    fn protocol_advice(&self) -> String {
        match &self.endpoint {
            Endpoint::Tcp(address) => format!(" If the gateway passes raw RTU frames, use rtu+tcp://{address}."),
            Endpoint::RtuOverTcp(address) => format!(" If the gateway speaks Modbus TCP, use tcp://{address}."),
            Endpoint::Serial(_) | Endpoint::Simulated(_) => String::new(),
        }
    }

    fn opening_advice(&self, cause: io::ErrorKind) -> &'static str {
        match (self.is_serial(), cause) {
            (true, io::ErrorKind::NotFound) => {
                "Check that the adapter is plugged in, and look for its name in /dev/serial/by-id. A container needs \
                 the device passed in."
            }
            (true, io::ErrorKind::PermissionDenied) => {
                "This user needs permission on the port: add it to the port's group, usually dialout or uucp."
            }
            (true, io::ErrorKind::ResourceBusy) => {
                "Another program holds the port, such as a second bridge or ModemManager, or another bus \
                 has it under another name: fuser shows which."
            }
            (true, _) => "Check that this is a serial port, and that a container or service is allowed to use it.",
            (false, io::ErrorKind::ConnectionRefused) => {
                "Check the port number, that the gateway is set up as a TCP server, and that no other client holds it."
            }
            (false, _) => "Check the host name, and that the gateway is powered and on the network.",
        }
    }

    fn warn(&self, report: Option<Report>, problem: &str, advice: &str) {
        match report {
            Some(Report::First) => warn!(bus = self.bus, "{problem}. {advice}"),
            Some(Report::Again(tally)) => warn!(bus = self.bus, "{problem} (this or the like {tally})"),
            None => {}
        }
    }
}

fn explain(fault: Fault) -> (&'static str, &'static str) {
    match fault {
        Fault::Timeout => (
            "no reply in time",
            "If it keeps happening, check that device's power and wiring, or raise `timeout` or `gap`.",
        ),
        Fault::Garbage | Fault::Crc => (
            "a damaged reply",
            "If it keeps happening, check the termination, and that the cable is a twisted pair away from mains wiring.",
        ),
        Fault::Foreign | Fault::Mismatch | Fault::AddressZero => (
            "a reply that belongs to another request",
            "If it keeps happening, raise `timeout`, and check that no other master uses the line.",
        ),
        Fault::Gateway => (
            "the gateway got no reply",
            "Check the device's address and wires A and B, and the baud rate and parity that are set in the gateway.",
        ),
    }
}
