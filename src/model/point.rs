//! What the outside world knows of a point.

use std::time::Duration;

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
    /// The set-points that a unit keeps for cooling and for heating, where they can be set in any mode.
    CoolingTarget,
    HeatingTarget,
    MinTemperature,
    MaxTemperature,
    FanMode,
    SwingMode,
    SwingHorizontalMode,
    PresetMode,
    /// The set-point of a hot-water tank.
    TankTemperature,
    /// How warm the tank is.
    CurrentTankTemperature,
    /// The flag that lets a tank be heated.
    TankHeating,
    Fault,
    Faults,
    FilterAlert,
    /// How many commands the unit may still be sent. It earns one in each `refill`.
    CommandBudget {
        refill: Duration,
    },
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
    Current,
    Frequency,
    Humidity,
    PowerFactor,
    ApparentPower,
    ReactivePower,
    /// This and those below hold their unit, such as `kW`.
    Power(&'static str),
    /// A count that only rises.
    Energy(&'static str),
    Flow(&'static str),
    Pressure(&'static str),
    Duration(&'static str),
    Other(&'static str),
}

impl Quantity {
    /// What is measured in `unit`, as far as the unit tells.
    pub fn of_unit(unit: &'static str) -> Self {
        match unit {
            "°C" => Self::Temperature,
            "h" => Self::Hours,
            "V" => Self::Voltage,
            "rpm" => Self::Rpm,
            "A" => Self::Current,
            "Hz" => Self::Frequency,
            "VA" => Self::ApparentPower,
            "var" => Self::ReactivePower,
            "W" | "kW" => Self::Power(unit),
            "Wh" | "kWh" | "MWh" => Self::Energy(unit),
            "m³/h" | "L/min" | "L/s" | "L/h" => Self::Flow(unit),
            "l/min" => Self::Flow("L/min"),
            "l/s" => Self::Flow("L/s"),
            "l/h" => Self::Flow("L/h"),
            "m3/h" => Self::Flow("m³/h"),
            "bar" | "kPa" | "hPa" | "Pa" => Self::Pressure(unit),
            "s" | "min" | "d" => Self::Duration(unit),
            _ => Self::Other(unit),
        }
    }

    pub fn unit(self) -> Option<&'static str> {
        match self {
            Self::Plain | Self::PowerFactor => None,
            Self::Temperature => Some("°C"),
            Self::Hours => Some("h"),
            Self::Voltage => Some("V"),
            Self::Rpm => Some("rpm"),
            Self::Current => Some("A"),
            Self::Frequency => Some("Hz"),
            Self::Humidity => Some("%"),
            Self::ApparentPower => Some("VA"),
            Self::ReactivePower => Some("var"),
            Self::Power(unit)
            | Self::Energy(unit)
            | Self::Flow(unit)
            | Self::Pressure(unit)
            | Self::Duration(unit)
            | Self::Other(unit) => Some(unit),
        }
    }

    /// A number with its unit, for a message.
    pub fn show(self, number: Number) -> String {
        self.unit().map_or_else(|| number.to_string(), |unit| format!("{number} {unit}"))
    }
}

/// An inclusive range.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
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

    /// The value in this range that is nearest to `value`.
    pub fn nearest(self, value: Number) -> Number {
        value.max(self.min).min(self.max)
    }

    /// The part of this range that lies in `outer`, or else the nearest end of `outer`.
    pub fn within(self, outer: Self) -> Self {
        Self { min: outer.nearest(self.min), max: outer.nearest(self.max) }
    }

    /// A card counts its steps from the lowest value, and commands are rounded to multiples of the step. So with a step
    /// of 3, a range of 16 to 32 is offered as 18 to 30.
    pub fn in_whole_steps(self, step: Number) -> Self {
        let [min, max] = [self.min, self.max].map(|end| end.round_to(step));
        let min = if min < self.min { min.plus(step) } else { min };
        let max = if max > self.max { max.minus(step) } else { max };
        if min <= max { Self { min, max } } else { self }
    }

    /// Refuses a `value` outside this range, which the message calls "this unit's `name`".
    pub fn admit(self, value: Number, quantity: Quantity, name: &str) -> Result<(), Refusal> {
        if (self.min..=self.max).contains(&value) {
            return Ok(());
        }
        let side = if value < self.min { "below" } else { "above" };
        let value = quantity.show(value);
        let min = self.min;
        let max = quantity.show(self.max);
        Err(Refusal::new(Reason::OutOfRange, format!("{value} is {side} this unit's {name} of {min} to {max}")))
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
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

#[derive(Clone, Debug, PartialEq, Eq)]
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
