//! One device, driven as its file says.

use std::{sync::Arc, time::Duration};

use parking_lot::Mutex;
use tokio::time::sleep;

use super::{
    condition::Condition,
    definition::{DriverFile, Occupant, Variant},
    place::Place,
    point::FilePoint,
    profile,
    scope::{Layout, Reading, Scope},
    writes::{Forecast, Step},
};
use crate::{
    bus::Span,
    driver::{
        AddressMap, Cadence, Driver, Fit, Inspection, Link, Need, Presence, Procedure, Profile, Proposal, Recognition,
        Registers, Verdict, View, WriteJob,
        standard::{SELECTED_MODE, TARGET_TEMPERATURE},
    },
    model::{Bounds, Change, Identity, Reason, Refusal, State},
};

/// The most registers that a `wrong_device` message lists.
const MOST_NAMED: usize = 8;

/// With the points that it was made from.
type SharedProfile = (Vec<Arc<FilePoint>>, Arc<Profile>);

/// A file with one choice of its options. All devices that have those share it.
pub struct Configured {
    file: Arc<DriverFile>,
    pub layout: Arc<Layout>,
    map: Arc<AddressMap>,
    /// The points that others' writes depend on.
    deciding: Vec<&'static str>,
    profiles: Mutex<Vec<SharedProfile>>,
}

impl Configured {
    pub fn new(file: &Arc<DriverFile>, layout: Layout) -> Self {
        let mut deciding = Vec::new();
        for variant in &file.variants {
            let written = || variant.points.iter().filter(|point| !point.written_places(&layout).is_empty());
            let places: Vec<_> = written().flat_map(|point| point.deciding_places(&layout)).collect();
            let decides = |point: &&Arc<FilePoint>| {
                point.cases.iter().flat_map(|case| case.shown_places(&layout)).any(|place| places.contains(&place))
            };
            deciding.extend(written().filter(decides).map(|point| point.spec.key));
        }
        let map = Arc::new(address_map(file, &layout));
        Self { file: Arc::clone(file), layout: Arc::new(layout), map, deciding, profiles: Mutex::default() }
    }

    fn profile(&self, variant: &Variant, points: Vec<Arc<FilePoint>>) -> Arc<Profile> {
        let mut profiles = self.profiles.lock();
        let is_same = |known: &[Arc<FilePoint>]| known.iter().map(Arc::as_ptr).eq(points.iter().map(Arc::as_ptr));
        if let Some((_, found)) = profiles.iter().find(|(known, found)| found.kind == variant.kind && is_same(known)) {
            return Arc::clone(found);
        }
        profiles.retain(|(_, profile)| Arc::strong_count(profile) > 1);
        let profile = Arc::new(profile::profile(&self.file, variant.kind, &points, &self.layout));
        profiles.push((points, Arc::clone(&profile)));
        profile
    }
}

/// A read may cross the blocks, and the registers that every unit's points have.
pub fn address_map(file: &DriverFile, layout: &Layout) -> AddressMap {
    let mut readable = file.line.blocks.clone();
    readable.extend(certain_places(file, layout).into_iter().map(Place::span));
    let for_each_unit = |spans: Vec<Span>| {
        spans.into_iter().flat_map(|span| file.unit_slots().map(move |slot| layout.span(span, slot)))
    };
    let wide = |places: Vec<Place>| places.into_iter().map(Place::span).filter(|span| span.count == 2).collect();
    let own_pairs: Vec<Span> = wide(file.device_places(layout));
    let pairs = for_each_unit(wide(file.unit_places(layout))).chain(own_pairs.iter().map(|span| layout.span(*span, 0)));
    AddressMap::new(for_each_unit(readable).collect(), pairs.map(|span| (span.table, span.start)).collect())
}

/// The places that are polled of every unit, whatever its variant.
pub fn certain_places(file: &DriverFile, layout: &Layout) -> Vec<Place> {
    let polled = |variant: &Variant| -> Vec<Place> {
        let certain = variant.points.iter().filter(|point| point.exists.decided_by(layout) == Some(true));
        certain.flat_map(|point| point.places(layout)).collect()
    };
    let common = file.variants.iter().map(polled).reduce(|mut common, other| {
        common.retain(|place| other.iter().any(|known| known.span() == place.span()));
        common
    });
    [file.present.places(layout), common.unwrap_or_default()].concat()
}

pub struct FileDriver {
    configured: Arc<Configured>,
    address: u8,
    /// For each slot, the variant that the config names.
    named: Vec<Option<&'static str>>,
    /// It has fitted since its last outage. A mode that the file does not know must not lock the owner out later.
    has_fitted: bool,
}

