//! All that one kind of unit can do.

use super::{Cadence, Field, Need, Point, View, standard};
use crate::model::{Change, Kind, Reason, Refusal, Role, State, UnitKind, Value};

#[derive(Debug)]
pub struct Profile {
    pub kind: UnitKind,
    pub points: Vec<Point>,
}

impl Profile {
    /// Adds `mode` to a unit that has a power switch and modes.
    pub fn new(kind: UnitKind, mut points: Vec<Point>) -> Self {
        let find = |role| points.iter().enumerate().find(|(_, point)| point.spec.role == Some(role));
        if let (Some((_, power)), Some((place, selected))) = (find(Role::Power), find(Role::SelectedMode)) {
            let mode = mode(power.clone(), selected.clone());
            points.insert(place, mode);
        }
        Self { kind, points }
    }

    pub fn point(&self, key: &str) -> Option<&Point> {
        self.points.iter().find(|point| point.spec.key == key)
    }

    /// The field that `change` is written to, and the bits for it.
    pub fn encode(&self, change: &Change) -> Result<(Field, u16), Refusal> {
        let target = self.point(change.key).and_then(|point| point.target);
        target.and_then(|(field, codec)| Some((field, codec.encode(&change.value)?))).ok_or_else(|| {
            Refusal::new(Reason::InvalidValue, format!("this unit cannot set {} to {}", change.key, change.value))
        })
    }

    pub fn decode(&self, view: View<'_>) -> State {
        let stateful = self.points.iter().filter(|point| point.spec.kind != Kind::Button);
        State { values: stateful.map(|point| (point.spec.key, point.decode(view))).collect(), pending: Vec::new() }
    }

    pub fn needs(&self, slot: usize) -> impl Iterator<Item = Need> {
        self.points.iter().flat_map(move |point| {
            // A fault must show in time however long `poll_interval` is.
            let is_swept_fault = point.spec.role == Some(Role::Fault) && point.cadence == Some(Cadence::Sweep);
            let cadences = point.cadence.into_iter().chain(is_swept_fault.then_some(Cadence::FAULT));
            cadences.flat_map(move |cadence| point.spans(slot).map(move |span| Need { span, cadence }))
        })
    }
}

fn mode(power: Point, selected: Point) -> Point {
    let mut modes = vec![standard::OFF];
    if let Kind::Choice(choices) = &selected.spec.kind {
        modes.extend(choices);
    }
    let mut mode = Point::choice(standard::MODE, "Mode", modes).role(Role::Mode).polled(None);
    mode.spec.settable = power.spec.settable;
    let reads = [power.reads.as_slice(), &selected.reads].concat();
    mode.derived(reads, move |view| match power.decode(view).flag() {
        Some(true) => selected.decode(view),
        Some(false) => standard::OFF.into(),
        None => Value::Null,
    })
}
