//! Between a device's own numbers and the values of the public interface.

use std::ops::RangeInclusive;

use serde_json::Value;

pub type Points = serde_json::Map<String, Value>;

/// Collects points, leaving out those that a unit lacks.
#[derive(Default)]
pub struct Truth(pub Points);

impl Truth {
    pub fn put(&mut self, point: &str, value: impl Into<Value>) {
        self.0.insert(point.into(), value.into());
    }

    pub fn put_if(&mut self, exists: bool, point: &str, value: impl Into<Value>) {
        if exists {
            self.put(point, value);
        }
    }
}

/// The codes of a choice, with their names.
#[derive(Clone, Copy)]
pub struct Names(pub &'static [(u16, &'static str)]);

impl Names {
    pub fn name(self, code: u16) -> Option<&'static str> {
        self.0.iter().find(|(known, _)| *known == code).map(|(_, name)| *name)
    }

    pub fn has(self, code: u16) -> bool {
        self.name(code).is_some()
    }

    pub fn code(self, value: &Value) -> Result<u16, String> {
        let choices: Vec<_> = self.0.iter().map(|&(code, name)| (name, code)).collect();
        super::choose(value.as_str().unwrap_or_default(), &choices)
    }
}

/// `count / per_unit`, as a whole number where it is one.
pub fn scaled(count: i32, per_unit: i32) -> Value {
    if count % per_unit == 0 { (count / per_unit).into() } else { (f64::from(count) / f64::from(per_unit)).into() }
}

pub fn degrees(tenths: i16) -> Value {
    scaled(tenths.into(), 10)
}

/// The opposite of [`scaled`], for a count within `allowed`.
pub fn unscaled(value: &Value, per_unit: i32, allowed: RangeInclusive<i32>) -> Result<i32, String> {
    let count = value.as_f64().map(|number| (number * f64::from(per_unit)).round() as i32);
    count.filter(|count| allowed.contains(count)).ok_or_else(|| {
        format!(
            "{value} is not a number from {} to {}",
            scaled(*allowed.start(), per_unit),
            scaled(*allowed.end(), per_unit)
        )
    })
}

pub fn tenths(value: &Value) -> Result<i16, String> {
    unscaled(value, 10, -1000..=1270).map(|tenths| tenths as i16)
}

pub fn whole(value: &Value, allowed: RangeInclusive<u16>) -> Result<u16, String> {
    unscaled(value, 1, (*allowed.start()).into()..=(*allowed.end()).into()).map(|number| number as u16)
}

pub fn flag(value: &Value) -> Result<bool, String> {
    value.as_bool().ok_or_else(|| format!("{value} is neither true nor false"))
}

pub fn unknown<T>() -> Result<T, String> {
    Err("this unit has nothing of that name to change".into())
}

/// A signed number with its sign in bit 15 and its magnitude below.
pub fn sign_and_magnitude(number: i16) -> u16 {
    number.unsigned_abs() | u16::from(number < 0) << 15
}
