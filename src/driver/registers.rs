//! What has been read from a device.

use std::time::Duration;

use tokio::time::Instant;

use super::Field;
use crate::bus::{Span, Table};

/// What came of the latest attempts to read an address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Content {
    Value(u16),
    /// The device says that it has no such address.
    Refused,
    /// The gateway says that the unit behind it does not answer.
    Silent,
    /// Reads of it keep failing.
    Unreadable,
}

#[derive(Clone, Copy, Debug)]
struct Entry {
    key: (Table, u16),
    content: Content,
    read_at: Nanos,
    changed_at: Nanos,
}

/// A time, counted from `Registers::epoch`. It is half the size of an `Instant`, and every register has two.
type Nanos = i64;

/// Where a run of consecutive addresses begins.
#[derive(Clone, Copy, Debug)]
struct Run {
    key: (Table, u16),
    index: usize,
}

/// Only readings enter it, never writes. It is emptied when a device comes back from being offline.
#[derive(Clone, Debug, Default)]
pub struct Registers {
    /// Sorted by key. A tree would take twice the memory, and a search for each address of a span.
    entries: Vec<Entry>,
    /// An index of `entries`. It is a few bytes, where a search among them would wait for memory at every step.
    runs: Vec<Run>,
    /// Whose latest reading came from a gateway's cache, which no request could get past.
    cached: Vec<Span>,
    /// When the first reading began.
    epoch: Option<Instant>,
}

impl Registers {
    /// Takes in a reading that began `at`, and gives the addresses that it changed.
    pub fn record(&mut self, span: Span, contents: impl IntoIterator<Item = Content>, at: Instant) -> Vec<u16> {
        self.epoch.get_or_insert(at);
        let at = self.nanos(at);
        self.cached.retain(|cached| !cached.overlaps(span));
        self.entries.reserve_exact(span.addresses().len() - self.tried(span).len());
        let length_before = self.entries.len();
        let mut changed = Vec::new();
        for (index, (address, content)) in (self.first_of(span)..).zip(span.addresses().zip(contents)) {
            let fresh = Entry { key: (span.table, address), content, read_at: at, changed_at: at };
            match self.entries.get_mut(index).filter(|entry| entry.key == fresh.key) {
                Some(entry) if entry.content == content => {
                    entry.read_at = at;
                    continue;
                }
                Some(entry) => *entry = fresh,
                None => self.entries.insert(index, fresh),
            }
            changed.push(address);
        }
        if self.entries.len() > length_before {
            self.find_runs();
        }
        changed
    }

    fn find_runs(&mut self) {
        self.runs.clear();
        let mut next = None;
        for (index, &Entry { key, .. }) in self.entries.iter().enumerate() {
            if next != Some(key) {
                self.runs.push(Run { key, index });
            }
            next = key.1.checked_add(1).map(|address| (key.0, address));
        }
    }

    /// Marks the reading that has just been recorded.
    pub fn note_cached(&mut self, span: Span) {
        self.cached.push(span);
    }

    /// Whether what is known of `span` may be much older than its reading.
    pub fn is_cached(&self, span: Span) -> bool {
        self.cached.iter().any(|cached| cached.overlaps(span))
    }

    pub fn content(&self, table: Table, address: u16) -> Option<Content> {
        let entry = self.entries.get(self.first_of(Span::new(table, address, 1)))?;
        (entry.key == (table, address)).then_some(entry.content)
    }

    pub fn value(&self, table: Table, address: u16) -> Option<u16> {
        if let Some(Content::Value(value)) = self.content(table, address) { Some(value) } else { None }
    }

    /// `None` unless every address has a value.
    pub fn values(&self, span: Span) -> Option<Vec<u16>> {
        let entries = self.whole(span)?;
        let mut values = Vec::with_capacity(entries.len());
        for entry in entries {
            let Content::Value(value) = entry.content else { return None };
            values.push(value);
        }
        Some(values)
    }

    /// Whether an address of `span` was tried and gave no value.
    pub fn has_holes(&self, span: Span) -> bool {
        self.tried(span).iter().any(|entry| !matches!(entry.content, Content::Value(_)))
    }

    /// When the oldest address of `span` was last tried; `None` if one never was.
    pub fn read_at(&self, span: Span) -> Option<Instant> {
        self.instant(self.whole(span)?.iter().map(|entry| entry.read_at).min()?)
    }

    /// Whether every address of `span` has been tried, with or without success. With `since`, earlier tries do not count.
    pub fn is_tried(&self, span: Span, since: Option<Instant>) -> bool {
        self.read_at(span).is_some_and(|read_at| Some(read_at) >= since)
    }

    /// When the oldest value in `spans` was read. Addresses that the device refuses are passed over; `None` if any
    /// other has no value, or none is left.
    pub fn read_all_at(&self, spans: &[Span]) -> Option<Instant> {
        let entries = spans.iter().flat_map(|span| self.each(*span));
        let readable = entries.filter(|entry| entry.is_none_or(|entry| entry.content != Content::Refused));
        let times = readable
            .map(|entry| entry.filter(|entry| matches!(entry.content, Content::Value(_))).map(|entry| entry.read_at));
        self.instant(times.min()??)
    }

    /// The addresses of `span` that have given no value `since` then, but for those that the device refuses.
    pub fn stale(&self, span: Span, since: Instant) -> impl Iterator<Item = (Table, u16)> {
        let since = self.nanos(since);
        let stale = span.addresses().zip(self.each(span)).filter(move |(_, entry)| match entry {
            Some(Entry { content: Content::Value(_), read_at, .. }) => *read_at < since,
            entry => entry.is_none_or(|entry| entry.content != Content::Refused),
        });
        stale.map(move |(address, _)| (span.table, address))
    }

