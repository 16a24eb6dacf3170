//! What has been read from a device.

use std::collections::BTreeMap;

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
    content: Content,
    read_at: Instant,
    changed_at: Instant,
}

/// Only readings enter it, never writes. It is emptied when a device comes back from being offline.
#[derive(Clone, Debug, Default)]
pub struct Registers {
    cells: BTreeMap<(Table, u16), Cell>,
}

impl Registers {
    /// Takes in a reading that began `at`, and gives the addresses that it changed.
    pub fn record(&mut self, span: Span, contents: impl IntoIterator<Item = Content>, at: Instant) -> Vec<u16> {
        let mut changed = Vec::new();
        for (address, content) in span.addresses().zip(contents) {
            match self.cells.get_mut(&(span.table, address)) {
                Some(cell) if cell.content == content => cell.read_at = at,
                _ => {
                    self.cells.insert((span.table, address), Cell { content, read_at: at, changed_at: at });
                    changed.push(address);
                }
            }
        }
        changed
    }

    pub fn content(&self, table: Table, address: u16) -> Option<Content> {
        self.cells.get(&(table, address)).map(|cell| cell.content)
    }

    pub fn value(&self, table: Table, address: u16) -> Option<u16> {
        if let Some(Content::Value(value)) = self.content(table, address) { Some(value) } else { None }
    }

    /// `None` unless every address has a value.
    pub fn values(&self, span: Span) -> Option<Vec<u16>> {
        span.addresses().map(|address| self.value(span.table, address)).collect()
    }

    /// Whether an address of `span` was tried and gave no value.
    pub fn has_holes(&self, span: Span) -> bool {
        let mut cells = self.cells.range((span.table, span.start)..=(span.table, span.last()));
        cells.any(|(_, cell)| !matches!(cell.content, Content::Value(_)))
    }

    /// When the stalest address of `span` was last tried; `None` if one never was.
    pub fn read_at(&self, span: Span) -> Option<Instant> {
        span.addresses().map(|address| self.cells.get(&(span.table, address)).map(|cell| cell.read_at)).min()?
    }

    /// When the stalest value in `spans` was read; `None` if they hold no value, or lack one that could be had.
    pub fn read_all_at(&self, spans: &[Span]) -> Option<Instant> {
        let cells =
            spans.iter().flat_map(|span| span.addresses().map(|address| self.cells.get(&(span.table, address))));
        let readable = cells.filter(|cell| cell.is_none_or(|cell| cell.content != Content::Refused));
        readable
            .map(|cell| cell.filter(|cell| matches!(cell.content, Content::Value(_))).map(|cell| cell.read_at))
            .min()?
    }

    /// The addresses of `span` that have given no value `since` then, but for those that the device refuses.
    pub fn stale(&self, span: Span, since: Instant) -> impl Iterator<Item = (Table, u16)> {
        span.addresses().map(move |address| (span.table, address)).filter(move |key| match self.cells.get(key) {
            Some(Cell { content: Content::Value(_), read_at, .. }) => *read_at < since,
            cell => cell.is_none_or(|cell| cell.content != Content::Refused),
        })
    }

    /// When the latest change in `span` was read.
    pub fn changed_at(&self, span: Span) -> Option<Instant> {
        span.addresses().filter_map(|address| self.cells.get(&(span.table, address))).map(|cell| cell.changed_at).max()
    }

    pub fn iter(&self) -> impl Iterator<Item = (Table, u16, Content)> {
        self.cells.iter().map(|(&(table, address), cell)| (table, address, cell.content))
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
