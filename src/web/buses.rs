//! A bus as the API shows it, with its latest frames in words.

use std::{
    collections::BTreeMap,
    sync::Arc,
    time::{Duration, UNIX_EPOCH},
};

use serde::Serialize;

use crate::{
    bus::{Exchange, Request, Span, Table},
    engine::BusHealth,
};

#[derive(Serialize)]
pub struct Bus {
    name: Arc<str>,
    port: String,
    connected: bool,
    problem: Option<String>,
    devices: usize,
    devices_online: usize,
    sweep_ms: Option<u128>,
    load: f64,
    transactions: u64,
    /// By kind, without the exceptions.
    errors: BTreeMap<&'static str, u64>,
    exceptions: u64,
    /// Newest first.
    frames: Vec<Frame>,
}

impl From<BusHealth> for Bus {
    fn from(BusHealth { name, port, devices, devices_online, sweep, load, line }: BusHealth) -> Self {
        Self {
            name,
            port,
            connected: line.connected,
            problem: line.problem.clone(),
            devices,
            devices_online,
            sweep_ms: sweep.as_ref().map(Duration::as_millis),
            load,
            transactions: line.transactions,
            errors: line.faults().collect(),
            exceptions: line.exceptions(),
            frames: line.recent.iter().rev().map(Frame::from).collect(),
        }
    }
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
        Self {
            at_ms: exchange.at.duration_since(UNIX_EPOCH).unwrap_or_default().as_millis(),
            address: exchange.slave,
            request: format!("{verb} {}", place(span)),
            data: data(span.table, &values),
            error: exchange.reply.as_ref().err().map(ToString::to_string),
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
    let groups: Vec<String> = if table.holds_bits() {
        values.chunks(8).map(|bits| bits.iter().map(u16::to_string).collect()).collect()
    } else {
        values.iter().map(|word| format!("{word:04X}")).collect()
    };
    groups.join(" ")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::bus::Failure;

    fn shown(request: Request, reply: Result<Vec<u16>, Failure>) -> String {
        let frame = Frame::from(&Exchange { at: UNIX_EPOCH, slave: 1, request, reply, took: Duration::ZERO });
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
