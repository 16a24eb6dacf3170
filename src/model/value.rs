//! What a point can hold.

use std::{borrow::Cow, fmt, sync::Arc};

use serde::Serialize;

use super::Number;

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[serde(untagged)]
pub enum Value {
    /// Unknown, unreadable or not applicable now.
    #[default]
    Null,
    Flag(bool),
    Number(Number),
    Choice(&'static str),
    Faults(Arc<[Fault]>),
}

impl Value {
    pub fn is_null(&self) -> bool {
        *self == Self::Null
    }

    pub fn flag(&self) -> Option<bool> {
        if let Self::Flag(flag) = self { Some(*flag) } else { None }
    }

    pub fn number(&self) -> Option<Number> {
        if let Self::Number(number) = self { Some(*number) } else { None }
    }

    pub fn choice(&self) -> Option<&'static str> {
        if let Self::Choice(choice) = self { Some(choice) } else { None }
    }
}

impl From<bool> for Value {
    fn from(flag: bool) -> Self {
        Self::Flag(flag)
    }
}

impl From<Number> for Value {
    fn from(number: Number) -> Self {
        Self::Number(number)
    }
}

impl From<&'static str> for Value {
    fn from(choice: &'static str) -> Self {
        Self::Choice(choice)
    }
}

impl From<Vec<Fault>> for Value {
    fn from(faults: Vec<Fault>) -> Self {
        Self::Faults(faults.into())
    }
}

impl<T: Into<Value>> From<Option<T>> for Value {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Null, Into::into)
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Null => f.write_str("unknown"),
            Self::Flag(flag) => f.write_str(if *flag { "on" } else { "off" }),
            Self::Number(number) => number.fmt(f),
            Self::Choice(choice) => f.write_str(choice),
            Self::Faults(faults) => {
                f.write_str(&faults.iter().map(|fault| &*fault.code).collect::<Vec<_>>().join(", "))
            }
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Fault {
    pub code: Cow<'static, str>,
    /// `None` for a code that we do not know.
    pub description: Option<&'static str>,
    /// `error`, `alarm` or `warning`, where the device tells them apart.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub severity: Option<&'static str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sub_code: Option<u16>,
    /// Which of several units that share an address has the fault.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unit_number: Option<u16>,
}

/// A value that is wanted for a point. A button's value is `true`.
#[derive(Clone, Debug, PartialEq)]
pub struct Change {
    pub key: &'static str,
    pub value: Value,
}

impl Change {
    pub fn new(key: &'static str, value: impl Into<Value>) -> Self {
        Self { key, value: value.into() }
    }
}
