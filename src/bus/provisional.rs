//! Checks a change that equals another request's reply, without using the line.
//!
//! Like rooms give equal replies. If 64 of them cool down together, reading each change twice would add a third to the
//! sweep. But a duplicate that took a reply's place is followed by that reply, so listening for it is a check too, and
//! a request with another function can go out meanwhile. Listening finds nothing if that reply is lost, and a second
//! reading would. So second readings are still made until the `Allowance` is used up.

use std::time::Duration;

use tokio::time::Instant;

/// Second readings on a clean line take one part of the time in this many.
const SHARE: u32 = 400;
/// So much of their time can be saved up, which is enough for the few changes at once that most sites have.
const MOST_SAVED: Duration = Duration::from_millis(500);

/// Values that may not be used until `Line::prove` has given them back.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Provisional {
    pub(super) values: Vec<u16>,
    /// If they were a duplicate, the request's own reply has come by then.
    pub(super) own_reply_by: Instant,
    /// The line's count of strays and failures when they came.
    pub(super) disturbances: u64,
}

/// The time for second readings of look-alike changes.
#[derive(Debug, Default)]
pub struct Allowance {
    /// When the second readings so far will have been earned. One of 50 ms takes 20 s to earn.
    earned_at: Option<Instant>,
}

impl Allowance {
    /// Takes `cost` from it, unless it is used up.
    pub fn take(&mut self, cost: Duration, now: Instant) -> bool {
        let earned_at = self.earned_at.map_or(now, |at| at.max(now));
        let is_left = earned_at < now + MOST_SAVED * SHARE;
        if is_left {
            self.earned_at = Some(earned_at + cost * SHARE);
        }
        is_left
    }
}