impl FileDriver {
    pub fn new(configured: Arc<Configured>, address: u8, named: Vec<Option<&'static str>>) -> Self {
        Self { configured, address, named, has_fitted: false }
    }

    fn scope<'a>(&'a self, view: View<'a>) -> Scope<'a> {
        Scope::new(view.registers, &self.configured.layout, view.slot)
    }

    fn named(&self, slot: usize) -> Option<&'static str> {
        self.named.get(slot).copied().flatten()
    }

    fn occupant(&self, view: View<'_>) -> Occupant<'_> {
        self.configured.file.occupant(self.scope(view), self.named(view.slot))
    }

    pub fn forecast<'a>(&'a self, view: View<'a>, earlier: &[Change]) -> Result<Forecast<'a>, Refusal> {
        let Occupant::Unit(variant) = self.occupant(view) else {
            return Err(Refusal::new(Reason::Offline, "the unit is offline: check its power and wiring"));
        };
        Ok(Forecast::new(view, &self.configured.layout, variant, earlier))
    }

    /// Adds to `needs` what tells which points the unit has, and what its faults are.
    fn presence(&self, variant: &Variant, view: View<'_>, needs: &mut Vec<Need>) -> Presence {
        let (scope, layout) = (self.scope(view), &self.configured.layout);
        let mut points = Vec::new();
        let mut is_known = true;
        for point in &variant.points {
            needs.extend(needs_of(point.exists.places(layout), scope, Cadence::SLOW));
            let exists = point.exists.matches(scope);
            is_known &= exists.is_some();
            if exists == Some(true) && (point.faults.is_some() || !point.possible_cases(layout).is_empty()) {
                needs.extend(fault_details(point, view, scope));
                points.push(Arc::clone(point));
            }
        }
        if !is_known {
            return Presence::Arriving;
        }
        let identity = Identity {
            model: Some(variant.model.to_owned()),
            set_point_limits: installers_limits(variant, scope),
            details: [("evidence".to_owned(), self.configured.file.evidence.into())].into_iter().collect(),
            ..Identity::default()
        };
        Presence::Present(self.configured.profile(variant, points), identity)
    }

    fn misfit(&self, recognise: &Condition, scope: Scope<'_>) -> Fit {
        let failing = match recognise {
            Condition::All(parts) => parts.iter().filter(|part| part.matches(scope) == Some(false)).collect(),
            whole => vec![whole],
        };
        let mut seen = Vec::new();
        for place in failing.into_iter().flat_map(|part| part.places(scope.layout)) {
            let Span { table, start: address, .. } = scope.span(place);
            let on_the_wire = Place { table, address, ..place };
            let text = match (scope.read(place), scope.number(place)) {
                (_, Some(number)) => format!("{on_the_wire} is {number}"),
                (Reading::Refused, _) => format!("{on_the_wire} is refused"),
                _ => format!("{on_the_wire} has no value"),
            };
            if !seen.contains(&text) && seen.len() < MOST_NAMED {
                seen.push(text);
            }
        }
        let advice = format!(
            "check the address and the driver, or let `hvac2mqtt scan` find them; `hvac2mqtt drivers show {}` has \
             what is expected, under recognise",
            self.configured.file.name
        );
        Fit::Wrong { seen: seen.join(", and "), advice }
    }
}

fn needs_of(places: Vec<Place>, scope: Scope<'_>, cadence: Cadence) -> impl Iterator<Item = Need> {
    places.into_iter().map(move |place| Need { span: scope.span(place), cadence })
}

/// What is read only while there is a fault. Readings from before it began are those of an earlier one.
fn fault_details(point: &FilePoint, view: View<'_>, scope: Scope<'_>) -> Vec<Need> {
    let Some(faults) = &point.faults else { return Vec::new() };
    let Some(only_when) = faults.only_when.as_ref().filter(|only_when| only_when.holds(scope) == Some(true)) else {
        return Vec::new();
    };
    let changes = only_when.places(scope.layout).into_iter().map(|place| view.registers.changed_at(scope.span(place)));
    let cadences = changes.max().flatten().map(Cadence::Since).into_iter().chain([Cadence::FAULT]);
    cadences.flat_map(|cadence| needs_of(faults.details(scope.layout), scope, cadence)).collect()
}

