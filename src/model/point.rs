//! What the outside world knows of a point.

use serde::{Serialize, Serializer, ser::SerializeMap};

use super::{Number, Reason, Refusal};

/// The part that a point plays in a thermostat, a ventilator or a tank.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Role {
    Power,
    /// `off`, or the selected mode. Every unit with `Power` and `SelectedMode` gets it.
    Mode,
    SelectedMode,
    Action,
    CurrentTemperature,
    TargetTemperature,
    TargetLow,
    TargetHigh,
    MinTemperature,
    MaxTemperature,
    FanMode,
    SwingMode,
    SwingHorizontalMode,
    PresetMode,
    /// The set-point of a hot-water tank.
    TankTemperature,
    /// The flag that lets a tank be heated.
    TankHeating,
    Fault,
    Faults,
    FilterAlert,
}

impl Role {
    /// Whether this is a set-point of the selected mode, which a mode change can move.
    pub fn is_target(self) -> bool {
        matches!(self, Self::TargetTemperature | Self::TargetLow | Self::TargetHigh)
    }
}

/// What `true` means for a flag.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FlagClass {
    Plain,
    Problem,
    Running,
    Open,
    Occupied,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quantity {
    Plain,
    Temperature,
    Hours,
    Voltage,
    Rpm,
}

impl Quantity {
    pub fn unit(self) -> Option<&'static str> {
        match self {
            Self::Plain => None,
            Self::Temperature => Some("°C"),
            Self::Hours => Some("h"),
            Self::Voltage => Some("V"),
            Self::Rpm => Some("rpm"),
        }
    }

    /// A number with its unit, for a message.
    pub fn show(self, number: Number) -> String {
        self.unit().map_or_else(|| number.to_string(), |unit| format!("{number} {unit}"))
    }
}

/// An inclusive range.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Bounds {
    pub min: Number,
    pub max: Number,
}

impl Bounds {
    pub const fn whole(min: i32, max: i32) -> Self {
        Self { min: Number::whole(min), max: Number::whole(max) }
    }

    /// The smallest range that holds both.
    pub fn union(self, other: Self) -> Self {
        Self { min: self.min.min(other.min), max: self.max.max(other.max) }
    }

    /// Refuses a `value` outside this range, which the message calls "this unit's `name`".
    pub fn admit(self, value: Number, quantity: Quantity, name: &str) -> Result<(), Refusal> {
        if (self.min..=self.max).contains(&value) {
            return Ok(());
        }
        let side = if value < self.min { "below" } else { "above" };
        let (value, min, max) = (quantity.show(value), self.min, quantity.show(self.max));
        Err(Refusal::new(Reason::OutOfRange, format!("{value} is {side} this unit's {name} of {min} to {max}")))
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Kind {
    Flag(FlagClass),
    Choice(Vec<&'static str>),
    /// `bounds` are the widest that the point can be set to, in any mode. A reading has none.
    Number {
        quantity: Quantity,
        bounds: Option<Bounds>,
        step: Number,
    },
    Faults,
    /// It can be set, and has no state.
    Button,
}

/// How prominently a point is shown.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Placement {
    /// For daily use.
    Primary,
    /// Changes how the unit behaves; must not be reached by "turn on the living room".
    Setting,
    Diagnostic,
}

#[derive(Clone, Debug, PartialEq)]
pub struct PointSpec {
    pub key: &'static str,
    pub label: &'static str,
    pub kind: Kind,
    pub settable: bool,
    pub role: Option<Role>,
    pub placement: Placement,
    /// Few people need it, so it starts out of sight.
    pub rare: bool,
}

/// The form that `info` has.
impl Serialize for PointSpec {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        let name = match self.kind {
            Kind::Flag(_) => "boolean",
            Kind::Choice(_) => "choice",
            Kind::Number { .. } => "number",
            Kind::Faults => "faults",
            Kind::Button => "button",
        };
        map.serialize_entry("type", name)?;
        match &self.kind {
            Kind::Choice(choices) => map.serialize_entry("choices", choices)?,
            Kind::Number { quantity, bounds, step } => {
                if let Some(unit) = quantity.unit() {
                    map.serialize_entry("unit", unit)?;
                }
                if let Some(bounds) = bounds {
                    map.serialize_entry("min", &bounds.min)?;
                    map.serialize_entry("max", &bounds.max)?;
                    map.serialize_entry("step", step)?;
                }
            }
            _ => {}
        }
        map.serialize_entry("settable", &self.settable)?;
        map.serialize_entry("label", self.label)?;
        map.serialize_entry("category", &self.placement)?;
        map.end()
    }
}
