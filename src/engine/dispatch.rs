//! Who gets the line next: commands, then polls and jobs in turns, and no lane starves.

use std::time::Duration;

use tokio::time::Instant;

use super::{
    calls::{Calls, Queued},
    device::Device,
    jobs::{JobQueue, QueuedJob},
    poll::Lane,
    task::Devices,
};
use crate::bus::Span;

/// Commands take at most this many transactions in a row while a poll is due.
const COMMANDS_IN_A_ROW: u32 = 15;
/// While units are being found, the sweep gets one part of the time to this many.
const ONE_OFF_SHARE: u32 = 4;
/// But not for so long after a bus has come up. That is enough for a full bus, whose sweep would hardly get round at
/// a fifth of its speed.
const HEAD_START: Duration = Duration::from_secs(15);
/// For each read, so that a slow gateway's first units are shown soon.
const MOST_ONE_OFF_GRANT: Duration = Duration::from_millis(100);
/// While empty slots are tried for the first time, the sweep gets this many parts of the time to their one.
const SWEEP_TO_SEARCH: u32 = 2;
/// That search also waits while the sweep is this late, for at most `LATE_SWEEP_READS` of its reads.
const LATE_SWEEP: Duration = Duration::from_secs(7);
const LATE_SWEEP_READS: u32 = 4;
/// After that, looking for new units takes one part of the time in this many.
const BACKGROUND_SHARE: u32 = 30;
/// The most that the sweep can be owed, so that a long search does not end in a long wait for the next.
const MOST_CREDIT: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Purpose {
    Command,
    OneOff,
    /// The first look at a slot.
    Search,
    Scheduled(Lane),
}

pub(super) enum Work {
    Transaction(Transaction),
    Job(QueuedJob),
}

/// A request for one of the bus's own devices.
pub(super) enum Transaction {
    Call(Queued),
    Read { address: u8, span: Span, purpose: Purpose },
    Probe { address: u8 },
}

impl Transaction {
    pub fn address(&self) -> u8 {
        match self {
            Self::Call(queued) => queued.call().address,
            Self::Read { address, .. } | Self::Probe { address } => *address,
        }
    }
}

#[derive(Default)]
pub(super) struct Dispatch {
    pub jobs: JobQueue,
    commands_in_a_row: u32,
    /// The last poll was a slow read or a probe, so the sweep is next.
    sweep_is_next: bool,
    /// The scheduled reads' share of the time that one-off reads have taken, and how much of it they have used.
    granted: Duration,
    used: Duration,
    head_start_ends: Option<Instant>,
    /// The last one-off read looked at a slot. If the next does too, that slot was empty.
    is_searching: bool,
    scheduled_in_a_row: u32,
    background_at: Option<Instant>,
}

impl Dispatch {
    pub fn next(&mut self, devices: &Devices, calls: &mut Calls, polling: bool, now: Instant) -> Option<Work> {
        self.jobs.end_turn(now);
        let poll_first = self.commands_in_a_row >= COMMANDS_IN_A_ROW;
        if polling
            && poll_first
            && let Some(poll) = self.poll_or_job(devices, now)
        {
            return Some(poll);
        }
        if let Some(transaction) =
            calls.next(devices, now).map(Transaction::Call).or_else(|| command_read(devices, now))
        {
            self.commands_in_a_row = self.commands_in_a_row.saturating_add(1);
            return Some(Work::Transaction(transaction));
        }
        self.commands_in_a_row = 0;
        if polling { self.poll_or_job(devices, now) } else { None }
    }

    /// Accounts for a read that began `at`.
    pub fn spent(&mut self, purpose: Purpose, was_answered: bool, at: Instant, now: Instant) {
        match purpose {
            Purpose::Command => {}
            Purpose::OneOff | Purpose::Search => {
                self.scheduled_in_a_row = 0;
                let was_searching = std::mem::replace(&mut self.is_searching, purpose == Purpose::Search);
                let in_vain = was_searching && self.is_searching;
                let share = if in_vain {
                    (now - at) * SWEEP_TO_SEARCH
                } else if was_answered && Some(now) < self.head_start_ends {
                    Duration::ZERO
                } else {
                    ((now - at) / ONE_OFF_SHARE).min(MOST_ONE_OFF_GRANT)
                };
                self.granted = (self.granted + share).min(self.used + MOST_CREDIT);
            }
            Purpose::Scheduled(lane) => {
                self.scheduled_in_a_row = self.scheduled_in_a_row.saturating_add(1);
                if lane == Lane::Background {
                    self.background_at = Some(at + (now - at) * BACKGROUND_SHARE);
                } else if self.used < self.granted {
                    self.used += now - at;
                }
            }
        }
    }

    /// While a whole bus is coming back, an answered probe gives the sweep no turn, so the next device is probed at once.
    pub fn probed(&mut self, was_answered: bool, now: Instant) {
        if was_answered && Some(now) < self.head_start_ends {
            self.sweep_is_next = false;
        }
    }

