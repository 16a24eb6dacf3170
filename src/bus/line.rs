//! The master's end of one line.

use std::{
    collections::BTreeMap,
    sync::Arc,
    time::{Duration, SystemTime},
};

use parking_lot::Mutex;

use super::{Failure, LineSettings, Request, Slave};

/// One transaction, kept for people to look at.
#[derive(Clone, Debug)]
pub struct Exchange {
    pub at: SystemTime,
    pub slave: u8,
    pub request: Request,
    pub reply: Result<Vec<u16>, Failure>,
    pub took: Duration,
}

/// A line's running figures.
#[derive(Clone, Debug, Default)]
pub struct LineStats {
    pub connected: bool,
    /// Why the port is not open.
    pub problem: Option<String>,
    pub transactions: u64,
    /// Counts by kind, such as `timeout` or `crc`.
    pub errors: BTreeMap<&'static str, u64>,
    /// How long the line has been in use, required silences included.
    pub busy: Duration,
    /// The latest transactions, oldest first.
    pub recent: std::collections::VecDeque<Exchange>,
}

/// Owns a port, and runs one transaction at a time on it.
pub struct Line {
    stats: Arc<Mutex<LineStats>>,
}

impl Line {
    /// Opens nothing yet.
    pub fn new(_settings: LineSettings) -> Self {
        Self { stats: Arc::default() }
    }

    pub fn stats(&self) -> Arc<Mutex<LineStats>> {
        Arc::clone(&self.stats)
    }

    /// Waits until a request may be sent: the port is open and the required silence has passed.
    ///
    /// With a closed port this waits out the back-off, tries once, and gives `PortClosed` if that fails.
    pub async fn ready(&mut self) -> Result<(), Failure> {
        Err(Failure::PortClosed)
    }

    /// Sends `request`, after a fence if the slave needs one. A read gives one value per address (bits as 0 or 1),
    /// a write none. Not cancel-safe.
    pub async fn transact(&mut self, _slave: &Slave, _request: &Request) -> Result<Vec<u16>, Failure> {
        Err(Failure::PortClosed)
    }

    /// Asks whether an offline slave is back, with one fence at the normal time-out.
    pub async fn probe(&mut self, _slave: &Slave) -> Result<(), Failure> {
        Err(Failure::PortClosed)
    }
}
