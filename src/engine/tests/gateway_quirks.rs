//! Gateways that repeat replies, let them overtake each other, serve a second master, or answer from a cache.

use super::{life::Audit, *};
use crate::sim::Quirks;

const BUSES: [(&str, u8); 4] = [("daikin", 32), ("toshiba", 8), ("gree", 3), ("fpdc", 3)];
const CACHE: Quirks = Quirks { cache: Some(Duration::from_secs(19)), ..Quirks::NONE };

fn problem_codes(rig: &Rig) -> Vec<&'static str> {
    let problems = rig.engine.health().into_iter().flat_map(|bus| bus.problems);
    problems.map(|problem| problem.code).collect()
}

fn has_problem(rig: &Rig, code: &str) -> bool {
    problem_codes(rig).contains(&code)
}

/// Every other unit runs, and each has a room temperature of its own.
async fn mixed_bus(driver: &str, count: u8) -> (Rig, Vec<String>) {
    let rig = full_bus(driver, count, IDLE).start().await;
    let ids = rooms(&rig);
    for (index, id) in ids.iter().enumerate() {
        rig.wall(id, "power", index % 2 == 0);
        rig.wall(id, "current_temperature", 10 + index);
    }
    sleep(seconds(10)).await;
    (rig, ids)
}

/// A minute of fan commands, which must show no wrong value and switch no unit on or off.
async fn work_for_a_minute(rig: &Rig, ids: &[String]) {
    let mut audit = Audit::default();
    for round in 0..12 {
        let (id, speed) = (&ids[round * 5 % ids.len()], ["low", "medium"][round / 3 % 2]);
        let message = json!({"fan_mode": speed});
        tokio::join!(rig.confirm(id, message), sleep(seconds(5)));
        assert_eq!(rig.truth(id)["fan_mode"], speed);
        audit.check(rig);
    }
    assert!(audit.wrong.is_empty(), "{:#?}", audit.wrong);
    for (index, id) in ids.iter().enumerate() {
        let (device, label) = rig.simulated(id);
        assert!(device.history(&label, "power").len() <= 2, "{id} was switched");
        assert_eq!(rig.truth(id)["power"], index % 2 == 0, "{id}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_reply_that_comes_again_much_later_is_neither_shown_nor_written_from() {
    for (driver, count) in BUSES {
        let (rig, ids) = mixed_bus(driver, count).await;
        rig.line.set_quirks(Quirks { repeat_one_in: 4, ..Quirks::NONE });
        work_for_a_minute(&rig, &ids).await;
    }
}

#[tokio::test(start_paused = true)]
async fn the_very_first_repeated_reply_switches_no_unit_on() {
    let (rig, ids) = mixed_bus("daikin", 2).await;
    // The status that the running unit's command is decided on comes again when the other unit's is read.
    rig.line
        .inject_at(Target { function: Some(4), start: Some(2000), ..Target::default() }, Fault::Repeated(millis(300)));
    rig.confirm(&ids[0], json!({"fan_mode": "low"})).await;
    rig.confirm(&ids[1], json!({"fan_mode": "low"})).await;
    sleep(seconds(5)).await;
    assert_holds(&rig, &ids[1], json!({"power": false, "fan_mode": "low"}));
    assert_eq!(rig.shown(&ids[1], "power"), [false]);
}

#[tokio::test(start_paused = true)]
async fn the_very_first_repeated_reply_is_not_shown_while_many_like_rooms_change() {
    for unit in (0..64).step_by(5) {
        let rig = full_bus("toshiba", 64, COOLING).start().await;
        sleep(seconds(15)).await;
        let temperatures = Target { function: Some(4), start: Some(156 * unit), ..Target::default() };
        rig.line.inject_at(temperatures, Fault::Repeated(millis(150 + 25 * u64::from(unit))));
        sleep(seconds(10)).await;
        let mut audit = Audit::default();
        audit.check(&rig);
        assert!(audit.wrong.is_empty() && audit.values > 64, "{:#?}", audit.wrong);
    }
}

/// The soak's line is hardly ever clean, and its rooms all differ, so it does not test how trouble begins.
#[tokio::test(start_paused = true)]
async fn trouble_that_begins_while_like_rooms_change_shows_no_wrong_value() {
    let troubles = [
        (8, Quirks::NONE),
        (0, Quirks { repeat_one_in: 10, ..Quirks::NONE }),
        (0, Quirks { overtake_one_in: 15, ..Quirks::NONE }),
        (100, Quirks { repeat_one_in: 50, ..Quirks::NONE }),
    ];
    let seeds = std::env::var("HVAC2MQTT_TEST_SEEDS").map_or(2, |seeds| seeds.parse().unwrap());
    for (driver, count) in [("daikin", 64), ("toshiba", 64), ("gree", 8), ("fpdc", 8)] {
        for ((spoil_one_in, quirks), seed) in
            troubles.into_iter().flat_map(|kind| (0..seeds).map(move |seed| (kind, seed)))
        {
            let bench = full_bus(driver, count, COOLING);
            let timeout = bench.bus.slave(&bench.bus.devices[0]).timeout;
            let rig = bench.start().await;
            sleep(millis(12_000 + seed * 137 % 10_000)).await;
            rig.line.spoil(spoil_one_in, seed, timeout);
            rig.line.set_quirks(quirks);
            sleep(seconds(12)).await;
            let mut audit = Audit::default();
            audit.check(&rig);
            assert!(audit.wrong.is_empty() && audit.values > 0, "seed {seed}, {quirks:?}: {:#?}", audit.wrong);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn replies_that_overtake_each_other_show_no_wrong_value() {
    for (driver, count) in BUSES {
        let (rig, ids) = mixed_bus(driver, count).await;
        rig.line.set_quirks(Quirks { overtake_one_in: 15, ..Quirks::NONE });
        work_for_a_minute(&rig, &ids).await;
        assert!(!has_problem(&rig, "second_master"));
    }
}

#[tokio::test(start_paused = true)]
async fn a_second_master_is_named_within_10_s_and_shows_no_wrong_value_from_the_first_sign_on() {
    for ((driver, count), pause) in BUSES.into_iter().flat_map(|bus| [(bus, 30), (bus, 700)]) {
        let (rig, ids) = mixed_bus(driver, count).await;
        rig.line.set_quirks(Quirks { second_master: Some(millis(pause)), ..Quirks::NONE });
        rig.until(seconds(10), |rig| has_problem(rig, "second_master")).await;
        work_for_a_minute(&rig, &ids).await;
        rig.wall(&ids[1], "current_temperature", 9);
        rig.until(seconds(15), |rig| rig.state(&ids[1])["current_temperature"] == 9).await;

        rig.line.set_quirks(Quirks::NONE);
        rig.until(seconds(60), |rig| !has_problem(rig, "second_master")).await;
    }
}

#[tokio::test(start_paused = true)]
async fn commands_work_where_each_frame_is_slow_and_every_reading_is_checked() {
    for (driver, id) in UNITS {
        let rig = bench(driver, "turnaround=750ms").configured(|bus| bus.timeout = Some(millis(1200))).start().await;
        rig.line.set_quirks(Quirks { repeat_one_in: 4, ..Quirks::NONE });
        sleep(seconds(30)).await;
        rig.confirm(id, json!({"mode": "heat", "target_temperature": 21})).await;
        assert_holds(&rig, id, json!({"mode": "heat", "target_temperature": 21}));
    }
}

#[tokio::test(start_paused = true)]
async fn no_result_rests_on_a_cached_reply() {
    for (driver, id) in UNITS {
        let bench = bench(driver, "lag=500ms");
        bench.line.set_quirks(CACHE);
        let rig = bench.start().await;
        rig.until(seconds(10), |rig| has_problem(rig, "cached_replies")).await;
        for target in [20, 21, 22] {
            rig.wall(id, "power", true);
            sleep(millis(1500)).await;
            rig.confirm(id, json!({"power": false})).await;
            assert_eq!(rig.truth(id)["power"], false);
            rig.wall(id, "target_temperature", 26);
            rig.confirm(id, json!({"target_temperature": target})).await;
            assert_holds(&rig, id, json!({"power": false, "target_temperature": target}));
        }
        // The cache still holds the old set-point, which must not come back.
        rig.take_posts();
        sleep(seconds(25)).await;
        assert!(rig.shown(id, "target_temperature").iter().all(|shown| *shown == 22));
        rig.wall(id, "power", true);
        rig.until(seconds(40), |rig| rig.state(id)["power"] == true).await;

        rig.line.set_quirks(Quirks::NONE);
        rig.until(seconds(30), |rig| !has_problem(rig, "cached_replies")).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_cache_is_found_when_it_is_turned_on_and_when_it_is_full_from_an_earlier_run() {
    for (driver, id) in UNITS {
        let rig = idle_unit(driver, "").await;
        sleep(seconds(5)).await;
        rig.line.set_quirks(CACHE);
        rig.until(seconds(10), |rig| has_problem(rig, "cached_replies")).await;
        sleep(seconds(20)).await;
        let rig = rig.stop().await.start().await;
        rig.until(seconds(10), |rig| has_problem(rig, "cached_replies")).await;
        rig.wall(id, "power", true);
        rig.confirm(id, json!({"power": false})).await;
        assert_eq!(rig.truth(id)["power"], false);
    }
}

#[tokio::test(start_paused = true)]
async fn where_no_request_can_be_varied_the_write_is_sent_and_its_result_is_unconfirmed() {
    let bench = bench("fpdc", "").configured(|bus| bus.devices[0].max_registers = 1);
    bench.line.set_quirks(CACHE);
    let rig = bench.start().await;
    rig.until(seconds(10), |rig| has_problem(rig, "cached_replies")).await;
    rig.wall("bus-1", "power", true);
    sleep(millis(1500)).await;
    let result = rig.set("bus-1", json!({"power": false})).await;
    assert_eq!(result["status"], "unconfirmed", "{result}");
    assert!(result["message"].as_str().unwrap().contains("storage mode"), "{result}");
    assert_eq!(rig.truth("bus-1")["power"], false);

    // What a toggle should write cannot be known.
    let writes = rig.device(1).write_count();
    assert_eq!(rig.set("bus-1", json!({"power": "toggle"})).await["status"], "unconfirmed");
    assert_eq!(rig.device(1).write_count(), writes);
}

#[tokio::test(start_paused = true)]
async fn other_faults_are_not_taken_for_a_second_master_or_a_cache() {
    for (driver, count) in BUSES {
        let bench = full_bus(driver, count, "");
        let timeout = bench.bus.slave(&bench.bus.devices[0]).timeout;
        let rig = bench.start().await;
        rig.line.spoil(8, 3, timeout);
        for _ in 0..30 {
            sleep(seconds(10)).await;
            assert!(!has_problem(&rig, "second_master") && !has_problem(&rig, "cached_replies"));
        }
    }
}
