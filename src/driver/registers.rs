//! What has been read from a device.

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
struct Cell {
    place: (Table, u16),
    content: Content,
    read_at: Instant,
    changed_at: Instant,
}

/// Only readings enter it, never writes. It is emptied when a device comes back from being offline.
#[derive(Clone, Debug, Default)]
pub struct Registers {
    /// Sorted by place. A tree would take twice the memory, and a search for each address of a span.
    cells: Vec<Cell>,
}

impl Registers {
    /// Takes in a reading that began `at`, and gives the addresses that it changed.
    pub fn record(&mut self, span: Span, contents: impl IntoIterator<Item = Content>, at: Instant) -> Vec<u16> {
        self.cells.reserve_exact(span.addresses().len() - self.tried(span).len());
        let mut changed = Vec::new();
        for (index, (address, content)) in (self.first_of(span)..).zip(span.addresses().zip(contents)) {
            let fresh = Cell { place: (span.table, address), content, read_at: at, changed_at: at };
            match self.cells.get_mut(index).filter(|cell| cell.place == fresh.place) {
                Some(cell) if cell.content == content => {
                    cell.read_at = at;
                    continue;
                }
                Some(cell) => *cell = fresh,
                None => self.cells.insert(index, fresh),
            }
            changed.push(address);
        }
        changed
    }

    pub fn content(&self, table: Table, address: u16) -> Option<Content> {
        let cell = self.cells.get(self.first_of(Span::new(table, address, 1)))?;
        (cell.place == (table, address)).then_some(cell.content)
    }

    pub fn value(&self, table: Table, address: u16) -> Option<u16> {
        if let Some(Content::Value(value)) = self.content(table, address) { Some(value) } else { None }
    }

    /// `None` unless every address has a value.
    pub fn values(&self, span: Span) -> Option<Vec<u16>> {
        self.each(span).map(|cell| if let Content::Value(value) = cell?.content { Some(value) } else { None }).collect()
    }

    /// Whether an address of `span` was tried and gave no value.
    pub fn has_holes(&self, span: Span) -> bool {
        self.tried(span).iter().any(|cell| !matches!(cell.content, Content::Value(_)))
    }

    /// When the stalest address of `span` was last tried; `None` if one never was.
    pub fn read_at(&self, span: Span) -> Option<Instant> {
        self.each(span).map(|cell| cell.map(|cell| cell.read_at)).min()?
    }

    /// Whether every address of `span` has been tried, whatever came of it: `since` then, or else at all.
    pub fn is_tried(&self, span: Span, since: Option<Instant>) -> bool {
        self.read_at(span).is_some_and(|read_at| Some(read_at) >= since)
    }

    /// When the stalest value in `spans` was read; `None` if they hold no value, or lack one that could be had.
    pub fn read_all_at(&self, spans: &[Span]) -> Option<Instant> {
        let cells = spans.iter().flat_map(|span| self.each(*span));
        let readable = cells.filter(|cell| cell.is_none_or(|cell| cell.content != Content::Refused));
        readable
            .map(|cell| cell.filter(|cell| matches!(cell.content, Content::Value(_))).map(|cell| cell.read_at))
            .min()?
    }

    /// The addresses of `span` that have given no value `since` then, but for those that the device refuses.
    pub fn stale(&self, span: Span, since: Instant) -> impl Iterator<Item = (Table, u16)> {
        let stale = span.addresses().zip(self.each(span)).filter(move |(_, cell)| match cell {
            Some(Cell { content: Content::Value(_), read_at, .. }) => *read_at < since,
            cell => cell.is_none_or(|cell| cell.content != Content::Refused),
        });
        stale.map(move |(address, _)| (span.table, address))
    }

    /// When the latest change in `span` was read.
    pub fn changed_at(&self, span: Span) -> Option<Instant> {
        self.tried(span).iter().map(|cell| cell.changed_at).max()
    }

    pub fn iter(&self) -> impl Iterator<Item = (Table, u16, Content)> {
        self.cells.iter().map(|cell| (cell.place.0, cell.place.1, cell.content))
    }

    /// Where the first address of `span` is, or belongs.
    fn first_of(&self, span: Span) -> usize {
        self.cells.partition_point(|cell| cell.place < (span.table, span.start))
    }

    fn tried(&self, span: Span) -> &[Cell] {
        let rest = &self.cells[self.first_of(span)..];
        &rest[..rest.iter().take_while(|cell| cell.place <= (span.table, span.last())).count()]
    }

    /// One for each address of `span`: `None` if it was never tried.
    fn each(&self, span: Span) -> impl Iterator<Item = Option<&Cell>> {
        let mut tried = self.tried(span).iter().peekable();
        span.addresses().map(move |address| tried.next_if(|cell| cell.place.1 == address))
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

    proptest! {
        #[test]
        fn overlapping_readings_in_any_order_leave_the_latest_of_each_address(
            readings in prop::collection::vec((any::<bool>(), 0..40_u16, prop::collection::vec(0..3_u16, 1..12)), 1..20),
        ) {
            let (mut registers, mut latest) = (Registers::default(), BTreeMap::new());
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
