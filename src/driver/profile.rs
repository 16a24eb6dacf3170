//! All that one kind of unit can do.

use std::sync::{Arc, Weak};

use parking_lot::Mutex;

use super::{Cadence, Field, ModeSetPoint, Need, Point, UnitSpan, View, standard};
use crate::{
    bus::Span,
    model::{Change, Kind, PointSpec, Reason, Refusal, Role, State, UnitKind, Value, Values},
};

#[derive(Debug)]
pub struct Profile {
    pub kind: UnitKind,
    pub points: Vec<Point>,
    /// Of the points that have a state.
    keys: Arc<[&'static str]>,
    /// The registers that the points are read from, each once for each of its cadences.
    polled: Vec<(Field, Cadence)>,
    dump_spans: Vec<UnitSpan>,
    last_shared: Mutex<Option<Weak<[PointSpec]>>>,
}

impl Profile {
    /// Adds `mode` to a unit that has a power switch and modes.
    pub fn new(kind: UnitKind, mut points: Vec<Point>) -> Self {
        let power = points.iter().find(|point| point.spec.role == Some(Role::Power));
        let selected = points.iter().position(|point| point.spec.role == Some(Role::SelectedMode));
        if let (Some(power), Some(place)) = (power, selected) {
            let mode = mode(power.clone(), points[place].clone());
            points.insert(place, mode);
        }
        let per_mode: Vec<_> = points.iter().flat_map(|point| point.per_mode).collect();
        for spec in points.iter_mut().map(|point| &mut point.spec).filter(|spec| spec.role.is_none()) {
            spec.role = match per_mode.iter().find(|set_point| set_point.written_as == spec.key).map(|it| it.mode) {
                Some("cool" | "dry") => Some(Role::CoolingTarget),
                Some("heat") => Some(Role::HeatingTarget),
                _ => None,
            };
        }
        points.shrink_to_fit();
        let keys = with_state(&points).map(|point| point.spec.key).collect();
        Self { kind, keys, polled: polled(&points), points, dump_spans: Vec::new(), last_shared: Mutex::default() }
    }

    /// Declares what a dump reads besides the points' own registers.
    pub fn with_dump_spans(self, spans: impl IntoIterator<Item = UnitSpan>) -> Self {
        Self { dump_spans: spans.into_iter().collect(), ..self }
    }

    pub fn dump_spans(&self, slot: usize) -> Vec<Span> {
        self.dump_spans.iter().map(|span| span.span(slot)).collect()
    }

    /// Lets the devices of one profile share the points that they show, as long as those are equal.
    pub fn share(&self, specs: Arc<[PointSpec]>) -> Arc<[PointSpec]> {
        let mut last = self.last_shared.lock();
        let shared = last.as_ref().and_then(Weak::upgrade).filter(|last| *last == specs).unwrap_or(specs);
        *last = Some(Arc::downgrade(&shared));
        shared
    }

    pub fn point(&self, key: &str) -> Option<&Point> {
        self.points.iter().find(|point| point.spec.key == key)
    }

    /// The change that is really written in the `expected` state. For a unit with a set-point per mode,
    /// `target_temperature` may be `cooling_temperature`.
    pub fn resolve(&self, change: &Change, expected: &State) -> Change {
        let per_mode = self.point(change.key).map_or(&[][..], |point| point.per_mode);
        let set_point = ModeSetPoint::find(per_mode, expected.get(standard::SELECTED_MODE));
        Change::new(set_point.map_or(change.key, |set_point| set_point.written_as), change.value.clone())
    }

    /// Fills in the set-points that the `expected` mode has and the present one has not. For example, a command for
    /// `heat_cool` and a low end must be checked against a high end that the state does not show yet.
    pub fn predict(&self, view: View<'_>, expected: &mut State) {
        for point in &self.points {
            if let Some(set_point) = ModeSetPoint::find(point.per_mode, expected.get(standard::SELECTED_MODE))
                && expected.get(point.spec.key).is_null()
            {
                expected.apply(&Change::new(point.spec.key, set_point.decode(view)));
            }
        }
    }

    /// The field that `change` is written to, and the bits for it.
    pub fn encode(&self, change: &Change) -> Result<(Field, u16), Refusal> {
        let target = self.point(change.key).and_then(|point| point.target);
        target.and_then(|(field, codec)| Some((field, codec.encode(&change.value)?))).ok_or_else(|| {
            Refusal::new(Reason::InvalidValue, format!("this unit cannot set {} to {}", change.key, change.value))
        })
    }

    pub fn decode(&self, view: View<'_>) -> State {
        let values = with_state(&self.points).map(|point| point.decode(view));
        State { values: Values::new(&self.keys, values), pending: Vec::new() }
    }

    pub fn needs(&self, slot: usize) -> impl Iterator<Item = Need> {
        self.polled.iter().map(move |&(field, cadence)| Need { span: field.span(slot), cadence })
    }
}

fn with_state(points: &[Point]) -> impl Iterator<Item = &Point> {
    points.iter().filter(|point| point.spec.kind != Kind::Button)
}

fn polled(points: &[Point]) -> Vec<(Field, Cadence)> {
    let mut polled = Vec::new();
    for point in points {
        let Some(cadence) = point.cadence else { continue };
        // A fault must show in time however long `poll_interval` is.
        let of_fault = (point.spec.role == Some(Role::Fault) && cadence == Cadence::Sweep).then_some(Cadence::FAULT);
        for cadence in [cadence].into_iter().chain(of_fault) {
            for field in &point.reads {
                let whole = if field.table.holds_bits() { *field } else { field.bits(15, 0) };
                if !polled.contains(&(whole, cadence)) {
                    polled.push((whole, cadence));
                }
            }
        }
    }
    polled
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
