//! What one slave has sent lately, to recognise a reply that a gateway delivers twice.
//!
//! A fence cannot stop such a duplicate, because no request has failed.

use std::{
    collections::{BTreeMap, VecDeque},
    hash::{DefaultHasher, Hash, Hasher},
    time::Duration,
};

use tokio::time::Instant;

use super::{
    Request, Span, Table,
    frame::{Frame, Shape},
    trouble::LONGEST_DELAY,
};

/// How long after a reply a duplicate of it may begin, with other replies in between.
pub const DUPLICATE_WINDOW: Duration = Duration::from_millis(100);
const KEPT_REPLIES: usize = 16;
const KEPT_READS: usize = 1024;
const KEPT_FINGERPRINTS: usize = 4096;

/// A hash of a reply's PDU, or of what it says.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Fingerprint(u64);

impl Fingerprint {
    pub fn of(reply: &impl Hash) -> Self {
        let mut hasher = DefaultHasher::new();
        reply.hash(&mut hasher);
        Self(hasher.finish())
    }
}

/// Which earlier reply a new one equals, from the least worrying to the most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Duplicate {
    /// One within the window, or this same read's last. Even a read's own reply can mislead: after 21 °C and then
    /// 22 °C, a duplicate of the first would bring 21 °C back.
    Recent,
    /// The slave's very last reply, to another request.
    Previous,
}

#[derive(Debug)]
struct Received {
    fingerprint: Fingerprint,
    read: Option<Span>,
    /// The function, if this was an exception.
    refused: Option<u8>,
    at: Instant,
}

#[derive(Debug, Default)]
pub struct RecentReplies {
    /// The latest first.
    received: VecDeque<Received>,
    /// When each reply of the last minute came last, and some older ones.
    seen: BTreeMap<Fingerprint, Instant>,
    pruned_at: Option<Instant>,
    /// What the last accepted reply to each read said.
    accepted: BTreeMap<Span, Fingerprint>,
}

impl RecentReplies {
    /// Notes any frame from the slave, with the read that it is taken to answer.
    pub fn record(&mut self, frame: &Frame, read: Option<Span>, at: Instant) {
        let refused = frame.exception().map(|_| frame.function());
        self.received.truncate(KEPT_REPLIES - 1);
        let fingerprint = Fingerprint::of(&frame.pdu);
        self.received.push_front(Received { fingerprint, read, refused, at });
        if self.pruned_at.is_none_or(|pruned_at| at > pruned_at + LONGEST_DELAY) {
            self.pruned_at = Some(at);
            self.seen.retain(|_, seen| at < *seen + LONGEST_DELAY);
        }
        if self.seen.len() == KEPT_FINGERPRINTS {
            self.seen.pop_first();
        }
        self.seen.insert(fingerprint, at);
    }

    /// Whether an equal frame has come in the last minute.
    pub fn was_seen(&self, fingerprint: Fingerprint) -> bool {
        self.seen.get(&fingerprint).is_some_and(|at| at.elapsed() < LONGEST_DELAY)
    }

    /// Whether the very last frame gave the values for a read of another shape. The slave was in step then.
    pub fn ends_with_other_shape(&self, shape: Shape) -> bool {
        let last = self.received.front().filter(|last| last.refused.is_none());
        last.and_then(|last| last.read).is_some_and(|read| Shape::of_read(read) != shape)
    }

    /// Whether the very last frame, or one of a moment ago, was equal.
    pub fn was_just_received(&self, fingerprint: Fingerprint, now: Instant) -> bool {
        let mut equal = self.received.iter().enumerate().filter(|(_, earlier)| earlier.fingerprint == fingerprint);
        equal.any(|(age, earlier)| age == 0 || now <= earlier.at + DUPLICATE_WINDOW)
    }

    /// Whether the slave has answered too many requests to be still answering those of an earlier run.
    pub fn is_well_known(&self) -> bool {
        self.received.len() == KEPT_REPLIES
    }

    /// Compares a reply that began at `began` with those before it.
    pub fn duplicate(&self, fingerprint: Fingerprint, read: Option<Span>, began: Instant) -> Option<Duplicate> {
        let mut worst = None;
        for (age, earlier) in self.received.iter().enumerate() {
            if earlier.fingerprint != fingerprint {
                continue;
            }
            // The very last reply counts however long ago it came.
            let is_previous = age == 0 && read.is_some();
            if is_previous && earlier.read != read {
                worst = Some(Duplicate::Previous);
            } else if is_previous || began <= earlier.at + DUPLICATE_WINDOW {
                worst = worst.max(Some(Duplicate::Recent));
            }
        }
        worst
    }

    /// Whether a duplicate of an exception to `function` may still come.
    pub fn refused_lately(&self, function: u8, now: Instant) -> bool {
        self.received.iter().any(|reply| reply.refused == Some(function) && now < reply.at + DUPLICATE_WINDOW)
    }

    /// Whether this is what `read` gave last time. If so it changes no value, even if it is a duplicate.
    pub fn is_unchanged(&self, read: Span, fingerprint: Fingerprint) -> bool {
        self.accepted.get(&read) == Some(&fingerprint)
    }

    pub fn accept(&mut self, read: Span, fingerprint: Fingerprint) {
        if self.is_unchanged(read, fingerprint) {
            return;
        }
        // The value has changed, so what overlapping reads gave is out of date and must no longer pass as unchanged.
        if self.accepted.contains_key(&read) {
            self.forget(read);
        }
        if self.accepted.len() == KEPT_READS {
            self.accepted.clear();
        }
        self.accepted.insert(read, fingerprint);
    }

    /// Forgets the readings that `request` is about to change.
    pub fn forget_written(&mut self, request: &Request) {
        let (table, start, count) = match request {
            Request::Read(_) => return,
            Request::WriteCoil { address, .. } => (Table::Coil, *address, 1),
            Request::WriteRegister { address, .. } => (Table::Holding, *address, 1),
            Request::WriteCoils { start, values } => (Table::Coil, *start, values.len()),
            Request::WriteRegisters { start, values } => (Table::Holding, *start, values.len()),
        };
        self.forget(Span::new(table, start, u16::try_from(count).unwrap_or(u16::MAX)));
    }

    pub fn forget(&mut self, changed: Span) {
        self.accepted.retain(|span, _| !span.overlaps(changed));
    }
}
