//! What can be asked of a slave, and how asking can fail.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

/// One of a slave's address spaces.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Table {
    /// Function 01.
    Coil,
    /// Function 02.
    Discrete,
    /// Function 03.
    Holding,
    /// Function 04.
    Input,
    /// Function 08: the address is a sub-function that returns one word.
    Diagnostic,
}

impl Table {
    pub fn holds_bits(self) -> bool {
        matches!(self, Self::Coil | Self::Discrete)
    }
}

/// Consecutive wire addresses in one table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Span {
    pub table: Table,
    pub start: u16,
    pub count: u16,
}

impl Span {
    pub const fn new(table: Table, start: u16, count: u16) -> Self {
        Self { table, start, count }
    }

    pub fn last(self) -> u16 {
        self.start.saturating_add(self.count.saturating_sub(1))
    }

    pub fn addresses(self) -> RangeInclusive<u16> {
        self.start..=self.last()
    }

    pub fn overlaps(self, other: Self) -> bool {
        self.table == other.table && self.start <= other.last() && other.start <= self.last()
    }

    pub fn covers(self, other: Self) -> bool {
        self.table == other.table && self.start <= other.start && other.last() <= self.last()
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Request {
    Read(Span),
    /// Function 05.
    WriteCoil {
        address: u16,
        value: bool,
    },
    /// Function 06.
    WriteRegister {
        address: u16,
        value: u16,
    },
    /// Function 15.
    WriteCoils {
        start: u16,
        values: Vec<bool>,
    },
    /// Function 16.
    WriteRegisters {
        start: u16,
        values: Vec<u16>,
    },
}

impl Request {
    /// What this reads, unless it is a write.
    pub fn read(&self) -> Option<Span> {
        match self {
            Self::Read(span) => Some(*span),
            _ => None,
        }
    }
}

/// Why a request has no answer, sorted by what the caller may assume.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Failure {
    /// The port is not open. The request was not sent.
    #[error("the port is not open")]
    PortClosed,
    /// The slave has not answered the fence since its last failure. The request was not sent.
    #[error("the device does not answer")]
    NotSent,
    /// The slave has answered a fence, but another must pass first, and did not. The request was not sent.
    #[error("the device's replies are out of step")]
    OutOfStep,
    /// The request was sent, and no reply that can be trusted came. A write may have landed.
    #[error("no valid reply")]
    NoReply,
    /// The slave answered this very request with an exception code.
    #[error("exception {0:02}")]
    Exception(u8),
}

impl Failure {
    /// Whether the request never reached the line, so that even a write is safe to try again.
    pub fn is_unsent(self) -> bool {
        matches!(self, Self::PortClosed | Self::NotSent | Self::OutOfStep)
    }
}
