//! What Prometheus is told.

mod hours;
mod problems;
mod tally;
mod text;

use std::{collections::BTreeMap, sync::Arc};

pub use tally::Tally;
pub use text::CONTENT_TYPE;

use self::text::Lines;
use crate::{
    engine::{BusHealth, UnitView},
    history::History,
    model::{Kind, Placement, PointSpec, Quantity, Role, Value},
    problems::Problem,
};

/// A unit has only a few lines in each metric.
const UNITS_PER_CHUNK: usize = 64;

/// A name, its help, and what adds one bus's or unit's lines.
type Metric<T> = (&'static str, &'static str, fn(&mut Lines, &T));

const BUS_METRICS: [Metric<BusHealth>; 7] = [
    ("bus_up", "1 while the bus's port is open.", |lines, bus| {
        lines.add(&[("bus", &bus.name)], u8::from(bus.line.connected));
    }),
    ("bus_devices", "Devices that the config puts on the bus.", |lines, bus| {
        lines.add(&[("bus", &bus.name)], bus.devices);
    }),
    ("bus_devices_online", "Devices on the bus that answer.", |lines, bus| {
        lines.add(&[("bus", &bus.name)], bus.devices_online);
    }),
    ("bus_sweep_seconds", "Time between the latest two readings of a unit.", |lines, bus| {
        if let Some(sweep) = bus.sweep {
            lines.add(&[("bus", &bus.name)], sweep.as_secs_f64());
        }
    }),
    ("bus_load_ratio", "Share of the time in which the line is in use.", |lines, bus| {
        lines.add(&[("bus", &bus.name)], bus.load);
    }),
    ("bus_transactions_total", "Modbus requests sent.", |lines, bus| {
        lines.add(&[("bus", &bus.name)], bus.line.transactions);
    }),
    ("bus_errors_total", "Errors on the line, by kind.", |lines, bus| {
        for (kind, count) in &bus.line.errors {
            lines.add(&[("bus", &bus.name), ("kind", kind.name())], count);
        }
    }),
];

const UNIT_METRICS: [Metric<UnitView>; 7] = [
    ("unit_info", "Always 1; the labels describe the unit.", info),
    ("unit_online", "1 while the unit answers.", |lines, unit| lines.add(&[("unit", &unit.id)], u8::from(unit.online))),
    ("unit_temperature_celsius", "A temperature or set-point of the unit.", temperatures),
    ("unit_value", "Any other number of the unit, or a flag as 0 or 1.", values),
    ("unit_mode", "1 for the mode that the unit is in.", mode),
    ("unit_fault", "1 while the unit reports a fault.", fault),
    ("unit_fault_info", "1 for each fault that the unit reports.", faults),
];

/// A scrape, in pieces that are made as they are asked for.
pub fn render(
    mqtt_connected: bool,
    own_problems: &[Problem],
    buses: &[BusHealth],
    tally: &Tally,
    units: Vec<UnitView>,
    history: &History,
) -> impl Iterator<Item = String> + use<> {
    let mut build = Lines::start("build_info", "Always 1; the label gives the version.");
    build.add(&[("version", env!("CARGO_PKG_VERSION"))], 1);
    let mut mqtt = Lines::start("mqtt_connected", "1 while the broker is connected.");
    mqtt.add(&[], u8::from(mqtt_connected));
    let mut bridge = build.text + &mqtt.text + &problems::render(own_problems, buses) + &tally.render();
    for (name, help, add) in BUS_METRICS {
        let mut lines = Lines::start(name, help);
        buses.iter().for_each(|bus| add(&mut lines, bus));
        bridge += &lines.text;
    }

    let hours = hours::render(history, &units);
    let runs: Vec<Arc<[UnitView]>> = super::chunks::runs(units, UNITS_PER_CHUNK).map(Arc::from).collect();
    let units = UNIT_METRICS.into_iter().flat_map(move |(name, help, add)| {
        runs.clone().into_iter().enumerate().map(move |(index, run)| {
            let mut lines = if index == 0 { Lines::start(name, help) } else { Lines::resume(name) };
            run.iter().for_each(|unit| add(&mut lines, unit));
            lines.text
        })
    });
    std::iter::once(bridge).chain(units).chain(hours)
}

/// An offline unit has none, so that a graph shows a gap and not its last value.
fn readings(unit: &UnitView, is_wanted: impl Fn(&PointSpec) -> bool) -> impl Iterator<Item = (&PointSpec, &Value)> {
    let known = unit.info.as_ref().zip(unit.state.as_ref()).filter(|_| unit.online);
    let points = known.into_iter().flat_map(|(info, state)| info.points.iter().map(move |point| (point, state)));
    points.filter(move |(point, _)| is_wanted(point)).map(|(point, state)| (point, state.get(point.key)))
}

fn reading(unit: &UnitView, role: Role) -> Option<&Value> {
    readings(unit, move |point| point.role == Some(role)).next().map(|(_, value)| value)
}

/// Settings and limits hardly change, and would double the number of series.
fn is_graphed(point: &PointSpec) -> bool {
    point.placement != Placement::Setting
        && !matches!(point.role, Some(Role::MinTemperature | Role::MaxTemperature | Role::Fault))
}

fn is_temperature(point: &PointSpec) -> bool {
    matches!(point.kind, Kind::Number { quantity: Quantity::Temperature, .. })
}

fn info(lines: &mut Lines, unit: &UnitView) {
    let (settings, info) = (unit.configured.unit(), unit.info.as_deref());
    let labels = [
        ("unit", &*unit.id),
        ("name", &settings.name),
        ("area", settings.area.as_deref().unwrap_or_default()),
        ("bus", unit.configured.bus()),
        ("vendor", info.map_or("", |info| info.vendor)),
        ("model", info.and_then(|info| info.identity.model.as_deref()).unwrap_or_default()),
    ];
    lines.add(&labels, 1);
}

fn temperatures(lines: &mut Lines, unit: &UnitView) {
    for (point, value) in readings(unit, |point| is_graphed(point) && is_temperature(point)) {
        if let Some(number) = value.number() {
            lines.add(&[("unit", &unit.id), ("point", point.key)], number);
        }
    }
}

fn values(lines: &mut Lines, unit: &UnitView) {
    for (point, value) in readings(unit, |point| is_graphed(point) && !is_temperature(point)) {
        let labels = [("unit", &*unit.id), ("point", point.key)];
        match value {
            Value::Number(number) => lines.add(&labels, number),
            Value::Flag(flag) => lines.add(&labels, u8::from(*flag)),
            _ => {}
        }
    }
}

fn mode(lines: &mut Lines, unit: &UnitView) {
    if let Some(mode) = reading(unit, Role::Mode).and_then(Value::choice) {
        lines.add(&[("unit", &unit.id), ("mode", mode)], 1);
    }
}

fn fault(lines: &mut Lines, unit: &UnitView) {
    if let Some(fault) = reading(unit, Role::Fault).and_then(Value::flag) {
        lines.add(&[("unit", &unit.id)], u8::from(fault));
    }
}

fn faults(lines: &mut Lines, unit: &UnitView) {
    let Some(Value::Faults(faults)) = reading(unit, Role::Faults) else { return };
    // Two faults may differ only in a detail, and a series must not appear twice.
    let by_code: BTreeMap<_, _> = faults.iter().map(|fault| (&*fault.code, fault.description)).collect();
    for (code, description) in by_code {
        lines.add(&[("unit", &unit.id), ("code", code), ("description", description.unwrap_or_default())], 1);
    }
}
