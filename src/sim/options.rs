//! A device's `key=value` options.

use std::{fmt::Display, ops::RangeInclusive, str::FromStr, time::Duration};

use serde_json::Value;

/// Keeps every deadline far from the end of the clock.
const LONGEST: Duration = Duration::from_secs(86_400);

pub struct Options {
    given: Vec<(String, String)>,
    /// The keys that were asked for, which are the valid ones.
    known: Vec<&'static str>,
}

impl Options {
    /// Reads `key=value,key=value`. A bare key means `key=true`.
    pub fn new(text: &str) -> Self {
        let pairs = text.split(',').filter(|pair| !pair.trim().is_empty());
        let given = pairs.map(|pair| pair.split_once('=').unwrap_or((pair, "true")));
        Self { given: given.map(|(key, value)| (key.trim().into(), value.trim().into())).collect(), known: Vec::new() }
    }

    /// The last value given for `key`, through `parse`.
    pub fn with<T, E: Display>(
        &mut self,
        key: &'static str,
        parse: impl FnOnce(&str) -> Result<T, E>,
    ) -> Result<Option<T>, String> {
        self.known.push(key);
        let Some((_, text)) = self.given.iter().rfind(|(given, _)| given == key) else { return Ok(None) };
        parse(text).map(Some).map_err(|problem| format!("{key}={text}: {problem}"))
    }

    pub fn parsed<T: FromStr<Err: Display>>(&mut self, key: &'static str) -> Result<Option<T>, String> {
        self.with(key, str::parse)
    }

    pub fn flag(&mut self, key: &'static str) -> Result<bool, String> {
        self.choice(key, &[("false", false), ("off", false), ("true", true), ("on", true)])
    }

    pub fn duration(&mut self, key: &'static str) -> Result<Option<Duration>, String> {
        self.with(key, duration)
    }

    /// Whole degrees, such as `18-29`.
    pub fn degrees(&mut self, key: &'static str) -> Result<Option<(i16, i16)>, String> {
        self.with(key, |text| range(text, &(0..=60)).map(|range| (*range.start() as i16, *range.end() as i16)))
    }

    /// One of `choices`, of which the first is the default.
    pub fn choice<T: Copy>(&mut self, key: &'static str, choices: &[(&str, T)]) -> Result<T, String> {
        let chosen = self.with(key, |text| choose(text, choices))?;
        chosen.or(choices.first().map(|(_, default)| *default)).ok_or_else(|| format!("{key} has no choices"))
    }

    /// Refuses unknown keys, and gives the initial values that were written as `set.<target>=<value>`.
    pub(super) fn finish(self) -> Result<Vec<(String, Value)>, String> {
        let mut presets = Vec::new();
        for (key, text) in self.given {
            if let Some(target) = key.strip_prefix("set.") {
                presets.push((target.to_owned(), serde_json::from_str(&text).unwrap_or(Value::String(text))));
            } else if !self.known.contains(&key.as_str()) {
                return Err(format!("unknown option \"{key}\"; expected set.<point>, {}", self.known.join(", ")));
            }
        }
        Ok(presets)
    }
}

pub fn choose<T: Copy>(text: &str, choices: &[(&str, T)]) -> Result<T, String> {
    choices.iter().find(|(name, _)| *name == text).map(|(_, value)| *value).ok_or_else(|| {
        let names: Vec<_> = choices.iter().map(|(name, _)| *name).collect();
        format!("\"{text}\" is not one of {}", names.join(", "))
    })
}

pub fn duration(text: &str) -> Result<Duration, String> {
    let parsed = humantime::parse_duration(text).ok().filter(|duration| *duration <= LONGEST);
    parsed.ok_or_else(|| format!("\"{text}\" is not a duration such as 500ms or 3s, of at most a day"))
}

/// Reads numbers and ranges joined by `+`, such as `1-4+9`.
pub fn numbers(text: &str, allowed: RangeInclusive<u16>) -> Result<Vec<u16>, String> {
    let ranges: Result<Vec<_>, _> = text.split('+').map(|part| range(part, &allowed)).collect();
    Ok(ranges?.into_iter().flatten().collect())
}

fn range(text: &str, allowed: &RangeInclusive<u16>) -> Result<RangeInclusive<u16>, String> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    match (first.parse(), last.parse()) {
        (Ok(first), Ok(last)) if first <= last && allowed.contains(&first) && allowed.contains(&last) => {
            Ok(first..=last)
        }
        _ => Err(format!("\"{text}\" is not a number or range within {}-{}", allowed.start(), allowed.end())),
    }
}
