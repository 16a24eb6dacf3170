//! Modbus as a slave sees it, written apart from the master's codec.

use crc::{CRC_16_MODBUS, Crc};
use serde::Serialize;

use crate::bus::Table;

static CRC: Crc<u16> = Crc::<u16>::new(&CRC_16_MODBUS);

/// A request. For function 08, `start` is the sub-function and `values` its data.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Query {
    pub slave: u8,
    pub function: u8,
    pub start: u16,
    pub count: u16,
    /// What a write carries, with coils as 0 or 1.
    pub values: Vec<u16>,
    /// Its count, byte count and data disagree, or it runs past the last address.
    #[serde(skip)]
    pub malformed: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Answer {
    /// One value per address, with bits as 0 or 1.
    Values(Vec<u16>),
    Written,
    /// The bytes that follow the function code.
    Raw(Vec<u8>),
    Exception(u8),
    Silence,
}

impl Query {
    pub(super) fn decode(slave: u8, function: u8, data: &[u8]) -> Self {
        let word = |at: usize| data.get(at..at + 2).map(|pair| u16::from_be_bytes([pair[0], pair[1]]));
        let (start, second) = (word(0).unwrap_or(0), word(2).unwrap_or(0));
        let payload = data.get(5..).unwrap_or_default();
        let carries = |bytes: usize| payload.len() == bytes && data.get(4).map(|&n| usize::from(n)) == Some(bytes);
        let (count, values, sound) = match function {
            1..=4 => (second, Vec::new(), data.len() == 4),
            5 => (1, vec![u16::from(second != 0)], data.len() == 4 && matches!(second, 0 | 0xFF00)),
            6 | 8 => (1, vec![second], data.len() == 4),
            15 => {
                let bits = payload.iter().flat_map(|byte| (0..8).map(move |bit| u16::from(byte >> bit & 1)));
                (second, bits.take(second.into()).collect(), carries(usize::from(second).div_ceil(8)))
            }
            16 => {
                let words = (0..payload.len() / 2).filter_map(|index| word(5 + 2 * index));
                (second, words.collect(), carries(usize::from(second) * 2))
            }
            _ => (1, Vec::new(), true),
        };
        let malformed = !sound || count == 0 || start.checked_add(count - 1).is_none();
        Self { slave, function, start, count, values, malformed }
    }

    pub fn is_write(&self) -> bool {
        matches!(self.function, 5 | 6 | 15 | 16)
    }

    pub fn table(&self) -> Table {
        match self.function {
            1 | 5 | 15 => Table::Coil,
            2 => Table::Discrete,
            4 => Table::Input,
            8 => Table::Diagnostic,
            _ => Table::Holding,
        }
    }

    pub fn last(&self) -> u16 {
        self.start.saturating_add(self.count.saturating_sub(1))
    }

    /// A write's addresses, each with its value.
    pub fn written(&self) -> impl Iterator<Item = (u16, u16)> {
        (self.start..=self.last()).zip(self.values.iter().copied())
    }

    /// Answers a read from `peek`, or with exception `refusal` if any address has no value.
    pub fn read(&self, refusal: u8, peek: impl Fn(Table, u16) -> Option<u16>) -> Answer {
        let values: Option<_> = (self.start..=self.last()).map(|address| peek(self.table(), address)).collect();
        values.map_or(Answer::Exception(refusal), Answer::Values)
    }

    /// The reply's function code and data.
    pub(super) fn encode(&self, answer: &Answer) -> Option<Vec<u8>> {
        let mut pdu = vec![self.function];
        match answer {
            Answer::Silence => return None,
            Answer::Exception(code) => return Some(vec![self.function | 0x80, *code]),
            Answer::Raw(bytes) => pdu.extend(bytes),
            Answer::Written => {
                let value = self.values.first().copied().unwrap_or(0);
                let second = match self.function {
                    5 => 0xFF00 * value,
                    6 => value,
                    _ => self.count,
                };
                pdu.extend(self.start.to_be_bytes().into_iter().chain(second.to_be_bytes()));
            }
            Answer::Values(values) => {
                pdu.push(0);
                if self.table().holds_bits() {
                    let pack = |bits: &[u16]| bits.iter().rev().fold(0, |byte, &bit| byte << 1 | u8::from(bit != 0));
                    pdu.extend(values.chunks(8).map(pack));
                } else {
                    pdu.extend(values.iter().flat_map(|value| value.to_be_bytes()));
                }
                pdu[1] = u8::try_from(pdu.len() - 2).ok()?;
            }
        }
        Some(pdu)
    }
}

/// How requests and replies are wrapped on a connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Framing {
    Rtu,
    Tcp,
}

/// One whole request, as it arrived.
pub(super) struct Frame {
    pub bytes: Vec<u8>,
    pub query: Query,
    /// Its length on the RS-485 side.
    pub wire_bytes: usize,
}

pub(super) enum Scan {
    Incomplete,
    Garbage,
    Whole(Frame),
}

impl Framing {
    /// Looks for a request at the start of `input`.
    pub(super) fn scan(self, input: &[u8]) -> Scan {
        let (length, header, trailer) = match (self, input) {
            (Self::Tcp, [_, _, 0, 0, 0, length @ 2..=254, ..]) => (6 + usize::from(*length), 6, 0),
            (Self::Tcp, [_, _, _, _, _, _, ..]) => return Scan::Garbage,
            (Self::Rtu, [_, 1..=6 | 8, ..]) => (8, 0, 2),
            (Self::Rtu, [_, 15 | 16, _, _, _, _, bytes, ..]) => (9 + usize::from(*bytes), 0, 2),
            (Self::Tcp, _) | (Self::Rtu, [_, 15 | 16, ..]) => return Scan::Incomplete,
            // Only its CRC tells where a request of any other function ends.
            (Self::Rtu, _) => match (4..=input.len()).find(|&end| CRC.checksum(&input[..end]) == 0) {
                Some(end) => (end, 0, 2),
                None if input.len() < 256 => return Scan::Incomplete,
                None => return Scan::Garbage,
            },
        };
        let Some(bytes) = input.get(..length) else { return Scan::Incomplete };
        match &bytes[header..length - trailer] {
            [slave, function, data @ ..] if self == Self::Tcp || CRC.checksum(bytes) == 0 => {
                let query = Query::decode(*slave, *function, data);
                Scan::Whole(Frame { bytes: bytes.to_vec(), query, wire_bytes: data.len() + 4 })
            }
            _ => Scan::Garbage,
        }
    }

    /// Wraps `pdu` as the reply to the frame `request`.
    pub(super) fn wrap(self, request: &[u8], slave: u8, pdu: &[u8]) -> Vec<u8> {
        let mut frame = Vec::with_capacity(pdu.len() + 7);
        if self == Self::Tcp {
            frame.extend(request.iter().take(4));
            frame.extend((pdu.len() as u16 + 1).to_be_bytes());
        }
        frame.push(slave);
        frame.extend(pdu);
        if self == Self::Rtu {
            frame.extend(CRC.checksum(&frame).to_le_bytes());
        }
        frame
    }
}
