//! Seeded days in the life of a bus: commands, people at the wall, lag, lost writes, a bad line and outages.

use std::{collections::HashMap, sync::Arc};

use fastrand::Rng;
use futures_util::future::{BoxFuture, join_all};

use super::*;
use crate::{
    bus::{Connector, Endpoint, LineFormat, Port},
    sim,
};

const POINTS: [&str; 4] = ["power", "selected_mode", "target_temperature", "fan_mode"];
/// A reading is shown at once, unless the unit waits for another that a bad line holds up.
const SHOWN_WITHIN: Duration = Duration::from_secs(60);

fn random_value(point: &str, rng: &mut Rng) -> Json {
    match point {
        "power" => json!(rng.bool()),
        "selected_mode" => json!(if rng.bool() { "cool" } else { "heat" }),
        "mode" => json!(["cool", "heat", "off"][rng.usize(..3)]),
        "fan_mode" => json!(["low", "medium", "high"][rng.usize(..3)]),
        _ => json!(rng.u8(19..=27)),
    }
}

fn random_message(rng: &mut Rng) -> Json {
    let points =
        [["mode", "target_temperature", "fan_mode"], ["power", "selected_mode", "target_temperature"]][rng.usize(..2)];
    let chosen = if rng.u8(..4) == 0 { rng.choose_multiple(points, 2) } else { vec![points[rng.usize(..3)]] };
    chosen.into_iter().map(|point| (point.to_owned(), random_value(point, rng))).collect()
}

/// Compares all that is shown with what the simulators have held.
#[derive(Default)]
struct Audit {
    last: HashMap<(String, String), Json>,
    values: u64,
    wrong: Vec<String>,
}

impl Audit {
    fn check(&mut self, rig: &Rig) {
        let requests = rig.line.take_requests();
        for post in rig.take_posts().into_iter().filter(|post| post.online) {
            let (device, label) = rig.simulated(&post.unit);
            let known = rig.truth(&post.unit);
            for (point, value) in post.state.as_object().unwrap().iter().filter(|(point, _)| known.get(point).is_some())
            {
                let is_new =
                    self.last.insert((post.unit.to_string(), point.clone()), value.clone()).as_ref() != Some(value);
                // These count what the bridge has done or found so far.
                if is_new && !value.is_null() && !["commands_last_year", "unit_count"].contains(&point.as_str()) {
                    self.values += 1;
                    if !device.held(&label, point, value, post.at.checked_sub(SHOWN_WITHIN).unwrap_or(post.at)) {
                        let before = requests
                            .iter()
                            .rev()
                            .filter(|heard| heard.at < post.at && heard.query.slave == device.address());
                        let before = before.take(12).map(|heard| {
                            let (at, query, fault) = (&heard.at, &heard.query, heard.fault);
                            format!(
                                "{:?} ago: {} {}+{} {fault:?}",
                                post.at - *at,
                                query.function,
                                query.start,
                                query.count
                            )
                        });
                        let before: Vec<_> = before.collect();
                        self.wrong.push(format!(
                            "{} showed {point} {value}, and holds {}; {before:?}",
                            post.unit, known[point]
                        ));
                    }
                }
            }
        }
    }
}

/// Sends a message, and checks that `confirmed` is true when it is said.
async fn command(rig: &Rig, id: &str, message: Json, after: Duration) -> Json {
    sleep(after).await;
    let sent = Instant::now();
    let result = rig.set(id, message.clone()).await;
    let (device, label) = rig.simulated(id);
    for (point, value) in
        message.as_object().unwrap().iter().filter(|(point, _)| result["points"][point] == "confirmed")
    {
        // A unit with a set-point per mode may have moved on to another mode since.
        let aliases =
            ["cooling_temperature", "heating_temperature"].into_iter().filter(|_| point == "target_temperature");
        let since = sent.max(Instant::now() - seconds(10)) - seconds(2);
        assert!(
            aliases.chain([point.as_str()]).any(|point| device.held(&label, point, value, since)),
            "{point}: {result}"
        );
    }
    result
}

