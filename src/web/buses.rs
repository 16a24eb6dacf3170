//! A bus as the API shows it, with its latest frames in words.

use std::{
    collections::BTreeMap,
    sync::Arc,
    time::{Duration, SystemTime, UNIX_EPOCH},
};

use serde::Serialize;

use crate::{
    bus::{DeviceStats, ErrorKind, Exchange, Failure, Request, Span, Table, exception_meaning},
    engine::{BusHealth, BusSettings, Engine},
    problems::Problem,
};

#[derive(Serialize)]
pub struct Bus {
    name: Arc<str>,
    port: String,
    /// `None` only while a reload takes the bus away.
    settings: Option<Settings>,
    connected: bool,
    problem: Option<String>,
    problems: Vec<Problem>,
    devices: usize,
    devices_online: usize,
    sweep_ms: Option<u128>,
    load: f64,
    transactions: u64,
    /// By kind, without the exceptions.
    errors: BTreeMap<ErrorKind, u64>,
    /// Each of those kinds in words.
    error_explanations: BTreeMap<ErrorKind, &'static str>,
    exceptions: u64,
    /// Newest first.
    frames: Vec<Frame>,
    /// The latest that got no reply, newest first.
    failed_frames: Vec<Frame>,
    device_figures: Vec<DeviceFigures>,
}

impl Bus {
    pub fn new(health: BusHealth, engine: &Engine) -> Self {
        let BusHealth { name, port, devices, devices_online, sweep, load, line, problems, .. } = health;
        let driver = |address| engine.unit_at(&name, address, 0).map(|unit| unit.driver());
        let figures = line.devices.iter().map(|(address, stats)| DeviceFigures::new(*address, driver(*address), stats));
        Self {
            device_figures: figures.collect(),
            settings: engine.bus(&name).as_ref().map(Settings::from),
            name,
            port,
            connected: line.connected,
            problem: line.problem.clone(),
            problems,
            devices,
            devices_online,
            sweep_ms: sweep.as_ref().map(Duration::as_millis),
            load,
            transactions: line.transactions,
            errors: line.faults().collect(),
            error_explanations: line.faults().map(|(kind, _)| (kind, kind.meaning())).collect(),
            exceptions: line.exceptions(),
            frames: line.recent.iter().rev().map(Frame::from).collect(),
            failed_frames: line.failed.iter().rev().map(Frame::from).collect(),
        }
    }
}

#[derive(Serialize)]
struct Settings {
    baud: u32,
    parity: &'static str,
    stop_bits: u8,
    poll_interval_ms: u128,
    read_only: bool,
}

impl From<&BusSettings> for Settings {
    fn from(bus: &BusSettings) -> Self {
        let format = bus.line.format;
        Self {
            baud: format.baud,
            parity: format.parity.name(),
            stop_bits: format.stop_bits,
            poll_interval_ms: bus.poll_interval.as_millis(),
            read_only: bus.read_only,
        }
    }
}

#[derive(Serialize)]
struct DeviceFigures {
    address: u8,
    /// `None` for an address that the config does not have, such as one that a scan has tried.
    driver: Option<&'static str>,
    /// Up to 100. The next two are counts among these.
    recent_requests: u32,
    recent_failures: u32,
    recent_exceptions: u32,
    last_reply_at_ms: Option<u128>,
    last_reply_took_ms: Option<u128>,
    last_failure_at_ms: Option<u128>,
    last_failure_cause: Option<ErrorKind>,
    timeout_ms: u128,
    gap_ms: Option<u128>,
}

impl DeviceFigures {
    fn new(address: u8, driver: Option<&'static str>, stats: &DeviceStats) -> Self {
        Self {
            address,
            driver,
            recent_requests: stats.recent_requests,
            recent_failures: stats.recent_failures(),
            recent_exceptions: stats.recent_exceptions(),
            last_reply_at_ms: stats.last_reply.map(|(at, _)| since_1970(at)),
            last_reply_took_ms: stats.last_reply.map(|(_, took)| took.as_millis()),
            last_failure_at_ms: stats.last_failure.map(|(at, _)| since_1970(at)),
            last_failure_cause: stats.last_failure.map(|(_, cause)| cause),
            timeout_ms: stats.timeout.as_millis(),
            gap_ms: stats.gap.as_ref().map(Duration::as_millis),
        }
    }
}

