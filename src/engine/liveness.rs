//! Whether a device is online, and when to try one that is not.

use std::time::Duration;

use tokio::time::Instant;

const FAILURES: u32 = 3;
const SILENCE: Duration = Duration::from_secs(3);
/// How long a device may say nothing but "busy" or "broken".
const EXCUSES: Duration = Duration::from_secs(8);
/// Leaves the line to the others between the tries of a failing device.
const REST: Duration = Duration::from_millis(400);
const FIRST_PROBE: Duration = Duration::from_secs(2);
const PROBE_PERIOD: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Sign {
    Answered,
    /// It answered that it cannot serve the request now.
    Excused,
    /// It answered a fence, and then failed again. That is a valid reply, but only once: a device that never gets in
    /// step gives no readings, and must not stay on show.
    OutOfStep,
    Silent,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Liveness {
    Polled { heard: bool, last: Sign, failures: u32, good_at: Instant, rest_until: Instant, reprieved: bool },
    Offline { probe_at: Instant, pause: Duration },
}

impl Liveness {
    pub fn untried(now: Instant) -> Self {
        Self::afresh(false, false, now)
    }

    fn afresh(heard: bool, reprieved: bool, now: Instant) -> Self {
        Self::Polled { heard, last: Sign::Answered, failures: 0, good_at: now, rest_until: now, reprieved }
    }

    /// For a device whose port cannot be opened: it is tried as soon as the port is back.
    pub fn cut_off(now: Instant) -> Self {
        Self::Offline { probe_at: now, pause: FIRST_PROBE / 2 }
    }

    pub fn after(self, sign: Sign, now: Instant) -> Self {
        match (self, sign) {
            (_, Sign::Answered) => Self::afresh(true, false, now),
            (Self::Polled { heard, reprieved: false, .. }, Sign::OutOfStep) => {
                Self::afresh(heard, true, now).after(Sign::Silent, now)
            }
            (_, Sign::OutOfStep) => self.after(Sign::Silent, now),
            (Self::Offline { pause, .. }, _) => {
                let pause = (pause * 2).min(PROBE_PERIOD);
                Self::Offline { probe_at: now + pause, pause }
            }
            (Self::Polled { heard, failures, good_at, reprieved, .. }, _) => {
                let failures = failures.saturating_add(1);
                if failures >= FAILURES && now - good_at >= if sign == Sign::Silent { SILENCE } else { EXCUSES } {
                    return Self::Offline { probe_at: now + FIRST_PROBE, pause: FIRST_PROBE };
                }
                let rest_until = if failures > 1 { now + REST } else { now };
                Self::Polled { heard, last: sign, failures, good_at, rest_until, reprieved }
            }
        }
    }

    pub fn is_online(self) -> bool {
        matches!(self, Self::Polled { heard: true, .. })
    }

    /// Whether its last request got no reply.
    pub fn is_silent(self) -> bool {
        matches!(self, Self::Polled { last: Sign::Silent, .. })
    }

    pub fn is_offline(self) -> bool {
        matches!(self, Self::Offline { .. })
    }

    /// From when it may be sent a request; `None` while it is offline.
    pub fn free_at(self) -> Option<Instant> {
        if let Self::Polled { rest_until, .. } = self { Some(rest_until) } else { None }
    }

    pub fn probe_at(self) -> Option<Instant> {
        if let Self::Offline { probe_at, .. } = self { Some(probe_at) } else { None }
    }
}
