//! The defence against late replies, for one slave.
//!
//! RTU has no transaction id, so a late reply looks right to any request of its shape. But a slave answers in order:
//! one reply that cannot be an old one proves that nothing older is still to come. A fence is a harmless read that
//! is sent to get such a reply.

use std::time::Duration;

use super::{
    Span,
    frame::{Frame, Shape},
};

/// A fence's time-out doubles with each try, up to this many times the normal one.
const LONGEST_WAIT: u32 = 4;
/// The most old replies that a slave and its gateway are thought to hold.
const LONGEST_BACKLOG: u32 = 6;

/// Replies of one shape that may still come.
#[derive(Clone, Copy, Debug)]
struct Owed {
    shape: Shape,
    /// The read that they answer, if it is the same for all.
    read: Option<Span>,
    count: u32,
    /// They were asked for and have not come. Otherwise a copy may merely have taken their place.
    missed: bool,
}

#[derive(Clone, Copy, Debug)]
struct Attempt {
    span: Span,
    tries: u32,
    refusals: u32,
}

#[derive(Debug, Default)]
pub struct Fence {
    /// Nothing else may be sent until a fence has passed.
    due: bool,
    /// One entry per shape, oldest first.
    owed: Vec<Owed>,
    attempt: Option<Attempt>,
    /// Past fences, the latest last, and whether the slave refused them.
    used: Vec<(Span, bool)>,
}

impl Fence {
    pub fn call_for(&mut self) {
        self.due = true;
    }

    /// A request got no valid reply.
    pub fn missed(&mut self, shape: Shape, read: Option<Span>) {
        self.due = true;
        self.owe(Owed { shape, read, count: 1, missed: true });
    }

    /// What came for a request may have been an old reply or a copy, so its own may follow.
    pub fn may_be_behind(&mut self, shape: Shape, read: Option<Span>) {
        self.owe(Owed { shape, read, count: 1, missed: false });
    }

    /// A reply has come that cannot be an old one.
    pub fn caught_up(&mut self) {
        self.owed.clear();
    }

    /// Whether a fence must pass before this request. A write cannot be sent again to settle a doubt afterwards.
    pub fn is_needed_before(&self, shape: Shape, read: Option<Span>) -> bool {
        self.due || self.owed.iter().any(|owed| owed.shape == shape && (owed.missed || read.is_none()))
    }

    /// Whether `frame` could be an old reply.
    pub fn owes(&self, frame: &Frame) -> bool {
        self.owed.iter().any(|owed| owed.shape.admits(frame))
    }

    /// Whether `frame` could be an old reply to anything but `read`.
    pub fn owes_another(&self, frame: &Frame, read: Option<Span>) -> bool {
        let under_way = self.attempt.is_some_and(|attempt| Shape::of_read(attempt.span).admits(frame));
        under_way || self.owed.iter().any(|owed| owed.shape.admits(frame) && (read.is_none() || owed.read != read))
    }

    /// Starts a try. It is the same fence until it has passed: a new shape for each try would run out of shapes.
    pub fn begin(&mut self, fences: &[Span], next: Option<Shape>) -> Option<Span> {
        let mut attempt = match self.attempt {
            Some(attempt) => attempt,
            None => Attempt { span: self.choose(fences, next)?, tries: 0, refusals: 0 },
        };
        attempt.tries = attempt.tries.saturating_add(1);
        self.attempt = Some(attempt);
        self.due = true;
        Some(attempt.span)
    }

    pub fn timeout(&self, normal: Duration) -> Duration {
        let unanswered = self.attempt.map_or(0, |attempt| attempt.tries.saturating_sub(attempt.refusals + 1));
        normal * 2_u32.saturating_pow(unanswered).min(LONGEST_WAIT)
    }

    pub fn is_repeated(&self) -> bool {
        self.attempt.is_some_and(|attempt| attempt.tries > attempt.refusals + 1)
    }

    /// Whether an exception is more likely an old one than this fence's own.
    pub fn expects_old_exception(&self) -> bool {
        self.attempt.is_some_and(|attempt| {
            let function = Shape::of_read(attempt.span).function;
            let refused_before = attempt.refusals > 0 || self.used.contains(&(attempt.span, true));
            !refused_before && self.owed.iter().any(|owed| owed.missed && owed.shape.function == function)
        })
    }

    pub fn answered(&mut self) {
        self.pass(false);
    }

    /// Counts an exception, and says whether the fence has passed all the same.
    ///
    /// One exception proves nothing, as it may be an old one. But once there have been more than the slave owed, and
    /// one more for a copy, the last was this fence's. So a slave that refuses everything is not shut out.
    pub fn refused(&mut self) -> bool {
        let backlog = self.owed.iter().fold(0, |sum, owed| (sum + owed.count).min(LONGEST_BACKLOG));
        let passed = self.attempt.as_mut().is_some_and(|attempt| {
            attempt.refusals += 1;
            attempt.refusals > backlog + 1
        });
        if passed {
            self.pass(true);
        }
        passed
    }

    fn pass(&mut self, refused: bool) {
        let Some(Attempt { span, tries, refusals }) = self.attempt.take() else { return };
        // The reply to another try may still come, and need not keep its shape: only a fence that passes at its first
        // try leaves nothing behind.
        self.due = !refused && tries > refusals + 1;
        self.owed.clear();
        if tries > 1 {
            let count = tries.saturating_sub(refusals + 1).clamp(1, LONGEST_BACKLOG);
            self.owe(Owed { shape: Shape::of_read(span), read: Some(span), count, missed: true });
        }
        self.used.retain(|&(used, _)| used != span);
        self.used.push((span, refused));
    }

    /// Above all a shape that is not owed; then not the next request's, not refused, and the longest unused.
    fn choose(&self, fences: &[Span], next: Option<Shape>) -> Option<Span> {
        fences.iter().copied().min_by_key(|&span| {
            let shape = Shape::of_read(span);
            let owed = self.owed.iter().position(|owed| owed.shape == shape);
            let used = self.used.iter().position(|&(used, _)| used == span);
            (owed, next == Some(shape), self.used.contains(&(span, true)), used)
        })
    }

    fn owe(&mut self, mut new: Owed) {
        if let Some(at) = self.owed.iter().position(|owed| owed.shape == new.shape) {
            let old = self.owed.remove(at);
            new.read = new.read.filter(|_| new.read == old.read);
            new.count = (old.count + u32::from(new.missed)).min(LONGEST_BACKLOG);
            new.missed |= old.missed;
        }
        self.owed.push(new);
    }
}
