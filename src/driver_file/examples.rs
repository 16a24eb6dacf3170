//! Runs a file's examples through its driver.

use std::sync::Arc;

use serde_json::Value as Json;
use tokio::time::Instant;

use super::{
    definition::{DriverFile, Entry, Example},
    driver::{Configured, FileDriver},
    place::table_name,
    read::Mistake,
    scope::words,
};
use crate::{
    bus::Span,
    driver::{Content, Driver, Fit, Presence, Profile, Registers, View},
    model::{Change, Refusal, State, Value},
    text,
};

/// The Modbus address of every example.
pub const ADDRESS: u8 = 1;
/// TOML has no null.
const NULL: &str = "unknown";

/// What differs from what the examples say.
pub fn run_examples(file: &Arc<DriverFile>) -> Vec<Mistake> {
    file.examples.iter().flat_map(|example| Run::new(file, example).mistakes()).collect()
}

struct Run<'a> {
    example: &'a Example,
    driver: FileDriver,
    registers: Registers,
    /// All is read at this one moment.
    now: Instant,
}

impl<'a> Run<'a> {
    fn new(file: &Arc<DriverFile>, example: &'a Example) -> Self {
        let configured = Arc::new(Configured::new(file, file.layout(&example.options)));
        let named = (0..=example.slot).map(|slot| example.variant.filter(|_| slot == example.slot)).collect();
        let driver = FileDriver::new(configured, ADDRESS, named);
        Self { example, driver, registers: Registers::default(), now: Instant::now() }
    }

    fn mistakes(mut self) -> Vec<Mistake> {
        let example = self.example;
        let of_example = |message: String| vec![Mistake::new(example.line, "examples", message)];
        let needs = self.driver.recognise(&self.registers).needs;
        self.read(needs.iter().map(|need| need.span));
        if let Fit::Wrong { seen, .. } = self.driver.recognise(&self.registers).fit {
            return of_example(format!("recognise does not hold: {seen}"));
        }
        let mut mistakes = Vec::new();
        if let Some(gateway) = self.profile(0).filter(|_| example.slot > 0) {
            mistakes = differences("examples.gateway", &example.gateway_state, &gateway.decode(self.view(0)));
        }
        match (self.profile(example.slot), &example.state) {
            (Some(profile), Some(expected)) => {
                let state = profile.decode(self.view(example.slot));
                mistakes.extend(differences("examples.state", expected, &state));
                mistakes.extend(self.command(&profile, &state).err().map(of_example).unwrap_or_default());
            }
            (Some(_), None) => mistakes.extend(of_example("the unit is shown, and should be offline".into())),
            (None, Some(_)) => {
                mistakes.extend(of_example("no unit is shown: present, or every variant's when, is false".into()))
            }
            (None, None) => {}
        }
        mistakes
    }

    fn view(&self, slot: usize) -> View<'_> {
        View { registers: &self.registers, slot }
    }

    /// True if anything was new.
    fn read(&mut self, spans: impl Iterator<Item = Span>) -> bool {
        let mut is_new = false;
        for span in spans {
            let value = |address| self.example.registers.0.get(&(span.table, address)).copied();
            let contents = span.addresses().map(|address| value(address).map_or(Content::Refused, Content::Value));
            is_new |= !self.registers.record(span, contents, self.now).is_empty();
        }
        is_new
    }

    /// Reads what the driver asks for, until it asks for nothing new.
    fn profile(&mut self, slot: usize) -> Option<Arc<Profile>> {
        loop {
            let inspection = self.driver.inspect(View { registers: &self.registers, slot });
            let profile = if let Presence::Present(profile, _) = inspection.presence { Some(profile) } else { None };
            let needs = inspection.needs.into_iter().chain(profile.iter().flat_map(|profile| profile.needs(slot)));
            if !self.read(needs.map(|need| need.span)) {
                return profile;
            }
        }
    }

    fn command(&mut self, profile: &Profile, state: &State) -> Result<(), String> {
        let mut changes = Vec::new();
        for Entry { key, value, .. } in &self.example.set {
            let point = profile.point(key).ok_or_else(|| format!("set: the unit has no point {key}"))?;
            let value = point.spec.interpret(value, state.get(key)).map_err(|refusal| refusal.message)?;
            let change = Change::new(point.spec.key, value);
            self.read(self.driver.required_reads(self.view(self.example.slot), &change).into_iter());
            changes.push(change);
        }
        let expected = self.example.writes.iter().map(|write| written(write.place.span(), write.bits));
        let expected = expected.collect::<Vec<_>>().join(", ");
        match self.writes(&changes) {
            Ok(writes) if writes == expected => Ok(()),
            Ok(writes) if expected.is_empty() => Err(format!("set should be refused, and writes {writes}")),
            Ok(writes) => Err(format!("set should write {expected}, and writes {writes}")),
            Err(_) if expected.is_empty() => Ok(()),
            Err(refusal) => Err(format!("set is refused: {}", refusal.message)),
        }
    }

    fn writes(&self, changes: &[Change]) -> Result<String, Refusal> {
        let forecast = || self.driver.forecast(self.view(self.example.slot), &[]);
        forecast()?.check(changes)?;
        let steps = forecast()?.steps(changes)?;
        Ok(steps.iter().map(|step| written(step.span, step.registers)).collect::<Vec<_>>().join(", "))
    }
}

fn written(span: Span, registers: u32) -> String {
    let each = span.addresses().zip(words(span, registers));
    each.map(|(address, word)| format!("{} {address} = {word}", table_name(span.table))).collect::<Vec<_>>().join(", ")
}

fn differences(section: &str, expected: &[Entry], state: &State) -> Vec<Mistake> {
    let keys = state.values.keys();
    let difference = |Entry { line, key, value }: &Entry| {
        let shown = as_in_a_file(state.get(key));
        let message = if !keys.contains(&key.as_str()) {
            format!("the unit has no such point; {}", text::advice(key, keys))
        } else if shown == *value || shown.as_f64().is_some_and(|shown| Some(shown) == value.as_f64()) {
            return None;
        } else {
            format!("the registers give {shown}, and not {value}")
        };
        Some(Mistake::new(*line, &format!("{section}.{key}"), message))
    };
    expected.iter().filter_map(difference).collect()
}

/// Faults are listed by their codes.
pub fn as_in_a_file(value: &Value) -> Json {
    match value {
        Value::Null => NULL.into(),
        Value::Faults(faults) => faults.iter().map(|fault| Json::from(&*fault.code)).collect(),
        other => serde_json::to_value(other).unwrap_or_default(),
    }
}