/// Someone uses the wall controller, then commands come in a hurry. What each point should end at is known.
async fn episode(rig: &Rig, id: &str, seed: u64, meddling: bool) {
    let rng = &mut Rng::with_seed(seed);
    for _ in 0..rng.u8(..3) {
        let point = POINTS[rng.usize(..4)];
        rig.wall(id, point, random_value(point, rng));
    }
    let mut expected = rig.truth(id);
    let (mut after, mut messages) = (Duration::ZERO, Vec::new());
    for _ in 0..rng.u8(1..6) {
        after += millis([1, 5, 120, 600, 2500][rng.usize(..5)]);
        messages.push((random_message(rng), after));
    }
    let meddler = async {
        if meddling {
            sleep(millis(rng.u64(..4000))).await;
            let point = POINTS[rng.usize(..4)];
            rig.wall(id, point, random_value(point, rng));
        }
    };
    let commands = join_all(messages.iter().map(|(message, after)| command(rig, id, message.clone(), *after)));
    let (results, ()) = tokio::join!(commands, meddler);
    sleep(seconds(8)).await;
    for ((message, _), result) in messages.iter().zip(&results) {
        let mut expect = |point: &str, status: &Json, value: Json| {
            expected[point] = if status == "confirmed" { value } else { Json::Null };
        };
        // The mode goes first, and may move the set-point.
        let mut points: Vec<_> = message.as_object().unwrap().iter().collect();
        points.sort_by_key(|(point, _)| *point == "target_temperature");
        for (point, value) in points {
            let status = &result["points"][point];
            assert_ne!(status, "rejected", "{result}");
            if point == "mode" {
                expect("power", status, json!(value != "off"));
            }
            if point == "selected_mode" || point == "mode" && value != "off" {
                expect("selected_mode", status, value.clone());
                expect("target_temperature", status, Json::Null);
            } else if point != "mode" {
                expect(point, status, value.clone());
            }
        }
    }
    // A set-point that was meant for a mode that never came is not the one on show.
    if results.iter().any(|result| ["mode", "selected_mode"].iter().any(|mode| result["points"][mode] == "unconfirmed"))
    {
        expected["target_temperature"] = Json::Null;
    }
    let truth = rig.truth(id);
    for point in POINTS.into_iter().filter(|point| !meddling && !expected[point].is_null()) {
        assert!(
            same(&truth[point], &expected[point]),
            "{id}: {point} is {}, not {}, after {messages:?}: {results:#?}",
            truth[point],
            expected[point]
        );
    }
}

#[tokio::test(start_paused = true)]
async fn commands_walls_lag_and_lost_writes_break_no_promise() {
    let seeds = std::env::var("HVAC2MQTT_TEST_SEEDS").map_or(24, |count| count.parse().unwrap());
    for (seed, (driver, _)) in (0..seeds).flat_map(|seed| UNITS.map(|unit| (seed, unit))) {
        let rng = &mut Rng::with_seed(seed);
        let variants: &[&str] = match driver {
            "daikin" => &["", "per-mode", "sends=fields"],
            "toshiba" => &["", "per-mode", "coils=changed"],
            _ => &[""],
        };
        let (lag, lost) = (["0s", "400ms", "3s"][rng.usize(..3)], ["0%", "20%"][rng.usize(..2)]);
        let options =
            format!("{IDLE},seed={seed},lag={lag},ignore-writes={lost},{}", variants[rng.usize(..variants.len())]);
        let (rig, mut audit) = (full_bus(driver, 2, &options).start().await, Audit::default());
        let ids = rooms(&rig);
        for round in 0..6 {
            join_all(ids.iter().map(|id| episode(&rig, id, rng.u64(..), round % 3 == 2))).await;
            audit.check(&rig);
        }
        assert!(audit.wrong.is_empty(), "{:#?}", audit.wrong);
    }
}

/// The same line, for a master that believes any reply of the right shape.
#[derive(Debug)]
struct Undefended(sim::Line);

impl Connector for Undefended {
    fn open(&self, format: LineFormat) -> BoxFuture<'static, std::io::Result<Box<dyn Port>>> {
        self.0.open(format)
    }

    fn disables_late_reply_defence(&self) -> bool {
        true
    }
}

async fn outage(rig: &Rig, rng: &mut Rng) {
    let devices = rig.line.devices();
    let (device, length) = (&devices[rng.usize(..devices.len())], seconds(rng.u64(1..40)));
    match rng.u8(..4) {
        0 => {
            rig.line.unplug();
            sleep(length).await;
            rig.line.plug();
        }
        1 => rig.line.reset_connections(),
        2 if device.wall("", "power_cut", length.as_secs()).is_ok() => sleep(length).await,
        _ => {
            device.set_silent(true);
            sleep(length).await;
            device.set_silent(false);
        }
    }
}

