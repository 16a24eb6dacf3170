//! The one declaration of a point: what it is, and where it lives in the registers.

use std::{fmt, sync::Arc};

use super::{Cadence, View};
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

/// Between a field's bits and a value, both ways.
#[derive(Clone, Copy, Debug)]
pub enum Codec {
    Flag {
        on: u16,
        off: u16,
    },
    /// Where a name stands twice, the first code is the one that is written.
    Choice(&'static [(u16, &'static str)]),
    Number {
        decode: fn(u16) -> Option<Number>,
        encode: fn(Number) -> Option<u16>,
    },
}

impl Codec {
    pub const BIT: Self = Self::Flag { on: 1, off: 0 };
    pub const INVERTED_BIT: Self = Self::Flag { on: 0, off: 1 };
    pub const UNSIGNED: Self = Self::Number {
        decode: |raw| Some(Number::whole(raw.into())),
        encode: |number| number.in_steps_of(Number::whole(1)).try_into().ok(),
    };

    /// `Null` for bits that mean nothing.
    pub fn decode(self, raw: u16) -> Value {
        match self {
            Self::Flag { on, off } => (raw == on || raw == off).then_some(raw == on).into(),
            Self::Choice(names) => names.iter().find(|(code, _)| *code == raw).map(|(_, name)| *name).into(),
            Self::Number { decode, .. } => decode(raw).into(),
        }
    }

    pub fn encode(self, value: &Value) -> Option<u16> {
        match self {
            Self::Flag { on, off } => value.flag().map(|flag| if flag { on } else { off }),
            Self::Choice(names) => names.iter().find(|(_, name)| Some(*name) == value.choice()).map(|(code, _)| *code),
            Self::Number { encode, .. } => encode(value.number()?),
        }
    }

    /// The names of a choice, each once.
    pub fn choices(self) -> Vec<&'static str> {
        let mut choices = Vec::new();
        if let Self::Choice(names) = self {
            for (_, name) in names {
                if !choices.contains(name) {
                    choices.push(*name);
                }
            }
        }
        choices
    }
}

/// A word that is negative in two's complement on some boards, and in sign and magnitude on others. Whichever lies
/// nearer to zero is meant: no plausible reading is 16,384 or more below it.
pub fn signed_either_way(raw: u16) -> i32 {
    let magnitude = i32::from(raw & 0x7FFF);
    if raw & 0x8000 == 0 { magnitude } else { (-magnitude).max(raw.cast_signed().into()) }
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
    decoder: Decoder,
}

impl Point {
    /// A read-only, primary point that is polled in every sweep, and has no source yet.
    pub fn new(key: &'static str, label: &'static str, kind: Kind) -> Self {
        let settable = kind == Kind::Button;
        let spec = PointSpec { key, label, kind, settable, role: None, placement: Placement::Primary, rare: false };
        let decoder = Arc::new(|_: View<'_>| Value::Null);
        Self { spec, reads: Vec::new(), cadence: Some(Cadence::Sweep), target: None, proof: Proof::Status, decoder }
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
