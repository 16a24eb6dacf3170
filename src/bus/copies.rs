//! What one slave has said before, to recognise a copy of a good reply. No fence can stop those.

use std::{
    collections::{BTreeMap, VecDeque},
    hash::{DefaultHasher, Hash, Hasher},
    time::Duration,
};

use tokio::time::Instant;

use super::{Request, Span, Table, frame::Frame};

/// How long after a reply a copy of it may begin, with other replies in between.
pub const COPY_WINDOW: Duration = Duration::from_millis(100);
const KEPT_REPLIES: usize = 16;
const KEPT_READS: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fingerprint(u64);

impl Fingerprint {
    pub fn of(frame: &Frame) -> Self {
        let mut hasher = DefaultHasher::new();
        frame.pdu.hash(&mut hasher);
        Self(hasher.finish())
    }
}

/// Which earlier reply a new one equals, from the least worrying to the most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Twin {
    /// A reply of a moment ago. A copy of this read's own last but one would bring an old value back.
    Recent,
    /// The slave's very last reply, to another request.
    Previous,
}

#[derive(Debug)]
struct Heard {
    print: Fingerprint,
    read: Option<Span>,
    /// The function, if this was an exception.
    refused: Option<u8>,
    at: Instant,
}

#[derive(Debug, Default)]
pub struct Copies {
    /// The latest first.
    heard: VecDeque<Heard>,
    /// The last trusted reply to each read.
    known: BTreeMap<Span, Fingerprint>,
}

impl Copies {
    /// Notes any frame from the slave, with the read that it is taken to answer.
    pub fn hear(&mut self, frame: &Frame, read: Option<Span>, at: Instant) {
        let refused = frame.exception().map(|_| frame.function());
        self.heard.truncate(KEPT_REPLIES - 1);
        self.heard.push_front(Heard { print: Fingerprint::of(frame), read, refused, at });
    }

    /// Compares a reply that began at `began` with those before it.
    pub fn twin(&self, print: Fingerprint, read: Option<Span>, began: Instant) -> Option<Twin> {
        let equal = self.heard.iter().enumerate().filter(|(_, heard)| heard.print == print);
        let twins = equal.filter_map(|(age, heard)| {
            let previous = age == 0 && read.is_some();
            let twin = if previous && heard.read != read { Twin::Previous } else { Twin::Recent };
            (previous || began <= heard.at + COPY_WINDOW).then_some(twin)
        });
        twins.max()
    }

    /// Whether a copy of an exception to `function` may still come.
    pub fn refused_lately(&self, function: u8, now: Instant) -> bool {
        self.heard.iter().any(|heard| heard.refused == Some(function) && now < heard.at + COPY_WINDOW)
    }

    /// Whether this is what `read` gave last time. Then even a copy shows nothing that was not on show already.
    pub fn is_unchanged(&self, read: Span, print: Fingerprint) -> bool {
        self.known.get(&read) == Some(&print)
    }

    pub fn trust(&mut self, read: Span, print: Fingerprint) {
        if self.is_unchanged(read, print) {
            return;
        }
        // Other reads of these addresses are out of date, and must not bring the old value back.
        if self.known.contains_key(&read) {
            self.forget(read);
        }
        if self.known.len() == KEPT_READS {
            self.known.clear();
        }
        self.known.insert(read, print);
    }

    /// Forgets the readings that `request` is about to change.
    pub fn before(&mut self, request: &Request) {
        let (table, start, count) = match request {
            Request::Read(_) => return,
            Request::WriteCoil { address, .. } => (Table::Coil, *address, 1),
            Request::WriteRegister { address, .. } => (Table::Holding, *address, 1),
            Request::WriteCoils { start, values } => (Table::Coil, *start, values.len()),
            Request::WriteRegisters { start, values } => (Table::Holding, *start, values.len()),
        };
        self.forget(Span::new(table, start, u16::try_from(count).unwrap_or(u16::MAX)));
    }

    fn forget(&mut self, changed: Span) {
        self.known.retain(|span, _| !span.overlaps(changed));
    }
}
