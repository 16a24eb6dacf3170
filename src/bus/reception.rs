//! Picks the reply to one request out of what the scanner finds, or names what went wrong.

use super::{
    Request, codec,
    frame::Frame,
    scanner::{Awaited, Found},
};

/// Exceptions 0A and 0B come from a gateway that could not reach the slave.
const GATEWAY_EXCEPTIONS: [u8; 2] = [0x0A, 0x0B];

/// A frame that fits the request. Whether it was meant for it is for the fence and the copy check to say.
#[derive(Debug)]
pub struct Reply {
    pub frame: Frame,
    /// The values, or an exception code.
    pub content: Result<Vec<u16>, u8>,
}

/// Why no reply came, from the vaguest sign to the most telling.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fault {
    Timeout,
    /// Bytes that made no frame.
    Garbage,
    /// A frame from another address.
    Foreign,
    /// A frame from the slave with the wrong function, length, content or transaction id.
    Mismatch,
    Crc,
    /// A fitting frame from address 0.
    AddressZero,
    /// A gateway says that the slave did not answer.
    Gateway,
}

impl Fault {
    pub fn kind(self) -> &'static str {
        match self {
            Self::Timeout => "timeout",
            Self::Garbage => "garbage",
            Self::Foreign => "foreign",
            Self::Mismatch => "mismatch",
            Self::Crc => "crc",
            Self::AddressZero => "address_zero",
            Self::Gateway => "gateway",
        }
    }
}

pub struct Reception<'a> {
    request: &'a Request,
    sent: Frame,
    awaited: Awaited,
    pub reply: Option<Reply>,
    pub fault: Fault,
    pub echoed: bool,
    /// Bytes that belonged to no frame.
    pub noise: usize,
    /// Every other frame, in order.
    pub strays: Vec<Frame>,
}

impl<'a> Reception<'a> {
    pub fn new(request: &'a Request, sent: Frame, awaited: Awaited) -> Self {
        Self { request, sent, awaited, reply: None, fault: Fault::Timeout, echoed: false, noise: 0, strays: Vec::new() }
    }

    /// Whether an echo of this request would pass for its reply.
    pub fn is_own_reply(&self) -> bool {
        self.awaited.shape.admits(&self.sent) && codec::decode(self.request, &self.sent).is_some()
    }

    pub fn take(&mut self, found: Found, first_copy_is_echo: bool) {
        match found {
            Found::Mirror if first_copy_is_echo || !self.is_own_reply() => self.echoed = true,
            Found::Mirror => self.take_frame(self.sent.clone()),
            Found::Frame(frame) => self.take_frame(frame),
            Found::Damaged => self.note(Fault::Crc),
            Found::Noise(count) => {
                self.noise += count;
                self.note(Fault::Garbage);
            }
        }
    }

    /// Sets the reply aside, and goes on looking.
    pub fn set_aside(&mut self) {
        self.strays.extend(self.reply.take().map(|reply| reply.frame));
    }

    fn take_frame(&mut self, frame: Frame) {
        let fits = frame.id == self.sent.id && self.awaited.shape.admits(&frame);
        let content = if fits { codec::decode(self.request, &frame) } else { None };
        let fault = match (content, self.awaited.comes_from(frame.address)) {
            (Some(Err(code)), true) if GATEWAY_EXCEPTIONS.contains(&code) => return self.note(Fault::Gateway),
            (Some(content), true) if self.reply.is_none() => return self.reply = Some(Reply { frame, content }),
            (_, true) => Fault::Mismatch,
            (Some(_), false) if frame.address == 0 => Fault::AddressZero,
            (_, false) => Fault::Foreign,
        };
        self.note(fault);
        self.strays.push(frame);
    }

    fn note(&mut self, fault: Fault) {
        self.fault = self.fault.max(fault);
    }
}
