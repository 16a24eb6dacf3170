//! The payloads of `bridge/health` and `bridge/units`.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::{
    engine::{BusHealth, Engine},
    model::UnitId,
};

#[derive(Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct UnitList {
    pub units: Vec<UnitId>,
    groups: Vec<UnitId>,
}

impl UnitList {
    pub fn of(engine: &Engine) -> Self {
        Self { units: engine.units().into_iter().map(|view| view.id).collect(), groups: engine.groups() }
    }
}

#[derive(Serialize)]
pub(super) struct Health<'a> {
    version: &'static str,
    buses: BTreeMap<&'a str, Bus<'a>>,
}

#[derive(Serialize)]
struct Bus<'a> {
    connected: bool,
    problem: Option<&'a str>,
    devices: usize,
    devices_online: usize,
    sweep_ms: Option<u128>,
    load_percent: u8,
    transactions: u64,
    errors: u64,
    errors_by_kind: &'a BTreeMap<&'static str, u64>,
}

impl<'a> Health<'a> {
    pub fn of(buses: &'a [BusHealth]) -> Self {
        let bus = |bus: &'a BusHealth| Bus {
            connected: bus.line.connected,
            problem: bus.line.problem.as_deref(),
            devices: bus.devices,
            devices_online: bus.devices_online,
            sweep_ms: bus.sweep.map(|sweep| sweep.as_millis()),
            load_percent: (bus.load * 100.0).round() as u8,
            transactions: bus.line.transactions,
            errors: bus.line.faults().map(|(_, count)| count).sum(),
            errors_by_kind: &bus.line.errors,
        };
        Self { version: env!("CARGO_PKG_VERSION"), buses: buses.iter().map(|each| (&*each.name, bus(each))).collect() }
    }
}
