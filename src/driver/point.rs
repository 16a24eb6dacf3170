//! The one declaration of a point: what it is, and where it lives in the registers.

use std::{fmt, ops::Range, sync::Arc};

use super::{Cadence, Codec, View};
use crate::{
    bus::{Span, Table},
    model::{Bounds, FlagClass, Kind, Number, Placement, PointSpec, Quantity, Role, Value},
};

/// Up to 16 bits at a wire address: part of one word, or consecutive bits in a table of bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Field {
    pub table: Table,
    /// For a gateway's first unit.
    pub address: u16,
    /// The distance from one of a gateway's units to the next.
    pub stride: u16,
    pub shift: u8,
    pub width: u8,
}

impl Field {
    /// A whole word, or one bit in a table of bits.
    pub const fn at(table: Table, address: u16) -> Self {
        let width = if matches!(table, Table::Coil | Table::Discrete) { 1 } else { 16 };
        Self { table, address, stride: 0, shift: 0, width }
    }

    pub const fn every(self, stride: u16) -> Self {
        Self { stride, ..self }
    }

    /// Bits `high` down to `low` of the word.
    pub const fn bits(self, high: u8, low: u8) -> Self {
        Self { shift: low, width: high - low + 1, ..self }
    }

    pub const fn bit(self, bit: u8) -> Self {
        self.bits(bit, bit)
    }

    /// `width` consecutive bits in a table of bits.
    pub const fn wide(self, width: u8) -> Self {
        Self { width, ..self }
    }

    pub fn span(self, slot: usize) -> Span {
        let index = u16::try_from(slot.saturating_sub(1)).unwrap_or(u16::MAX);
        let count = if self.table.holds_bits() { self.width.into() } else { 1 };
        Span::new(self.table, self.address.saturating_add(self.stride.saturating_mul(index)), count)
    }

    /// The slots up to `last` whose field begins in `span`. Slot 0 has the addresses of slot 1.
    pub fn slots_in(self, span: Span, last: usize) -> Range<usize> {
        if self.table != span.table {
            return 0..0;
        }
        let slots_before = |address: usize| match address.saturating_sub(self.address.into()) {
            0 => 0,
            _ if self.stride == 0 => last + 1,
            distance => distance.div_ceil(self.stride.into()).min(last) + 1,
        };
        slots_before(span.start.into())..slots_before(usize::from(span.last()) + 1)
    }

    /// Whether the two have a bit in common.
    pub fn overlaps(self, other: Self) -> bool {
        self.span(0).overlaps(other.span(0)) && (self.table.holds_bits() || self.mask() & other.mask() != 0)
    }

    pub fn extract(self, word: u16) -> u16 {
        (word & self.mask()) >> self.shift
    }

    /// `word` with this field set to `bits`.
    pub fn insert(self, word: u16, bits: u16) -> u16 {
        word & !self.mask() | (bits << self.shift) & self.mask()
    }

    fn mask(self) -> u16 {
        (u16::MAX >> (16 - self.width)) << self.shift
    }
}

/// Consecutive addresses that each unit has: the first, and how many.
#[derive(Clone, Copy, Debug)]
pub struct UnitSpan(pub Field, pub u16);

impl UnitSpan {
    pub fn span(self, slot: usize) -> Span {
        Span { count: self.1, ..self.0.span(slot) }
    }
}

/// Where a set-point is kept while the unit is in one mode.
#[derive(Clone, Copy, Debug)]
pub struct ModeSetPoint {
    pub mode: &'static str,
    pub field: Field,
    pub codec: Codec,
    /// The point that is written and confirmed for it, such as `cooling_temperature`. It may be the set-point itself.
    pub written_as: &'static str,
}

impl ModeSetPoint {
    pub fn find(all: &[Self], mode: &Value) -> Option<Self> {
        all.iter().copied().find(|set_point| Some(set_point.mode) == mode.choice())
    }

    pub fn decode(self, view: View<'_>) -> Value {
        view.get(self.field).map_or(Value::Null, |raw| self.codec.decode(raw))
    }
}

/// What a reading of a point proves after a write.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Proof {
    /// That the unit has taken it: `confirmed`.
    Status,
    /// Only that the device has stored it: `accepted`. The driver is given such a change even if it already holds.
    Stored,
}

