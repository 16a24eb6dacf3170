//! Tells an adapter's echo from a reply that equals its request, as those to functions 05, 06 and 08 can.

/// After so many replies in a row that took their wire time, a quicker one cannot be real.
const PACED_REPLIES: u8 = 4;

#[derive(Clone, Copy, Debug)]
pub struct Echo {
    setting: Option<bool>,
    /// Whether the last requests that could tell were echoed.
    seen: Option<bool>,
    paced_replies: u8,
}

impl Echo {
    pub fn new(setting: Option<bool>) -> Self {
        Self { setting, seen: None, paced_replies: 0 }
    }

    /// `None` until a request has shown it.
    pub fn expected(self) -> Option<bool> {
        self.setting.or(self.seen)
    }

    /// Whether the first copy of a request is its echo. `early` says that the wire has had no time for a reply.
    pub fn claims_first_copy(self, early: bool) -> bool {
        self.setting.unwrap_or(self.seen != Some(false) || (early && self.paced_replies >= PACED_REPLIES))
    }

    /// One request that goes against the last may be a glitch, so it only raises the question again.
    pub fn observe(&mut self, echoed: bool) {
        self.seen = (self.seen != Some(!echoed)).then_some(echoed);
    }

    /// Notes whether a reply took its wire time. On a pty or from a gateway's cache it does not.
    pub fn observe_pace(&mut self, paced: bool) {
        self.paced_replies = if paced { self.paced_replies.saturating_add(1) } else { 0 };
    }
}