/// One reply in eight is spoiled. Each minute has a command and changes at the wall, and one in ten an outage.
async fn soak(bench: Bench, minutes: u64, seed: u64, commanded: bool) -> Audit {
    let (rng, mut audit) = (&mut Rng::with_seed(seed), Audit::default());
    let timeout = bench.bus.slave(&bench.bus.devices[0]).timeout;
    let rig = bench.start().await;
    let (ids, mut endings) = (rooms(&rig), std::collections::BTreeMap::<String, u64>::new());
    rig.line.spoil(8, seed, timeout);
    for _ in 0..minutes {
        let end = Instant::now() + seconds(60);
        let (index, id) = (rng.usize(..ids.len()), &ids[rng.usize(..ids.len())]);
        // No two units ever share a room temperature, so that a shifted reply shows.
        rig.wall(&ids[index], "current_temperature", (100 + index * 4 + rng.usize(..4)) as f64 / 10.0);
        let point = POINTS[rng.usize(..4)];
        rig.wall(&ids[rng.usize(..ids.len())], point, random_value(point, rng));
        let (message, delay) = (random_message(rng), millis(rng.u64(..5000)));
        let command = async {
            // A reply that is six time-outs late makes a Toshiba offline, so that is met with a second try.
            for delay in [delay, seconds(20)].into_iter().filter(|_| commanded) {
                let result = command(&rig, id, message.clone(), delay).await;
                let ending = result["reason"].as_str().or(result["status"].as_str()).unwrap();
                *endings.entry(ending.to_owned()).or_default() += 1;
                if ending != "offline" {
                    break;
                }
            }
        };
        let trouble = async {
            if rng.u8(..10) == 0 {
                sleep(millis(rng.u64(..8000))).await;
                outage(&rig, rng).await;
            }
        };
        tokio::join!(command, trouble, tokio::time::sleep_until(end));
        audit.check(&rig);
    }
    rig.line.spoil(0, seed, timeout);
    sleep(seconds(120)).await;
    audit.check(&rig);
    for id in &ids {
        assert!(rig.is_online(id), "{id} has not recovered");
        let truth = rig.truth(id);
        assert_holds(
            &rig,
            id,
            POINTS
                .into_iter()
                .chain(["current_temperature"])
                .map(|point| (point.to_owned(), truth[point].clone()))
                .collect(),
        );
    }
    let (requests, wrong) = (rig.line.transactions(), audit.wrong.len());
    println!(
        "{minutes} minutes, {requests} requests, {} values shown, {wrong} wrong, results {endings:?}",
        audit.values
    );
    assert!(!commanded || endings["confirmed"] * 2 > minutes, "{endings:?}");
    audit
}

/// `HVAC2MQTT_SOAK_MINUTES=10080` makes it a week.
async fn soak_finds_no_wrong_value(driver: &str, count: u8) {
    let minutes = std::env::var("HVAC2MQTT_SOAK_MINUTES").map_or(60, |minutes| minutes.parse().unwrap());
    let audit = soak(full_bus(driver, count, ""), minutes, 1, true).await;
    assert!(audit.wrong.is_empty(), "{:#?}", audit.wrong);
}

#[tokio::test(start_paused = true)]
async fn soak_daikin() {
    soak_finds_no_wrong_value("daikin", 64).await;
}

#[tokio::test(start_paused = true)]
async fn soak_toshiba() {
    soak_finds_no_wrong_value("toshiba", 16).await;
}

#[tokio::test(start_paused = true)]
async fn soak_gree() {
    soak_finds_no_wrong_value("gree", 8).await;
}

#[tokio::test(start_paused = true)]
async fn soak_fpdc() {
    soak_finds_no_wrong_value("fpdc", 8).await;
}

#[tokio::test(start_paused = true)]
async fn soak_finds_wrong_values_without_the_defence_against_late_replies() {
    let bench = full_bus("daikin", 64, "");
    let endpoint = Endpoint::Simulated(Arc::new(Undefended(bench.line.clone())));
    let audit = soak(bench.configured(|bus| bus.line.endpoint = endpoint), 10, 1, false).await;
    assert!(!audit.wrong.is_empty());
}
