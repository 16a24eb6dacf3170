//! The points of the gateway and of each kind of unit.

use super::{
    budget,
    capabilities::{Capabilities, Family},
    faults,
    ledger::Ledger,
    map::{self, command, mode, status},
};
use crate::{
    driver::{Cadence, Codec, Field, Point, Profile, View, standard},
    model::{Bounds, FlagClass, Number, Quantity, Role, UnitKind, Value},
};

pub const FORCED_OFF: &str = "forced_off";

const STEP: Number = Number::tenths(5);
const ONE: Number = Number::whole(1);
/// No register gives it. The interface clamps what the unit cannot take (3.2).
const TANK_RANGE: Bounds = Bounds::whole(25, 80);

const SET_POINT: Codec = tenths::<1279>();
const ROOM: Codec = tenths::<5119>();

/// A word beyond the range that 3.1 gives it, such as 0x8000, is no temperature.
const fn tenths<const MOST: u16>() -> Codec {
    Codec::Number {
        decode: |raw| (raw.cast_signed().unsigned_abs() <= MOST).then(|| Number::tenths(raw.cast_signed().into())),
        encode: |number| i16::try_from(number.in_steps_of(Number::tenths(1))).ok().map(i16::cast_unsigned),
    }
}

/// The manual also says "multiplied by 10", which a byte cannot hold.
const SIGNED_BYTE: Codec = Codec::Number {
    decode: |raw| u8::try_from(raw).ok().map(|byte| Number::whole(byte.cast_signed().into())),
    encode: |number| i8::try_from(number.in_steps_of(ONE)).ok().map(|byte| byte.cast_unsigned().into()),
};

const MODE_NAMES: [(u16, &str); 5] =
    [(mode::HEAT, "heat"), (mode::COOL, "cool"), (mode::AUTO, "auto"), (mode::DRY, "dry"), (mode::FAN, "fan_only")];
pub const MODES: Codec = Codec::Choice(&MODE_NAMES);

// Speed 0 is in no table of this manual; it is automatic on the later EKMBDXB.
const TWO_SPEEDS: Codec = Codec::Choice(&[(0, "auto"), (1, "low"), (5, "high")]);
const THREE_SPEEDS: Codec = Codec::Choice(&[(0, "auto"), (1, "low"), (3, "medium"), (5, "high")]);
const FIVE_SPEEDS: Codec =
    Codec::Choice(&[(0, "auto"), (1, "ultra_low"), (2, "low"), (3, "medium"), (4, "high"), (5, "ultra_high")]);
/// An HRV reports low as 3, and takes a 3 that is written for high (3.2).
pub const RATES_READ: Codec = Codec::Choice(&[(3, "low"), (7, "high")]);
pub const RATES_WRITTEN: Codec = Codec::Choice(&[(2, "low"), (7, "high")]);

const LOUVRE_STOPPED: u16 = 6;
const LOUVRE_NAMES: [(u16, &str); 7] = [
    (0, "position_1"),
    (1, "position_2"),
    (2, "position_3"),
    (3, "position_4"),
    (4, "position_5"),
    (LOUVRE_STOPPED, "off"),
    (7, "swing"),
];
const VENTILATION: Codec = Codec::Choice(&[(1, "auto"), (2, "heat_recovery"), (3, "bypass")]);
const CHANGEOVER: Codec = Codec::Choice(&[(map::MASTER, "master"), (map::FOLLOWER, "follower"), (0, "undecided")]);

pub fn gateway() -> Profile {
    let once_ready =
        |view: View<'_>, value: Value| if view.flag(map::READY) == Some(true) { value } else { Value::Null };
    let state = [
        Point::flag("ready", "Ready", FlagClass::Plain).read_from(map::READY, Codec::BIT),
        Point::flag("other_controller", "Other central controller", FlagClass::Plain)
            .derived([map::OTHER_CONTROLLER], move |view| once_ready(view, view.flag(map::OTHER_CONTROLLER).into())),
        standard::unit_count().derived(map::CONNECTED, move |view| {
            once_ready(view, map::connected(view).map_or(Value::Null, |units| count(units.count_ones().into())))
        }),
    ];
    let mut points = Vec::from(state.map(|point| point.diagnostic().polled(super::GATEWAY_CADENCE)));
    points
        .push(latched(Point::flag(FORCED_OFF, "Force all units off", FlagClass::Plain).setting(), command::FORCED_OFF));
    Profile::new(UnitKind::Gateway, points)
}

