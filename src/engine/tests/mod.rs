//! What must hold for every vendor.

mod commands;
mod events;
mod gateway_quirks;
mod health;
mod held_up;
mod jobs;
mod lag;
mod life;
mod merging;
mod points;
mod random_sites;
mod reload;
mod results;
mod soak;
mod speed;
mod verification;

use std::time::Duration;

use serde_json::{Value as Json, json};
use tokio::time::{Instant, sleep};

use super::{
    BusSettings,
    rig::{Bench, Rig},
};
use crate::sim::{Fault, Ignore, Target};

/// A device of each vendor and each sister model, and a unit on it that can cool and heat.
const UNITS: [(&str, &str); 8] = [
    ("daikin", "bus-1-1-00"),
    ("toshiba", "bus-1-1"),
    ("gree", "bus-1"),
    ("fpdc", "bus-1"),
    ("toshiba/ifmb1280", "bus-1-1"),
    ("daikin/ekmbdxb", "bus-1-1-00"),
    ("daikin/dta116a51", "bus-1-1-00"),
    ("daikin/dta116a621", "bus-1-1-00"),
];
const IDLE: &str = "set.selected_mode=cool,set.target_temperature=24,set.fan_mode=high";
/// Every room cools by 0.1 °C every 10 s, so that many have a temperature that another has just had.
const COOLING: &str = "rooms,set.power=true,set.selected_mode=cool,set.target_temperature=18";
const A_WRITE: Target = Target { slave: None, function: None, start: None, write: true };

fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

fn millis(count: u64) -> Duration {
    Duration::from_millis(count)
}

fn bench(driver: &str, options: &str) -> Bench {
    // Names the vendor in the output of a test that fails.
    println!("{driver} with {options:?}");
    Bench::new(&[(driver, 1, &format!("{IDLE},{options}"))])
}

/// The unit is off, and would cool to 24 °C with a high fan.
async fn idle_unit(driver: &str, options: &str) -> Rig {
    bench(driver, options).start().await
}

/// A bus with `count` units: behind one gateway, or at addresses from 1.
fn full_bus(driver: &str, count: u8, options: &str) -> Bench {
    println!("{count} of {driver} with {options:?}");
    match super::rig::entry(driver).vendor.name {
        "daikin" => Bench::new(&[(driver, 1, &format!("units={count},{options}"))]),
        "toshiba" => Bench::new(&[(driver, 1, &format!("units=1-{count},{options}"))]),
        _ => Bench::new(&(1..=count).map(|address| (driver, address, options)).collect::<Vec<_>>()),
    }
}

/// The ids of all but the gateways.
fn rooms(rig: &Rig) -> Vec<String> {
    let ids = rig.engine.units().into_iter().map(|view| view.id.to_string());
    ids.filter(|id| rig.info(id)["kind"] != "gateway").collect()
}

/// 22 and 22.0 are the same.
fn same(a: &Json, b: &Json) -> bool {
    a == b || a.is_number() && a.as_f64() == b.as_f64()
}

#[track_caller]
fn assert_holds(rig: &Rig, id: &str, points: Json) {
    let (truth, state) = (rig.truth(id), rig.state(id));
    for (point, value) in points.as_object().unwrap() {
        assert!(same(&truth[point], value), "{id} holds {point} {}, not {value}", truth[point]);
        assert!(same(&state[point], value), "{id} shows {point} {}, not {value}", state[point]);
    }
}

#[track_caller]
fn assert_ends(result: &Json, status: &str, reason: Option<&str>) {
    assert_eq!((result["status"].as_str(), result["reason"].as_str()), (Some(status), reason), "{result}");
    assert_eq!(result["message"].is_string(), !["confirmed", "accepted"].contains(&status), "{result}");
}