type Decoder = Arc<dyn Fn(View<'_>) -> Value + Send + Sync>;

#[derive(Clone)]
pub struct Point {
    pub spec: PointSpec,
    /// The registers that its value comes from, and that confirm it.
    pub reads: Vec<Field>,
    /// `None`: the driver asks for the registers itself, when it needs them.
    pub cadence: Option<Cadence>,
    /// Where and how it is written, for a point that is one field. Only the driver's procedure uses this.
    pub target: Option<(Field, Codec)>,
    pub proof: Proof,
    /// Empty unless the point's address depends on the mode.
    pub per_mode: &'static [ModeSetPoint],
    decoder: Decoder,
}

impl Point {
    /// A read-only, primary point that is polled in every sweep, and has no source yet.
    pub fn new(key: &'static str, label: &'static str, kind: Kind) -> Self {
        let settable = kind == Kind::Button;
        let spec = PointSpec { key, label, kind, settable, role: None, placement: Placement::Primary, rare: false };
        let decoder = Arc::new(|_: View<'_>| Value::Null);
        Self {
            spec,
            reads: Vec::new(),
            cadence: Some(Cadence::Sweep),
            target: None,
            proof: Proof::Status,
            per_mode: &[],
            decoder,
        }
    }

    pub fn flag(key: &'static str, label: &'static str, class: FlagClass) -> Self {
        Self::new(key, label, Kind::Flag(class))
    }

    pub fn choice(key: &'static str, label: &'static str, choices: Vec<&'static str>) -> Self {
        Self::new(key, label, Kind::Choice(choices))
    }

    /// A measurement with a resolution of `step`.
    pub fn reading(key: &'static str, label: &'static str, quantity: Quantity, step: Number) -> Self {
        Self::new(key, label, Kind::Number { quantity, bounds: None, step })
    }

    pub fn number(key: &'static str, label: &'static str, quantity: Quantity, bounds: Bounds, step: Number) -> Self {
        Self::new(key, label, Kind::Number { quantity, bounds: Some(bounds), step })
    }

    pub fn read_from(self, field: Field, codec: Codec) -> Self {
        self.derived([field], move |view| view.get(field).map_or(Value::Null, |raw| codec.decode(raw)))
    }

    /// A value that `decode` works out from `reads`.
    pub fn derived(
        self,
        reads: impl IntoIterator<Item = Field>,
        decode: impl Fn(View<'_>) -> Value + Send + Sync + 'static,
    ) -> Self {
        Self { reads: reads.into_iter().collect(), decoder: Arc::new(decode), ..self }
    }

    pub fn written_to(self, field: Field, codec: Codec) -> Self {
        Self { target: Some((field, codec)), ..self.settable() }
    }

    /// Read from and written to the same field.
    pub fn kept_in(self, field: Field, codec: Codec) -> Self {
        self.read_from(field, codec).written_to(field, codec)
    }

    /// A set-point whose address depends on what `selected_mode` shows. It is `Null` in a mode that is not listed.
    pub fn kept_per_mode(self, selected_mode: &Self, per_mode: &'static [ModeSetPoint]) -> Self {
        let mut reads = selected_mode.reads.clone();
        for set_point in per_mode {
            if !reads.contains(&set_point.field) {
                reads.push(set_point.field);
            }
        }
        let selected_mode = selected_mode.clone();
        Self { per_mode, ..self.settable() }.derived(reads, move |view| {
            let set_point = ModeSetPoint::find(per_mode, &selected_mode.decode(view));
            set_point.map_or(Value::Null, |set_point| set_point.decode(view))
        })
    }

    pub fn settable(mut self) -> Self {
        self.spec.settable = true;
        self
    }

    pub fn role(mut self, role: Role) -> Self {
        self.spec.role = Some(role);
        self
    }

    pub fn setting(mut self) -> Self {
        self.spec.placement = Placement::Setting;
        self
    }

    pub fn diagnostic(mut self) -> Self {
        self.spec.placement = Placement::Diagnostic;
        self
    }

    pub fn rare(mut self) -> Self {
        self.spec.rare = true;
        self
    }

    pub fn polled(self, cadence: impl Into<Option<Cadence>>) -> Self {
        Self { cadence: cadence.into(), ..self }
    }

    pub fn without_status(self) -> Self {
        Self { proof: Proof::Stored, ..self }
    }

    /// A choice that the unit does not offer is `Null`, so that state never holds what `info` does not list.
    pub fn decode(&self, view: View<'_>) -> Value {
        match ((self.decoder)(view), &self.spec.kind) {
            (Value::Choice(choice), Kind::Choice(choices)) if !choices.contains(&choice) => Value::Null,
            (value, _) => value,
        }
    }

    pub fn spans(&self, slot: usize) -> impl Iterator<Item = Span> {
        self.reads.iter().map(move |field| field.span(slot))
    }
}

impl fmt::Debug for Point {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.spec.key)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn the_slots_in_a_span_are_those_whose_word_it_covers(
            address in 0..20_u16, stride in 0..7_u16, start in 0..80_u16, count in 1..33_u16, is_input: bool,
        ) {
            let field = Field::at(Table::Input, address).every(stride);
            let span = Span::new(if is_input { Table::Input } else { Table::Holding }, start, count);
            prop_assert!(field.slots_in(span, 8).eq((0..=8).filter(|slot| span.covers(field.span(*slot)))));
        }
    }
}
