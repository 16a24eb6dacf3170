//! A read of a device that the bridge drives, with what the line needs to know to check its reply.

use super::{Failure, Provisional, Span};

#[derive(Clone, Debug)]
pub struct WantedRead {
    pub span: Span,
    /// What was last read there. A reply that says the same changes nothing, whoever it was meant for.
    pub known: Option<Vec<u16>>,
    pub stake: Stake,
    pub room: Room,
}

impl WantedRead {
    /// One that is sent only as it is.
    pub(super) fn raw(span: Span) -> Self {
        Self { span, known: None, stake: Stake::Raw, room: Room::default() }
    }
}

/// What rests on a reading.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stake {
    /// The state that is shown.
    State,
    /// The same, but the device has an open command, which may use the reading too.
    StateAndCommand,
    /// A write or a result.
    Command,
    /// Somebody else's request, which is sent only as it is.
    Raw,
}

/// By how many addresses a read may be widened, and whether parts of it may be read alone.
#[derive(Clone, Copy, Debug, Default)]
pub struct Room {
    pub before: u16,
    pub after: u16,
    /// On both sides together.
    pub total: u16,
    pub may_split: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Reading {
    Fresh(Vec<u16>),
    /// From a gateway's cache. It says nothing new, or there is no way to get past the cache.
    Cached(Vec<u16>),
    /// Only for `Stake::State`. It is for `Line::prove`, which may be called after one more read.
    Provisional(Provisional),
    /// Only a gateway's cache has answered, or a provisional reading was not proven. Ask again in a moment.
    Later,
}

impl Reading {
    /// For a caller that builds a write on it, and tries again after a failure.
    pub fn into_fresh(self) -> Result<Vec<u16>, Failure> {
        if let Self::Fresh(values) = self { Ok(values) } else { Err(Failure::NoReply) }
    }

    /// For a caller that takes what the gateway gives.
    pub fn into_values(self) -> Result<Vec<u16>, Failure> {
        match self {
            Self::Fresh(values) | Self::Cached(values) => Ok(values),
            Self::Provisional(_) | Self::Later => Err(Failure::NoReply),
        }
    }
}
