//! Who gets the line next: commands before polls, and no lane starves.

use std::time::Duration;

use tokio::time::Instant;

use super::{
    calls::{Calls, Queued},
    device::Device,
    poll::Lane,
};
use crate::bus::Span;

/// Commands take at most this many transactions in a row while a poll is due.
const COMMANDS_IN_A_ROW: u32 = 15;
/// While units are being found, the sweep gets one part of the time to this many.
const ONE_OFF_SHARE: u32 = 4;
/// Looking for new units takes one part of the time in this many.
const BACKGROUND_SHARE: u32 = 30;
/// The most that the sweep can be owed, so that a long search does not end in a long wait for the next.
const MOST_CREDIT: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Purpose {
    Command,
    OneOff,
    Scheduled(Lane),
}

pub(super) enum Job {
    Call(Queued),
    Read { device: usize, span: Span, purpose: Purpose },
    Probe { device: usize },
}

#[derive(Default)]
pub(super) struct Dispatch {
    commands_in_a_row: u32,
    /// The last poll was a slow read or a probe, so the sweep is next.
    sweep_is_next: bool,
    /// What the one-off reads have given to the scheduled ones, and what those have taken.
    credit: (Duration, Duration),
    background_at: Option<Instant>,
}

impl Dispatch {
    pub fn next(&mut self, devices: &[Device], calls: &mut Calls, polling: bool, now: Instant) -> Option<Job> {
        let poll_first = self.commands_in_a_row >= COMMANDS_IN_A_ROW;
        if let Some(poll) = (polling && poll_first).then(|| self.poll(devices, now)).flatten() {
            return Some(poll);
        }
        if let Some(job) = calls.next(devices, now).map(Job::Call).or_else(|| command_read(devices, now)) {
            self.commands_in_a_row = self.commands_in_a_row.saturating_add(1);
            return Some(job);
        }
        self.commands_in_a_row = 0;
        polling.then(|| self.poll(devices, now)).flatten()
    }

    /// Accounts for a read that began `at`.
    pub fn spent(&mut self, purpose: Purpose, at: Instant, now: Instant) {
        let (given, taken) = &mut self.credit;
        match purpose {
            Purpose::Command => {}
            Purpose::OneOff => *given = (*given + (now - at) / ONE_OFF_SHARE).min(*taken + MOST_CREDIT),
            Purpose::Scheduled(Lane::Background) => self.background_at = Some(at + (now - at) * BACKGROUND_SHARE),
            Purpose::Scheduled(_) if *taken < *given => *taken += now - at,
            Purpose::Scheduled(_) => {}
        }
    }

    /// When the next scheduled read or probe is due.
    pub fn next_due(&self, devices: &[Device]) -> Option<Instant> {
        let lanes =
            [Lane::Sweep, Lane::Slow, Lane::Background].map(|lane| self.scheduled(devices, lane).map(|(due, _)| due));
        lanes.into_iter().chain([probe(devices).map(|(due, _)| due)]).flatten().min()
    }

    fn poll(&mut self, devices: &[Device], now: Instant) -> Option<Job> {
        let one_off = || {
            let (device, span) =
                devices.iter().enumerate().find_map(|(index, device)| Some((index, device.one_off_read(now)?)))?;
            Some(Job::Read { device, span, purpose: Purpose::OneOff })
        };
        let job = if self.credit.0 > self.credit.1 {
            self.routine(devices, now).or_else(one_off)
        } else {
            one_off().or_else(|| self.routine(devices, now))
        };
        job.inspect(|_| self.commands_in_a_row = 0)
    }

    fn routine(&mut self, devices: &[Device], now: Instant) -> Option<Job> {
        let is_due = |(due, _): &(Instant, Job)| *due <= now;
        let sweep = self.scheduled(devices, Lane::Sweep).filter(is_due);
        let slow = [self.scheduled(devices, Lane::Slow), probe(devices)]
            .into_iter()
            .flatten()
            .filter(is_due)
            .min_by_key(|(due, _)| *due);
        let other = slow.or_else(|| self.scheduled(devices, Lane::Background).filter(is_due));
        let takes_sweep = other.is_none() || self.sweep_is_next && sweep.is_some();
        self.sweep_is_next = !takes_sweep;
        (if takes_sweep { sweep } else { other }).map(|(_, job)| job)
    }

    fn scheduled(&self, devices: &[Device], lane: Lane) -> Option<(Instant, Job)> {
        let ((due, span), device) = earliest(devices, |device| device.scheduled(lane))?;
        let due = self.background_at.filter(|_| lane == Lane::Background).map_or(due, |at| at.max(due));
        Some((due, Job::Read { device, span, purpose: Purpose::Scheduled(lane) }))
    }
}

/// Writes go before confirming reads, unless a result waits for nothing else.
fn command_read(devices: &[Device], now: Instant) -> Option<Job> {
    // On a tie one device is served to the end, so that its facts do not go stale while the others take turns.
    let oldest = |wish: &dyn Fn(&Device) -> Option<(Instant, Span)>| {
        devices
            .iter()
            .enumerate()
            .filter_map(|(index, device)| wish(device).map(|(since, span)| (since, index, span)))
            .min()
    };
    let (_, device, span) = oldest(&|device| device.doubt_read(now).map(|span| (now, span)))
        .or_else(|| oldest(&|device| device.confirming_read(true, now)))
        .or_else(|| oldest(&|device| device.facts_read(now)))
        .or_else(|| oldest(&|device| device.confirming_read(false, now)))?;
    Some(Job::Read { device, span, purpose: Purpose::Command })
}

fn probe(devices: &[Device]) -> Option<(Instant, Job)> {
    earliest(devices, |device| device.liveness.probe_at()).map(|(due, device)| (due, Job::Probe { device }))
}

fn earliest<T: Ord>(devices: &[Device], wish: impl Fn(&Device) -> Option<T>) -> Option<(T, usize)> {
    devices.iter().enumerate().filter_map(|(index, device)| Some((wish(device)?, index))).min()
}
