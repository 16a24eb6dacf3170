//! Encodes and decodes with tokio-modbus.
//!
//! Its client would take a late reply for the next request's, so it never sees the port: each call gets a fresh
//! context over memory, and at most one frame that the scanner has checked.

use std::{borrow::Cow, io::Cursor};

use futures_util::FutureExt;
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite},
    task::unconstrained,
};
use tokio_modbus::{
    Request as Call, Response,
    client::{Client, rtu},
};

use super::{
    Request, Span, Table,
    frame::{Frame, Framing},
};

const LONGEST_FRAME: usize = 256;
const DIAGNOSTICS: u8 = 0x08;

/// The PDU of `request`, unless Modbus has no room for it.
pub fn encode(request: &Request) -> Option<Vec<u8>> {
    let (sink, mut source) = tokio::io::duplex(LONGEST_FRAME);
    // With nothing to read, the call fails once it has written the request.
    call(tokio::io::join(tokio::io::empty(), sink), 0, request);
    let mut bytes = Vec::new();
    unconstrained(source.read_to_end(&mut bytes)).now_or_never()?.ok()?;
    match bytes.as_slice() {
        [_address, pdu @ .., _, _] => Some(pdu.to_vec()),
        _ => None,
    }
}

/// The values in `reply`, or its exception code. `None` if it does not answer `request`.
pub fn decode(request: &Request, reply: &Frame) -> Option<Result<Vec<u16>, u8>> {
    let transport = tokio::io::join(Cursor::new(reply.to_bytes(Framing::Rtu)), tokio::io::sink());
    match call(transport, reply.address, request)?.ok()? {
        Ok(response) => values(request, response).map(Ok),
        Err(exception) => Some(Err(exception.into())),
    }
}

fn call<T>(transport: T, address: u8, request: &Request) -> Option<tokio_modbus::Result<Response>>
where
    T: AsyncRead + AsyncWrite + Unpin + Send + 'static,
{
    let call = match *request {
        Request::Read(Span { table, start, count }) => match table {
            Table::Coil => Call::ReadCoils(start, count),
            Table::Discrete => Call::ReadDiscreteInputs(start, count),
            Table::Holding => Call::ReadHoldingRegisters(start, count),
            Table::Input => Call::ReadInputRegisters(start, count),
            Table::Diagnostic => Call::Custom(DIAGNOSTICS, Cow::Owned([start.to_be_bytes(), [0, 0]].concat())),
        },
        Request::WriteCoil { address, value } => Call::WriteSingleCoil(address, value),
        Request::WriteRegister { address, value } => Call::WriteSingleRegister(address, value),
        Request::WriteCoils { start, ref values } => Call::WriteMultipleCoils(start, Cow::Borrowed(values)),
        Request::WriteRegisters { start, ref values } => Call::WriteMultipleRegisters(start, Cow::Borrowed(values)),
    };
    // Memory is always ready, provided that tokio does not ask the task to yield.
    unconstrained(rtu::attach_slave(transport, tokio_modbus::Slave(address)).call(call)).now_or_never()
}

/// tokio-modbus checks neither a reply's length, nor that a write's reply repeats the write.
fn values(request: &Request, response: Response) -> Option<Vec<u16>> {
    match (request, response) {
        (Request::Read(span), Response::ReadCoils(bits) | Response::ReadDiscreteInputs(bits)) => {
            let count = usize::from(span.count);
            (bits.len().div_ceil(8) == count.div_ceil(8)).then(|| bits.into_iter().take(count).map(u16::from).collect())
        }
        (Request::Read(span), Response::ReadHoldingRegisters(words) | Response::ReadInputRegisters(words)) => {
            (words.len() == usize::from(span.count)).then_some(words)
        }
        (Request::Read(span), Response::Custom(DIAGNOSTICS, data)) => match *data {
            [a, b, high, low] if [a, b] == span.start.to_be_bytes() => Some(vec![u16::from_be_bytes([high, low])]),
            _ => None,
        },
        (&Request::WriteCoil { address, value }, Response::WriteSingleCoil(at, written)) => {
            ((at, written) == (address, value)).then(Vec::new)
        }
        (&Request::WriteRegister { address, value }, Response::WriteSingleRegister(at, written)) => {
            ((at, written) == (address, value)).then(Vec::new)
        }
        (Request::WriteCoils { start, values }, Response::WriteMultipleCoils(at, count)) => {
            ((at, usize::from(count)) == (*start, values.len())).then(Vec::new)
        }
        (Request::WriteRegisters { start, values }, Response::WriteMultipleRegisters(at, count)) => {
            ((at, usize::from(count)) == (*start, values.len())).then(Vec::new)
        }
        _ => None,
    }
}
