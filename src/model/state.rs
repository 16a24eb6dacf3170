//! What a unit holds now.

use std::sync::Arc;

use serde::{Serialize, Serializer, ser::SerializeMap};

use super::{Change, Value};

static ABSENT: Value = Value::Null;

/// One value for each point that has a state, in the order of their declarations. A clone shares all of it.
#[derive(Clone, Debug, Default)]
pub struct Values {
    /// Apart from the values, so that like units share them: they would be two fifths of each state.
    keys: Arc<[&'static str]>,
    values: Arc<[Value]>,
}

impl Values {
    /// `values` gives one for each of `keys`.
    pub fn new(keys: &Arc<[&'static str]>, values: impl Iterator<Item = Value>) -> Self {
        let mut all = Vec::with_capacity(keys.len());
        all.extend(values);
        debug_assert_eq!(all.len(), keys.len());
        Self { keys: Arc::clone(keys), values: all.into() }
    }

    pub fn keys(&self) -> &[&'static str] {
        &self.keys
    }

    pub fn iter(&self) -> impl Iterator<Item = (&'static str, &Value)> {
        self.keys.iter().copied().zip(self.values.iter())
    }

    pub fn get(&self, key: &str) -> Option<&Value> {
        self.values.get(self.position(key)?)
    }

    /// Those that are different in `old`, where a missing one counts as `Null`.
    pub fn changed_from(&self, old: &Self) -> impl Iterator<Item = (&'static str, &Value)> {
        let has_same_keys = self.has_keys_of(old);
        self.iter().enumerate().filter_map(move |(index, (key, value))| {
            let before = if has_same_keys { old.values.get(index) } else { old.get(key) };
            (before.unwrap_or(&ABSENT) != value).then_some((key, value))
        })
    }

    fn position(&self, key: &str) -> Option<usize> {
        self.keys.iter().position(|known| *known == key)
    }

    fn has_keys_of(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.keys, &other.keys) || self.keys == other.keys
    }
}

impl PartialEq for Values {
    fn eq(&self, other: &Self) -> bool {
        self.has_keys_of(other) && self.values == other.values
    }
}

impl FromIterator<(&'static str, Value)> for Values {
    fn from_iter<I: IntoIterator<Item = (&'static str, Value)>>(pairs: I) -> Self {
        let (keys, values): (Vec<_>, Vec<_>) = pairs.into_iter().unzip();
        Self { keys: keys.into(), values: values.into() }
    }
}

/// Serializes as the payload of `<id>/state`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct State {
    pub values: Values,
    /// What has been asked for, and has no result yet.
    pub pending: Vec<Change>,
}

impl State {
    /// `Null` too for a point that the unit lacks.
    pub fn get(&self, key: &str) -> &Value {
        self.values.get(key).unwrap_or(&ABSENT)
    }

    /// Does nothing for a point that has no state.
    pub fn apply(&mut self, change: &Change) {
        if let Some(index) = self.values.position(change.key) {
            Arc::make_mut(&mut self.values.values)[index].clone_from(&change.value);
        }
    }
}

impl Serialize for State {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        struct Pending<'a>(&'a [Change]);

        impl Serialize for Pending<'_> {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_map(self.0.iter().map(|change| (change.key, &change.value)))
            }
        }

        let mut map = serializer.serialize_map(Some(self.values.keys.len() + 1))?;
        for (key, value) in self.values.iter() {
            map.serialize_entry(key, value)?;
        }
        map.serialize_entry("pending", &Pending(&self.pending))?;
        map.end()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_are_compared_by_key_whatever_their_order() {
        let old = Values::from_iter([("a", true.into()), ("b", false.into())]);
        let changed = |pairs: &[(&'static str, Value)]| {
            let new: Values = pairs.iter().cloned().collect();
            new.changed_from(&old).map(|(key, _)| key).collect::<Vec<_>>()
        };
        assert_eq!(changed(&[("a", true.into()), ("b", true.into())]), ["b"]);
        assert_eq!(changed(&[("b", false.into()), ("c", Value::Null), ("d", true.into())]), ["d"]);
        assert_ne!(old, Values::from_iter([("b", true.into()), ("a", false.into())]));
    }
}