pub fn unit(can: Capabilities, fan_auto: bool, ledger: &Ledger) -> Profile {
    let kind = can.family.kind();
    let mut points = vec![mirrored(standard::power(), status::POWER, command::POWER, Codec::BIT)];
    if kind != UnitKind::Hrv {
        points.extend(climate(can));
    }
    points.extend(airflow(can, fan_auto));
    points.extend(water(can));
    if kind != UnitKind::Hrv {
        points.extend(operation());
    }
    if can.family.has_filter() {
        points.extend([
            standard::filter_alert().derived([status::FILTER], |view| view.flag(status::FILTER).into()),
            standard::filter_reset().written_to(command::FILTER_RESET, Codec::Flag { on: 15, off: 0 }),
        ]);
    }
    let errors = [status::ERROR_CODE, status::ERROR_DETAIL];
    points.extend([
        standard::fault()
            .derived(errors, |view| faults::read(view).map(|faults| !faults.is_empty()).into())
            .polled(Cadence::FAULT),
        standard::faults().derived(errors, |view| faults::read(view).into()).polled(Cadence::FAULT),
    ]);
    points.extend(locks(can));
    points.extend(commands(ledger));
    Profile::new(kind, points)
}

/// A point that is written to a holding register and shows in an input register.
fn mirrored(point: Point, status: Field, command: Field, codec: Codec) -> Point {
    point.read_from(status, codec).written_to(command, codec)
}

/// A flag that has no status, and means nothing while another controller is in charge (2.3.3).
fn latched(point: Point, field: Field) -> Point {
    point
        .derived([field], move |view| view.flag(field).filter(|_| map::in_charge(view)).into())
        .written_to(field, Codec::BIT)
        .without_status()
        .polled(Cadence::SLOW)
}

fn count(count: u64) -> Value {
    Number::whole(count.try_into().unwrap_or(i32::MAX)).into()
}

fn climate(can: Capabilities) -> Vec<Point> {
    let mut points = Vec::new();
    let (codes, names): (Vec<_>, Vec<_>) = MODE_NAMES.into_iter().filter(|(code, _)| can.has_mode(*code)).unzip();
    if !names.is_empty() {
        points.push(mirrored(standard::selected_mode(names), status::MODE, command::MODE, MODES));
    }
    let reads = [status::FAN_WORD, status::MODE_WORD];
    points.push(standard::action().derived(reads, move |view| action(view, can.family).into()));
    if can.family.has_room_temperature() {
        points.push(standard::current_temperature().read_from(status::ROOM, ROOM));
    }
    if let Some(widest) = codes.into_iter().filter_map(|code| can.range(code)).reduce(Bounds::union) {
        let range = move |view: View<'_>| can.range(view.get(status::MODE)?);
        points.extend([
            standard::target_temperature(widest, STEP)
                .derived([status::SET_POINT, status::MODE], move |view| {
                    range(view).and(view.get(status::SET_POINT)).map(|raw| SET_POINT.decode(raw)).into()
                })
                .written_to(command::SET_POINT, SET_POINT),
            standard::min_temperature().derived([status::MODE], move |view| range(view).map(|range| range.min).into()),
            standard::max_temperature().derived([status::MODE], move |view| range(view).map(|range| range.max).into()),
        ]);
    }
    points
}

