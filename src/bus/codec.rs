//! Turns requests into PDUs, and PDUs into values, with tokio-modbus.
//!
//! The crate knows how each function is encoded. Framing, timing and matching a reply to its request are ours, because
//! its client keeps no silence, has no time-out, takes an adapter's echo for a reply, and returns a late reply as the
//! answer to the next request. So it never sees the port.

use std::borrow::Cow;

use futures_util::FutureExt;
use tokio::{io::AsyncReadExt, task::unconstrained};
use tokio_modbus::{
    Response,
    bytes::Bytes,
    client::{Client, rtu},
};

use super::{Request, Span, Table};

const LONGEST_FRAME: usize = 256;
const DIAGNOSTICS: u8 = 0x08;

/// The PDU of `request`, unless Modbus has no room for it.
pub fn encode(request: &Request) -> Option<Vec<u8>> {
    match request.read() {
        // Nearly every request is such a read, and setting up the crate's client for each is 4 % of a large site's CPU.
        Some(Span { table, start, count }) if table != Table::Diagnostic => {
            let function = to_modbus(request).function_code().value();
            Some([&[function][..], &start.to_be_bytes(), &count.to_be_bytes()].concat())
        }
        _ => encode_with_client(request),
    }
}

fn encode_with_client(request: &Request) -> Option<Vec<u8>> {
    // The crate's encoder is private, so its client writes to memory. With nothing to read, it then gives up at once.
    let (sink, mut written) = tokio::io::duplex(LONGEST_FRAME);
    let mut client = rtu::attach(tokio::io::join(tokio::io::empty(), sink));
    // Memory is always ready, provided that tokio does not ask the task to yield.
    unconstrained(client.call(to_modbus(request))).now_or_never();
    drop(client);

    let mut frame = Vec::new();
    unconstrained(written.read_to_end(&mut frame)).now_or_never()?.ok()?;
    match frame.as_slice() {
        [_address, pdu @ .., _crc_low, _crc_high] => Some(pdu.to_vec()),
        _ => None,
    }
}

/// The values in the PDU of a reply to `request`: one for each address of a read, and none for a write.
pub fn decode(request: &Request, pdu: &[u8]) -> Option<Vec<u16>> {
    let response = Response::try_from(Bytes::copy_from_slice(pdu)).ok()?;
    let Some(span) = request.read() else { return Some(Vec::new()) };
    match response {
        Response::ReadHoldingRegisters(words) | Response::ReadInputRegisters(words) => Some(words),
        // Bits come in whole bytes, so the last few may be padding.
        Response::ReadCoils(bits) | Response::ReadDiscreteInputs(bits) => {
            Some(bits.into_iter().take(span.count.into()).map(u16::from).collect())
        }
        // The sub-function, and then its one word.
        Response::Custom(DIAGNOSTICS, data) => Some(vec![u16::from_be_bytes(*data.last_chunk()?)]),
        _ => None,
    }
}

fn to_modbus(request: &Request) -> tokio_modbus::Request<'_> {
    use tokio_modbus::Request as Modbus;
    match *request {
        Request::Read(Span { table, start, count }) => match table {
            Table::Coil => Modbus::ReadCoils(start, count),
            Table::Discrete => Modbus::ReadDiscreteInputs(start, count),
            Table::Holding => Modbus::ReadHoldingRegisters(start, count),
            Table::Input => Modbus::ReadInputRegisters(start, count),
            Table::Diagnostic => Modbus::Custom(DIAGNOSTICS, Cow::Owned([start.to_be_bytes(), [0, 0]].concat())),
        },
        Request::WriteCoil { address, value } => Modbus::WriteSingleCoil(address, value),
        Request::WriteRegister { address, value } => Modbus::WriteSingleRegister(address, value),
        Request::WriteCoils { start, ref values } => Modbus::WriteMultipleCoils(start, Cow::Borrowed(values)),
        Request::WriteRegisters { start, ref values } => Modbus::WriteMultipleRegisters(start, Cow::Borrowed(values)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_read_is_encoded_as_the_crate_does_it() {
        for table in [Table::Coil, Table::Discrete, Table::Holding, Table::Input] {
            let request = Request::Read(Span::new(table, 0x1234, 125));
            assert_eq!(encode(&request).unwrap(), encode_with_client(&request).unwrap());
        }
    }
}