    /// As `stale`, for several spans.
    pub fn stale_in<'a>(&'a self, spans: &'a [Span], since: Instant) -> impl Iterator<Item = (Table, u16)> {
        spans.iter().flat_map(move |span| self.stale(*span, since))
    }

    /// When the latest change in `span` was read.
    pub fn changed_at(&self, span: Span) -> Option<Instant> {
        self.instant(self.tried(span).iter().map(|entry| entry.changed_at).max()?)
    }

    pub fn iter(&self) -> impl Iterator<Item = (Table, u16, Content)> {
        self.entries.iter().map(|entry| (entry.key.0, entry.key.1, entry.content))
    }

    fn nanos(&self, at: Instant) -> Nanos {
        let epoch = self.epoch.unwrap_or(at);
        let count = |distance: Duration| Nanos::try_from(distance.as_nanos()).unwrap_or(Nanos::MAX);
        if at >= epoch { count(at - epoch) } else { -count(epoch - at) }
    }

    fn instant(&self, nanos: Nanos) -> Option<Instant> {
        let distance = Duration::from_nanos(nanos.unsigned_abs());
        self.epoch.map(|epoch| if nanos >= 0 { epoch + distance } else { epoch - distance })
    }

    /// Where the first address of `span` is, or belongs.
    fn first_of(&self, span: Span) -> usize {
        let next = self.runs.partition_point(|run| run.key <= (span.table, span.start));
        let end = self.runs.get(next).map_or(self.entries.len(), |run| run.index);
        match self.runs[..next].last() {
            Some(&Run { key: (table, start), index }) if table == span.table => {
                end.min(index + usize::from(span.start - start))
            }
            _ => end,
        }
    }

    fn tried(&self, span: Span) -> &[Entry] {
        let rest = &self.entries[self.first_of(span)..];
        &rest[..rest.iter().take_while(|entry| entry.key <= (span.table, span.last())).count()]
    }

    /// `None` unless every address of `span` has been tried.
    fn whole(&self, span: Span) -> Option<&[Entry]> {
        Some(self.tried(span)).filter(|tried| tried.len() == span.addresses().len())
    }

    /// One for each address of `span`: `None` if it was never tried.
    fn each(&self, span: Span) -> impl Iterator<Item = Option<&Entry>> {
        let mut tried = self.tried(span).iter().peekable();
        span.addresses().map(move |address| tried.next_if(|entry| entry.key.1 == address))
    }
}

/// The registers as one slot sees them.
#[derive(Clone, Copy, Debug)]
pub struct View<'a> {
    pub registers: &'a Registers,
    pub slot: usize,
}

impl View<'_> {
    /// The field's bits, moved down to bit 0. In a table of bits, the lowest address is the least significant.
    pub fn get(self, field: Field) -> Option<u16> {
        let span = field.span(self.slot);
        if span.table.holds_bits() {
            span.addresses()
                .rev()
                .try_fold(0, |bits, address| Some(bits << 1 | self.registers.value(span.table, address)?))
        } else {
            self.registers.value(span.table, span.start).map(|word| field.extract(word))
        }
    }

    pub fn flag(self, field: Field) -> Option<bool> {
        self.get(field).map(|bits| bits != 0)
    }

    /// What came of reading the field's first address; `None` before it has been tried.
    pub fn content(self, field: Field) -> Option<Content> {
        let span = field.span(self.slot);
        self.registers.content(span.table, span.start)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_reading_keeps_its_exact_time_also_if_that_is_before_the_first() {
        let first = Instant::now() + Duration::from_secs(1);
        let mut registers = Registers::default();
        for (address, at) in (0..).zip([first, first - Duration::from_nanos(1), first + Duration::new(1 << 30, 1)]) {
            let span = Span::new(Table::Input, address, 1);
            registers.record(span, [Content::Value(1)], at);
            assert_eq!((registers.read_at(span), registers.changed_at(span)), (Some(at), Some(at)));
            assert_eq!(registers.stale(span, at).count(), 0);
            assert_eq!(registers.stale(span, at + Duration::from_nanos(1)).count(), 1);
        }
    }

    proptest! {
        #[test]
        fn overlapping_readings_in_any_order_leave_the_latest_of_each_address(
            readings in prop::collection::vec((any::<bool>(), 0..40_u16, prop::collection::vec(0..3_u16, 1..12)), 1..20),
        ) {
            let mut registers = Registers::default();
            let mut latest = BTreeMap::new();
            for (is_input, start, values) in readings {
                let table = if is_input { Table::Input } else { Table::Holding };
                let span = Span::new(table, start, values.len() as u16);
                let before: Option<Vec<_>> = span.addresses().map(|at| latest.get(&(table, at)).copied()).collect();
                prop_assert_eq!(registers.values(span), before);
                let news = span.addresses().zip(&values);
                let news = news.filter(|&(at, value)| latest.insert((table, at), *value) != Some(*value));
                let changed = registers.record(span, values.iter().copied().map(Content::Value), Instant::now());
                prop_assert_eq!(changed, news.map(|(at, _)| at).collect::<Vec<_>>());
            }
            let expected = latest.into_iter().map(|((table, at), value)| (table, at, Content::Value(value)));
            prop_assert!(registers.iter().eq(expected));
        }
    }
}