fn since_1970(at: SystemTime) -> u128 {
    at.duration_since(UNIX_EPOCH).unwrap_or_default().as_millis()
}

#[derive(Serialize)]
struct Frame {
    /// Since 1970.
    at_ms: u128,
    address: u8,
    request: String,
    /// What was read or written: words in hex, bits as 0 and 1.
    data: String,
    error: Option<String>,
    /// Why no reply came, by its name in `errors`. An exception is a reply.
    cause: Option<ErrorKind>,
    exception: Option<u8>,
    /// The cause or the exception in words.
    explanation: Option<&'static str>,
    took_ms: u128,
}

impl From<&Exchange> for Frame {
    fn from(exchange: &Exchange) -> Self {
        let written = |table, start, values: Vec<u16>| {
            ("Write", Span::new(table, start, values.len().try_into().unwrap_or(u16::MAX)), values)
        };
        let (verb, span, values) = match &exchange.request {
            Request::Read(span) => ("Read", *span, exchange.reply.clone().unwrap_or_default()),
            Request::WriteCoil { address, value } => written(Table::Coil, *address, vec![(*value).into()]),
            Request::WriteCoils { start, values } => {
                written(Table::Coil, *start, values.iter().copied().map(u16::from).collect())
            }
            Request::WriteRegister { address, value } => written(Table::Holding, *address, vec![*value]),
            Request::WriteRegisters { start, values } => written(Table::Holding, *start, values.clone()),
        };
        let exception = match exchange.reply {
            Err(Failure::Exception(code)) => Some(code),
            _ => None,
        };
        Self {
            at_ms: since_1970(exchange.at),
            address: exchange.slave,
            request: format!("{verb} {}", place(span)),
            data: data(span.table, &values),
            error: exchange.reply.as_ref().err().map(ToString::to_string),
            cause: exchange.cause,
            exception,
            explanation: exchange.cause.map(ErrorKind::meaning).or(exception.map(exception_meaning)),
            took_ms: exchange.took.as_millis(),
        }
    }
}

fn place(span: Span) -> String {
    let noun = match span.table {
        Table::Coil => "coil",
        Table::Discrete => "discrete input",
        Table::Holding => "holding register",
        Table::Input => "input register",
        Table::Diagnostic => "diagnostic",
    };
    if span.count == 1 { format!("{noun} {}", span.start) } else { format!("{noun}s {}–{}", span.start, span.last()) }
}

fn data(table: Table, values: &[u16]) -> String {
    // An open page asks for every bus's frames every two seconds, and `format!` takes several times as long.
    let digit = |value: u16| char::from(b"0123456789ABCDEF"[usize::from(value & 0xF)]);
    let mut text = String::with_capacity(5 * values.len());
    for group in values.chunks(if table.holds_bits() { 8 } else { 1 }) {
        for &value in group {
            let shifts: &[u16] = if table.holds_bits() { &[0] } else { &[12, 8, 4, 0] };
            shifts.iter().for_each(|shift| text.push(digit(value >> shift)));
        }
        text.push(' ');
    }
    text.pop();
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shown(request: Request, reply: Result<Vec<u16>, Failure>) -> String {
        let frame =
            Frame::from(&Exchange { at: UNIX_EPOCH, slave: 1, request, reply, cause: None, took: Duration::ZERO });
        format!("{} | {} | {}", frame.request, frame.data, frame.error.unwrap_or_default())
    }

    #[test]
    fn a_frame_says_what_was_asked_and_what_came_of_it() {
        let read = |table, count| Request::Read(Span::new(table, 2000, count));
        assert_eq!(
            shown(read(Table::Input, 2), Ok(vec![0x1001, 240])),
            "Read input registers 2000–2001 | 1001 00F0 | "
        );
        assert_eq!(shown(read(Table::Coil, 9), Ok(vec![1; 9])), "Read coils 2000–2008 | 11111111 1 | ");
        assert_eq!(
            shown(Request::WriteRegister { address: 20, value: 22 }, Err(Failure::Exception(3))),
            "Write holding register 20 | 0016 | exception 03"
        );
    }
}
