//! What the line is told about a device's read, and what becomes of a reading that cannot be used as it is.

use std::time::Duration;

use tokio::time::Instant;

use super::Device;
use crate::{
    bus::{Failure, Reading, Span, Stake, WantedRead},
    engine::dispatch::Purpose,
};

/// After a read that has given nothing to use yet.
const POLL_PAUSE: Duration = Duration::from_secs(1);
const OTHER_PAUSE: Duration = Duration::from_millis(250);

#[derive(Clone)]
pub(in crate::engine) struct SentRead {
    pub address: u8,
    pub wanted: WantedRead,
    pub purpose: Purpose,
    pub at: Instant,
}

impl Device {
    pub fn wanted_read(&self, span: Span, purpose: Purpose) -> WantedRead {
        let stake = match purpose {
            Purpose::Command => Stake::Command,
            // A unit's commands stand still until what it needs once has been read.
            Purpose::OneOff if self.is_busy() => Stake::Command,
            _ if self.is_busy() => Stake::StateAndCommand,
            _ => Stake::State,
        };
        // After lost replies the line reads all news twice. What a device said before its outage is none, and neither
        // are zeros from an empty slot.
        let known = (self.registers().values(span))
            .or_else(|| self.poller.values_before_outage(span).filter(|_| stake == Stake::State))
            .or_else(|| (purpose == Purpose::Search).then(|| vec![0; span.count.into()]));
        WantedRead { span, known, stake, room: self.poller.room(span) }
    }

    /// Like `take_reading`, for what the line has made of a `wanted_read`.
    pub fn take_wanted(
        &mut self,
        read: &SentRead,
        outcome: Result<Reading, Failure>,
        now: Instant,
    ) -> Option<Duration> {
        let SentRead { ref wanted, purpose, at, .. } = *read;
        if matches!(outcome, Ok(Reading::Later | Reading::Provisional(_))) {
            match purpose {
                Purpose::Scheduled(_) => self.poller.postpone(wanted.span, now + POLL_PAUSE),
                _ => self.poller.rest(wanted.span, now + OTHER_PAUSE),
            }
            return None;
        }
        let is_cached = matches!(outcome, Ok(Reading::Cached(_)));
        let sweep = self.take_reading(wanted.span, &outcome.and_then(Reading::into_values), at, now);
        // A command that comes later has its registers read again, and so does not rest on this reading.
        if is_cached && wanted.stake != Stake::State {
            self.poller.note_cached(wanted.span);
        }
        sweep
    }
}