fn action(view: View<'_>, family: Family) -> Option<&'static str> {
    let selected = view.get(status::MODE)?;
    // A split unit has no running status, so in auto it does not say which way it works.
    let running = if family == Family::Split { selected } else { view.get(status::RUNNING)? };
    Some(match (selected, running) {
        _ if !view.flag(status::POWER)? => standard::OFF,
        _ if view.flag(status::DEFROST)? => "defrosting",
        (mode::FAN, _) => "fan",
        _ if !view.flag(status::THERMOSTAT)? => "idle",
        (mode::DRY, _) => "drying",
        (_, mode::HEAT) => "heating",
        (_, mode::COOL) => "cooling",
        (_, mode::FAN) => "fan",
        _ => return None,
    })
}

fn airflow(can: Capabilities, fan_auto: bool) -> Vec<Point> {
    let mut points = Vec::new();
    // The manual gives no values for four steps.
    let speeds = [(2, TWO_SPEEDS), (3, THREE_SPEEDS), (5, FIVE_SPEEDS)];
    if let Some((_, codec)) = speeds.into_iter().find(|(steps, _)| Some(*steps) == can.fan_steps()) {
        let names = codec.choices().into_iter().filter(|name| fan_auto || *name != "auto").collect();
        points.push(mirrored(standard::fan_mode(names), status::FAN_SPEED, command::FAN_SPEED, codec));
    }
    if let Some(steps) = can.louvre_steps() {
        let offered = LOUVRE_NAMES.into_iter().filter(|(code, _)| *code < steps || *code >= LOUVRE_STOPPED);
        let point = standard::swing_mode(offered.map(|(_, name)| name).collect());
        points.push(mirrored(point, status::LOUVRE, command::LOUVRE, Codec::Choice(&LOUVRE_NAMES)));
    }
    if can.family == Family::Vam {
        let ventilation = Point::choice("ventilation_mode", "Ventilation mode", VENTILATION.choices());
        points.extend([
            standard::fan_mode(RATES_READ.choices())
                .read_from(status::FAN_SPEED, RATES_READ)
                .written_to(command::FAN_SPEED, RATES_WRITTEN),
            mirrored(ventilation, status::VENTILATION, command::VENTILATION, VENTILATION),
        ]);
    }
    points
}

fn water(can: Capabilities) -> Vec<Point> {
    let mut points = Vec::new();
    if let Some(range) = can.water_heating() {
        let point = Point::number("water_heating_temperature", "Heating water", Quantity::Temperature, range, STEP);
        points.push(mirrored(point, status::WATER_HEATING, command::WATER_HEATING, SET_POINT));
    }
    if let Some(range) = can.water_cooling() {
        let point = Point::number("water_cooling_temperature", "Cooling water", Quantity::Temperature, range, STEP);
        points.push(mirrored(point, status::WATER_COOLING, command::WATER_COOLING, SET_POINT));
    }
    if can.has_tank() {
        let tank = Point::number("tank_temperature", "Tank set-point", Quantity::Temperature, TANK_RANGE, ONE);
        let reheat = Point::flag("reheat", "Tank reheat", FlagClass::Plain);
        points.extend([
            mirrored(tank.role(Role::TankTemperature), status::TANK, command::TANK, SIGNED_BYTE),
            mirrored(reheat.role(Role::TankHeating), status::REHEAT, command::REHEAT, Codec::BIT),
            Point::flag("tank_heating_requested", "Tank heating requested", FlagClass::Plain)
                .read_from(status::TANK_REQUESTED, Codec::BIT)
                .diagnostic(),
        ]);
    }
    if can.has_quiet() {
        let quiet = Point::flag("quiet", "Quiet mode", FlagClass::Plain).setting();
        points.push(mirrored(quiet, status::QUIET, command::QUIET, Codec::BIT));
    }
    points
}

fn operation() -> [Point; 6] {
    let running = |key, label, field| Point::flag(key, label, FlagClass::Running).read_from(field, Codec::BIT);
    [
        running("thermostat_on", "Thermostat", status::THERMOSTAT),
        running("heater_on", "Heater", status::HEATER),
        running("fan_on", "Indoor fan", status::FAN),
        running("defrosting", "Defrost or hot start", status::DEFROST),
        Point::choice("changeover", "Heat/cool changeover", CHANGEOVER.choices())
            .read_from(status::CHANGEOVER, CHANGEOVER),
        Point::flag(FORCED_OFF, "Forced off", FlagClass::Plain).read_from(status::FORCED_OFF, Codec::BIT),
    ]
    .map(|point| point.diagnostic().rare())
}

fn locks(can: Capabilities) -> impl Iterator<Item = Point> {
    let split = can.family == Family::Split;
    let thermal = can.family.kind() != UnitKind::Hrv;
    [
        (true, 0, "lock_power_on", if split { "Lock switching on and off" } else { "Lock switching on" }),
        (!split, 1, "lock_power_off", "Lock switching off"),
        (thermal && !split, 2, "lock_temperature", "Lock set-point"),
        (thermal, 3, "lock_mode", if split { "Lock mode and set-point" } else { "Lock mode" }),
        (can.louvre_steps().is_some(), 4, "lock_swing", "Lock swing"),
        (can.fan_steps().is_some(), 5, "lock_fan", "Lock fan"),
    ]
    .into_iter()
    .filter(|(offered, ..)| *offered)
    .map(|(_, bit, key, label)| latched(standard::lock(key, label), command::LOCKS.bit(bit)))
}

fn commands(ledger: &Ledger) -> [Point; 3] {
    let kept = |point: Point, value: fn(&Ledger, usize) -> Value| {
        let ledger = ledger.clone();
        point.derived([], move |view| value(&ledger, view.slot)).diagnostic().polled(None)
    };
    let counter = |key, label| Point::reading(key, label, Quantity::Plain, ONE).rare();
    [
        kept(counter("commands_last_year", "Commands in the last year"), |ledger, slot| {
            count(ledger.commands_last_year(slot))
        }),
        kept(counter("command_budget", "Commands left"), |ledger, slot| count(ledger.commands_left(slot))),
        kept(Point::flag("command_budget_low", "Command budget", FlagClass::Problem), |ledger, slot| {
            (ledger.commands_left(slot) < budget::LOW).into()
        }),
    ]
}
