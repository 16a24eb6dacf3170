//! The requests of running write procedures, and which of their failures are safe to try again.

use std::{collections::VecDeque, time::Duration};

use tokio::time::Instant;

use super::device::Device;
use crate::{
    bus::{Failure, Request},
    driver::{Call, CallError, Exception},
};

/// How long a request is tried that the device is too busy for, or that cannot be sent.
const PATIENCE: Duration = Duration::from_secs(10);
const BUSY_PAUSE: Duration = Duration::from_millis(200);
const READ_TRIES: u32 = 4;

pub(super) struct Queued {
    pub call: Call,
    since: Option<Instant>,
    not_before: Option<Instant>,
    tries: u32,
}

/// Holds at most one request per unit.
#[derive(Default)]
pub(super) struct Calls(VecDeque<Queued>);

impl Calls {
    pub fn push(&mut self, call: Call) {
        self.0.push_back(Queued { call, since: None, not_before: None, tries: 0 });
    }

    /// The oldest request that can be sent now.
    pub fn next(&mut self, devices: &[Device], now: Instant) -> Option<Queued> {
        let is_free = |queued: &Queued| {
            let free_at = devices[queued.call.device].liveness.free_at();
            free_at.is_some_and(|free_at| free_at <= now) && queued.not_before.is_none_or(|at| at <= now)
        };
        self.0.iter().position(is_free).and_then(|index| self.0.remove(index))
    }

    /// Dropping a request tells its procedure that the device cannot be reached.
    pub fn drop_unreachable(&mut self, devices: &[Device]) {
        self.0.retain(|queued| !devices[queued.call.device].liveness.is_offline());
    }

    /// Answers a request that was sent `at`, or queues it again.
    pub fn complete(
        &mut self,
        mut queued: Queued,
        outcome: Result<Vec<u16>, Failure>,
        device: &mut Device,
        at: Instant,
    ) {
        let now = Instant::now();
        let is_read = if let Request::Read(span) = queued.call.request {
            device.take_reading(span, &outcome, at, now);
            true
        } else {
            device.note_outcome(&outcome, now);
            false
        };
        queued.tries += 1;
        let is_patient = now - *queued.since.get_or_insert(at) < PATIENCE;
        let answer = match outcome {
            Ok(values) => Ok(Some(values)),
            Err(Failure::NoReply) if !is_read => Ok(None),
            Err(Failure::NoReply) if queued.tries < READ_TRIES => return self.0.push_back(queued),
            Err(failure) if failure.is_unsent() && is_patient => return self.0.push_back(queued),
            Err(Failure::Exception(code)) => match device.meaning(code) {
                Exception::Busy if is_patient => {
                    return self.0.push_back(Queued { not_before: Some(now + BUSY_PAUSE), ..queued });
                }
                Exception::UnitSilent if !is_read => Ok(None),
                _ => Err(CallError::Exception(code)),
            },
            Err(_) => Err(CallError::Unreachable),
        };
        if answer.is_ok() {
            device.sent(queued.call.slot, &queued.call.points);
        }
        // A procedure is dropped only with its task.
        let _ = queued.call.answer.send(answer);
    }
}