    /// When the next scheduled read or probe is due.
    pub fn next_due(&self, devices: &Devices) -> Option<Instant> {
        let lanes =
            [Lane::Sweep, Lane::Slow, Lane::Background].map(|lane| self.scheduled(devices, lane).map(|(due, _)| due));
        lanes.into_iter().chain([probe(devices).map(|(due, _)| due)]).flatten().min()
    }

    fn poll_or_job(&mut self, devices: &Devices, now: Instant) -> Option<Work> {
        let job = self.jobs.start_if_due(now).map(Work::Job);
        let work = job
            .or_else(|| self.poll(devices, now).map(Work::Transaction))
            .or_else(|| self.jobs.start(now).map(Work::Job))?;
        self.commands_in_a_row = 0;
        Some(work)
    }

    fn poll(&mut self, devices: &Devices, now: Instant) -> Option<Transaction> {
        if !devices.values().any(|device| device.liveness.is_online()) {
            self.head_start_ends = Some(now + HEAD_START);
        }
        let first = |wanted: fn(&Device, Instant) -> Option<Span>, purpose| {
            // Dead devices at low addresses must not keep the others waiting for their first reading.
            let that_are = |silent| devices.iter().filter(move |(_, device)| device.liveness.is_silent() == silent);
            that_are(false)
                .chain(that_are(true))
                .find_map(|(&address, device)| Some(Transaction::Read { address, span: wanted(device, now)?, purpose }))
        };
        let one_off =
            || first(Device::one_off_read, Purpose::OneOff).or_else(|| first(Device::search_read, Purpose::Search));
        let transaction = if self.granted > self.used || self.search_must_wait(devices, now) {
            self.routine(devices, now).or_else(one_off)
        } else {
            one_off().or_else(|| self.routine(devices, now))
        };
        transaction.inspect(|_| self.jobs.poll_started(now))
    }

    fn search_must_wait(&self, devices: &Devices, now: Instant) -> bool {
        let is_late = |(due, _)| due + LATE_SWEEP <= now;
        self.is_searching
            && self.scheduled_in_a_row < LATE_SWEEP_READS
            && self.scheduled(devices, Lane::Sweep).is_some_and(is_late)
            && devices.values().all(|device| device.one_off_read(now).is_none())
    }

    fn routine(&mut self, devices: &Devices, now: Instant) -> Option<Transaction> {
        let is_due = |(due, _): &(Instant, Transaction)| *due <= now;
        let sweep = self.scheduled(devices, Lane::Sweep).filter(is_due);
        let slow = [self.scheduled(devices, Lane::Slow), probe(devices)]
            .into_iter()
            .flatten()
            .filter(is_due)
            .min_by_key(|(due, _)| *due);
        let other = slow.or_else(|| self.scheduled(devices, Lane::Background).filter(is_due));
        let takes_sweep = other.is_none() || self.sweep_is_next && sweep.is_some();
        self.sweep_is_next = !takes_sweep;
        (if takes_sweep { sweep } else { other }).map(|(_, transaction)| transaction)
    }

    fn scheduled(&self, devices: &Devices, lane: Lane) -> Option<(Instant, Transaction)> {
        let ((due, span), address) = earliest(devices, |device| device.scheduled(lane))?;
        let due = self.background_at.filter(|_| lane == Lane::Background).map_or(due, |at| at.max(due));
        Some((due, Transaction::Read { address, span, purpose: Purpose::Scheduled(lane) }))
    }
}

/// Writes go before confirming reads, unless a result waits for nothing else.
fn command_read(devices: &Devices, now: Instant) -> Option<Transaction> {
    // On a tie one device is served to the end, so that its readings do not go stale while the others take turns.
    let oldest = |wanted: &dyn Fn(&Device) -> Option<(Instant, Span)>| {
        devices.iter().filter_map(|(&address, device)| wanted(device).map(|(since, span)| (since, address, span))).min()
    };
    let (_, address, span) = oldest(&|device| device.control_read(now).map(|span| (now, span)))
        .or_else(|| oldest(&|device| device.confirming_read(true, now)))
        .or_else(|| oldest(&|device| device.deciding_read(now)))
        .or_else(|| oldest(&|device| device.first_read(now)))
        .or_else(|| oldest(&|device| device.confirming_read(false, now)))?;
    Some(Transaction::Read { address, span, purpose: Purpose::Command })
}

fn probe(devices: &Devices) -> Option<(Instant, Transaction)> {
    earliest(devices, |device| device.liveness.probe_at()).map(|(due, address)| (due, Transaction::Probe { address }))
}

fn earliest<T: Ord>(devices: &Devices, wanted: impl Fn(&Device) -> Option<T>) -> Option<(T, u8)> {
    devices.iter().filter_map(|(&address, device)| Some((wanted(device)?, address))).min()
}
