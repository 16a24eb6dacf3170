//! Finds frames in whatever a line delivers. Pure: bytes in, findings out.
//!
//! Frames end by length, never by silence, because USB adapters and gateways deliver them in pieces.

use super::frame::{CRC, EXCEPTION, Frame, Framing, Shape};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Found {
    /// A whole reply from anyone, to anything.
    Frame(Frame),
    /// The first copy of the request: an echo, or a reply that equals its request.
    Mirror,
    /// Something that starts like the awaited reply and is as long, with a bad CRC. Its bytes count as noise too.
    Damaged,
    /// So many bytes that belong to no frame.
    Noise(usize),
}

/// The reply that a request calls for.
#[derive(Clone, Copy, Debug)]
pub struct Awaited {
    pub address: u8,
    /// Address 0 will do as well.
    pub or_zero: bool,
    pub shape: Shape,
}

impl Awaited {
    pub fn comes_from(self, address: u8) -> bool {
        address == self.address || (self.or_zero && address == 0)
    }
}

/// What a run of bytes starts with.
enum Start {
    Mirror,
    Frame(Frame, usize),
    /// Too short to tell.
    Partial {
        awaited: bool,
    },
    Invalid {
        awaited: bool,
    },
}

/// Between calls it holds less than one frame.
pub struct Scanner {
    framing: Framing,
    pending: Vec<u8>,
    /// The request, until its first copy has been seen.
    sent: Vec<u8>,
    awaited: Option<Awaited>,
}

impl Scanner {
    pub fn new(framing: Framing) -> Self {
        Self { framing, pending: Vec::new(), sent: Vec::new(), awaited: None }
    }

    /// Starts afresh: nothing that began before a request can be its reply.
    pub fn expect(&mut self, sent: Vec<u8>, awaited: Awaited) {
        self.pending.clear();
        self.sent = sent;
        self.awaited = Some(awaited);
    }

    /// How many bytes may yet turn out to start a frame.
    pub fn pending(&self) -> usize {
        self.pending.len()
    }

    pub fn push(&mut self, bytes: &[u8]) -> Vec<Found> {
        self.pending.extend(bytes);
        self.scan(false)
    }

    /// Gives up waiting for the rest of a frame, and finds what was held back behind it.
    pub fn finish(&mut self) -> Vec<Found> {
        self.scan(true)
    }

    fn scan(&mut self, finishing: bool) -> Vec<Found> {
        let mut found = Vec::new();
        let mut at = 0;
        while let Some(rest @ [_, ..]) = self.pending.get(at..) {
            match self.start_of(rest, finishing) {
                Start::Mirror => {
                    at += std::mem::take(&mut self.sent).len();
                    found.push(Found::Mirror);
                }
                Start::Frame(frame, length) => {
                    at += length;
                    found.push(Found::Frame(frame));
                }
                Start::Partial { awaited } if !finishing && (awaited || !self.hides_reply(rest)) => break,
                start => {
                    at += 1;
                    if matches!(start, Start::Invalid { awaited: true }) {
                        found.push(Found::Damaged);
                    }
                    match found.last_mut() {
                        Some(Found::Noise(count)) => *count += 1,
                        _ => found.push(Found::Noise(1)),
                    }
                }
            }
        }
        self.pending.drain(..at);
        found
    }

    /// Noise can look like the head of a long frame, and must not hold up a whole reply behind it.
    fn hides_reply(&self, bytes: &[u8]) -> bool {
        // Modbus TCP has no CRC that could tell a frame from another frame's data.
        let Some(awaited) = self.awaited.filter(|_| self.framing == Framing::Rtu) else { return false };
        (1..bytes.len())
            .filter_map(|at| bytes.get(at..))
            .filter(|rest| rest.first().is_some_and(|&address| awaited.comes_from(address)))
            .any(|rest| matches!(self.start_of(rest, false), Start::Mirror | Start::Frame(..)))
    }

    fn start_of(&self, bytes: &[u8], finishing: bool) -> Start {
        if !self.sent.is_empty() && bytes.starts_with(&self.sent) {
            return Start::Mirror;
        }
        // The head of an echo can have a valid CRC of its own.
        if !finishing && self.sent.starts_with(bytes) {
            return Start::Partial { awaited: true };
        }
        match self.framing {
            Framing::Rtu => self.start_of_rtu(bytes),
            Framing::Tcp => start_of_tcp(bytes),
        }
    }

    fn start_of_rtu(&self, bytes: &[u8]) -> Start {
        let &[address, function, first, ..] = bytes else { return Start::Partial { awaited: false } };
        let Some(length) = reply_length(function, first) else { return Start::Invalid { awaited: false } };
        let awaited = self.awaited.is_some_and(|awaited| {
            let Awaited { shape, .. } = awaited;
            let fits = function == shape.function | EXCEPTION || shape == Shape { function, length };
            fits && awaited.comes_from(address)
        });
        match bytes.get(..length + 3) {
            None => Start::Partial { awaited },
            // The CRC of a frame, its own CRC included, is 0.
            Some(whole @ [_, pdu @ .., _, _]) if CRC.checksum(whole) == 0 => {
                Start::Frame(Frame { id: 0, address, pdu: pdu.to_vec() }, whole.len())
            }
            Some(_) => Start::Invalid { awaited },
        }
    }
}

fn start_of_tcp(bytes: &[u8]) -> Start {
    match *bytes {
        [id_high, id_low, 0, 0, 0, stated, address, function, first, ..] => {
            let Some(length) = reply_length(function, first).filter(|length| length + 1 == usize::from(stated)) else {
                return Start::Invalid { awaited: false };
            };
            let id = u16::from_be_bytes([id_high, id_low]);
            match bytes.get(7..7 + length) {
                Some(pdu) => Start::Frame(Frame { id, address, pdu: pdu.to_vec() }, 7 + length),
                None => Start::Partial { awaited: false },
            }
        }
        _ if bytes.len() < 9 => Start::Partial { awaited: false },
        _ => Start::Invalid { awaited: false },
    }
}

/// The length of a reply's PDU from its first two bytes, for the functions that we use.
fn reply_length(function: u8, first: u8) -> Option<usize> {
    match function {
        0x01..=0x04 if first <= 250 => Some(2 + usize::from(first)),
        0x05 | 0x06 | 0x08 | 0x0F | 0x10 => Some(5),
        0x81..=0x86 | 0x88 | 0x8F | 0x90 => Some(2),
        _ => None,
    }
}

/// The first bytes choose the request and the size of the pieces; the rest is what the line delivers.
#[cfg(fuzzing)]
pub fn fuzz(input: &[u8]) {
    let &[flags, address, function, length, piece, echoed, ref bytes @ ..] = input else { return };
    let mut scanner = Scanner::new(if flags & 1 == 0 { Framing::Rtu } else { Framing::Tcp });
    let (sent, bytes) = bytes.split_at(bytes.len().min(usize::from(echoed % 16)));
    let shape = Shape { function, length: length.into() };
    scanner.expect(sent.to_vec(), Awaited { address, or_zero: flags & 2 != 0, shape });
    for piece in bytes.chunks(usize::from(piece) + 1) {
        scanner.push(piece);
        assert!(scanner.pending() < 260);
    }
    scanner.finish();
    assert_eq!(scanner.pending(), 0);
}
