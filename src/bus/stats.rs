//! A line's figures, for the health topic, the metrics and the web page.

use std::{
    collections::{BTreeMap, VecDeque},
    time::{Duration, SystemTime},
};

use super::{Failure, Request};

const KEPT_EXCHANGES: usize = 32;
const EXCEPTION: &str = "exception";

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
    /// Requests put on the wire, fences and second readings included.
    pub transactions: u64,
    /// Counts by kind: `timeout`, `crc`, `garbage`, `mismatch`, `foreign`, `address_zero`, `gateway`, `exception`,
    /// `stray` and `port`.
    pub errors: BTreeMap<&'static str, u64>,
    /// How long the line has been in use, required silences included.
    pub busy: Duration,
    /// The latest transactions, oldest first.
    pub recent: VecDeque<Exchange>,
}

impl LineStats {
    /// The errors but for exceptions, which a sound line carries too: a gateway may answer so for each empty address.
    pub fn faults(&self) -> impl Iterator<Item = (&'static str, u64)> {
        self.errors.iter().filter(|(kind, _)| **kind != EXCEPTION).map(|(kind, count)| (*kind, *count))
    }

    pub fn exceptions(&self) -> u64 {
        self.errors.get(EXCEPTION).copied().unwrap_or_default()
    }

    pub(super) fn count_error(&mut self, kind: &'static str) {
        *self.errors.entry(kind).or_default() += 1;
    }

    pub(super) fn record(&mut self, exchange: Exchange, silence: Duration) {
        self.transactions += 1;
        self.busy += exchange.took + silence;
        if self.recent.len() == KEPT_EXCHANGES {
            self.recent.pop_front();
        }
        self.recent.push_back(exchange);
    }
}
