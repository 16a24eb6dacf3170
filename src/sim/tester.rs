//! A plain master for the simulators' own tests, which waits long enough to break no rule of timing.

use std::time::Duration;

use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    time::{Instant, timeout},
};

use super::{Framing, Handle, Line, Model};
use crate::bus::{Connector, Port};

/// Stands for the exception code when nothing came.
pub const NO_REPLY: u8 = 0;

pub struct Tester {
    pub line: Line,
    pub device: Handle,
    pub port: Box<dyn Port>,
    /// How long the line must be quiet for a reply to count as complete.
    pub patience: Duration,
    reported: usize,
}

pub fn bytes(hex: &str) -> Vec<u8> {
    hex.split_whitespace().map(|byte| u8::from_str_radix(byte, 16).unwrap()).collect()
}

pub fn frame(slave: u8, function: u8, words: [u16; 2], payload: &[u8]) -> Vec<u8> {
    let mut pdu = vec![function];
    pdu.extend(words.iter().flat_map(|word| word.to_be_bytes()));
    if !payload.is_empty() {
        pdu.push(payload.len() as u8);
        pdu.extend(payload);
    }
    Framing::Rtu.wrap(&[], slave, &pdu)
}

impl Tester {
    pub async fn of(model: &Model, address: u8, options: &str) -> Self {
        let device = model.device(address, options).unwrap();
        Self::on(Line::new(model.format, [device.clone()]), device).await
    }

    pub async fn on(line: Line, device: Handle) -> Self {
        let port = line.open(line.format()).await.unwrap();
        Self { line, device, port, patience: Duration::from_millis(600), reported: 0 }
    }

    /// Every piece that arrives, with how long after the request.
    pub async fn pieces(&mut self, request: &[u8]) -> Vec<(Duration, Vec<u8>)> {
        let (began, mut pieces, mut buffer) = (Instant::now(), Vec::new(), [0; 512]);
        self.port.write_all(request).await.unwrap();
        while let Ok(Ok(count @ 1..)) = timeout(self.patience, self.port.read(&mut buffer)).await {
            pieces.push((began.elapsed(), buffer[..count].to_vec()));
        }
        pieces
    }

    pub async fn exchange(&mut self, request: &[u8]) -> Vec<u8> {
        self.pieces(request).await.into_iter().flat_map(|(_, piece)| piece).collect()
    }

    pub async fn expect(&mut self, request: &str, reply: &str) {
        assert_eq!(self.exchange(&bytes(request)).await, bytes(reply), "the reply to {request}");
    }

    /// The reply's data, or its exception code.
    pub async fn ask(&mut self, function: u8, words: [u16; 2], payload: &[u8]) -> Result<Vec<u8>, u8> {
        match self.exchange(&frame(self.device.address(), function, words, payload)).await.as_slice() {
            [_, 0x80..=0xFF, code, _, _] => Err(*code),
            [_, _, data @ .., _, _] => Ok(data.to_vec()),
            _ => Err(NO_REPLY),
        }
    }

    /// Words, or for functions 01 and 02 octets.
    pub async fn read(&mut self, function: u8, start: u16, count: u16) -> Result<Vec<u16>, u8> {
        let data = self.ask(function, [start, count], &[]).await?;
        let value = |bytes: &[u8]| bytes.iter().fold(0, |value, byte| value << 8 | u16::from(*byte));
        Ok(data[1..].chunks(if function <= 2 { 1 } else { 2 }).map(value).collect())
    }

    /// Function 06.
    pub async fn write(&mut self, address: u16, value: u16) -> Result<(), u8> {
        self.ask(6, [address, value], &[]).await.map(drop)
    }

    /// Function 16.
    pub async fn write_words(&mut self, start: u16, values: &[u16]) -> Result<(), u8> {
        let payload: Vec<_> = values.iter().flat_map(|value| value.to_be_bytes()).collect();
        self.ask(16, [start, values.len() as u16], &payload).await.map(drop)
    }

    /// Function 15, for up to eight coils.
    pub async fn write_bits(&mut self, start: u16, count: u16, bits: u8) -> Result<(), u8> {
        self.ask(15, [start, count], &[bits]).await.map(drop)
    }

    /// The rules broken since the last call.
    pub fn broken(&mut self) -> Vec<&'static str> {
        let rules: Vec<_> = self.line.violations().iter().skip(self.reported).map(|broken| broken.rule).collect();
        self.reported += rules.len();
        rules
    }

    #[track_caller]
    pub fn broke_nothing(&self) {
        assert_eq!(self.line.violations()[self.reported..], []);
    }
}