/// The limits of a set-point that takes them from registers, unless a change of mode would move them.
fn installers_limits(variant: &Variant, scope: Scope<'_>) -> Option<Bounds> {
    let target = variant.point(TARGET_TEMPERATURE)?;
    let of_mode = variant.point(SELECTED_MODE).map(|mode| mode.places(scope.layout)).unwrap_or_default();
    if target.choosing_places(scope.layout).iter().any(|place| of_mode.iter().any(|mode| mode.span() == place.span())) {
        return None;
    }
    let case = target.case(scope).filter(|case| case.range.places().next().is_some())?;
    case.bounds(scope).filter(|bounds| bounds.min < bounds.max)
}

impl Driver for FileDriver {
    fn recognise(&mut self, registers: &Registers) -> Recognition {
        let variant = self.named(0);
        self.has_fitted &= registers.iter().next().is_some();
        let Some(recognise) = &self.configured.file.recognise else {
            return Recognition { variant, ..Recognition::default() };
        };
        let scope = Scope { address: Some(self.address), ..Scope::new(registers, &self.configured.layout, 0) };
        let needs: Vec<_> = needs_of(recognise.places(scope.layout), scope, Cadence::Once).collect();
        let fit = match recognise.matches(scope) {
            _ if self.has_fitted => Fit::Fits,
            Some(true) => Fit::Fits,
            Some(false) => self.misfit(recognise, scope),
            None => Fit::Untold,
        };
        self.has_fitted = fit == Fit::Fits;
        Recognition { fit, variant, needs }
    }

    fn inspect(&mut self, view: View<'_>) -> Inspection {
        let (file, scope) = (&self.configured.file, self.scope(view));
        let occupant = self.occupant(view);
        let signs_of_presence = file.present.places(scope.layout);
        let mut needs = Vec::new();
        if file.gateway_at(view.slot).is_some() {
            for slot in file.unit_slots() {
                needs.extend(needs_of(signs_of_presence.clone(), Scope { slot, ..scope }, Cadence::Background));
            }
        } else if matches!(occupant, Occupant::Absent) {
            let cadence = if file.units.is_some() { Cadence::Background } else { Cadence::Sweep };
            needs.extend(needs_of(signs_of_presence, scope, cadence));
        } else {
            needs.extend(needs_of(signs_of_presence, scope, Cadence::Sweep));
            if self.named(view.slot).is_none() {
                let cadence = if matches!(occupant, Occupant::Unknown) { Cadence::FAULT } else { Cadence::SLOW };
                needs.extend(needs_of(file.variant_places(scope.layout), scope, cadence));
            }
        }
        let presence = match occupant {
            Occupant::Absent => Presence::Absent,
            Occupant::Unknown => Presence::Arriving,
            Occupant::Unit(variant) => self.presence(variant, view, &mut needs),
        };
        Inspection { presence, needs }
    }

    fn address_map(&self) -> Option<Arc<AddressMap>> {
        Some(Arc::clone(&self.configured.map))
    }

    fn lifts_limit(&self, change: &Change, _: &State) -> bool {
        change.key != TARGET_TEMPERATURE && self.configured.deciding.contains(&change.key)
    }

    fn required_reads(&self, view: View<'_>, change: &Change) -> Vec<Span> {
        let (file, scope) = (&self.configured.file, self.scope(view));
        let Occupant::Unit(variant) = self.occupant(view) else { return Vec::new() };
        let Some(point) = variant.point(change.key) else { return Vec::new() };
        let mut places = point.deciding_places(scope.layout);
        places.extend(point.written_places(scope.layout).into_iter().filter(|place| place.is_bit_field()));
        // The variant says where and how the point is written.
        if file.gateway_at(view.slot).is_none() && self.named(view.slot).is_none() {
            places.extend(variant.when.places(scope.layout));
        }
        places.into_iter().map(|place| scope.span(place)).collect()
    }

    fn check(&self, proposal: &Proposal<'_>) -> Verdict {
        let moved = proposal.before.values.changed_from(&proposal.status.values);
        let earlier: Vec<_> = moved.map(|(key, value)| Change::new(key, value.clone())).collect();
        self.forecast(proposal.view, &earlier).and_then(|forecast| forecast.check(proposal.changes)).into()
    }

    fn write(&mut self, job: &WriteJob<'_>, link: Link) -> Procedure {
        let steps = self.forecast(job.view, job.unshown).and_then(|forecast| forecast.steps(job.changes));
        let line = &self.configured.file.line;
        Box::pin(run(steps, line.writes_multiple, line.write_pause, link))
    }
}

async fn run(steps: Result<Vec<Step>, Refusal>, multiple: bool, pause: Duration, link: Link) -> Result<(), Refusal> {
    for step in steps? {
        link.write(step.request(multiple), &step.points).await?;
        if !pause.is_zero() {
            sleep(pause).await;
        }
    }
    Ok(())
}
