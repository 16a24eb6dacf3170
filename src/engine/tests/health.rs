//! Devices, registers and ports that fail.

use fastrand::Rng;

use std::collections::BTreeSet;

use super::{life::random_message, *};

#[tokio::test(start_paused = true)]
async fn one_lost_reply_changes_nothing() {
    for (driver, _) in UNITS {
        let rig = idle_unit(driver, "").await;
        rig.take_posts();
        for fault in [Fault::Dropped, Fault::Damaged, Fault::Exception(6), Fault::Exception(4), Fault::Exception(2)] {
            rig.line.inject(fault);
            sleep(seconds(15)).await;
        }
        assert_eq!(rig.take_posts().len(), 0);
    }
}

#[tokio::test(start_paused = true)]
async fn a_silent_device_is_offline_within_ten_seconds_and_returns_with_fresh_values() {
    for (driver, id) in UNITS {
        let rig = idle_unit(driver, "").await;
        rig.device(1).set_silent(true);
        sleep(seconds(2)).await;
        assert!(rig.is_online(id));
        rig.until(seconds(8), |rig| !rig.is_online(id)).await;
        assert_ends(&rig.set(id, json!({"power": true})).await, "failed", Some("offline"));
        rig.wall(id, "target_temperature", 19);
        sleep(seconds(60)).await;
        rig.take_posts();
        rig.device(1).set_silent(false);
        rig.until(seconds(15), |rig| rig.is_online(id)).await;
        sleep(seconds(5)).await;
        assert_eq!(rig.shown(id, "target_temperature"), [19]);
        assert_eq!(rig.device(1).write_count(), 0);
    }
}

#[tokio::test(start_paused = true)]
async fn an_answered_fence_is_a_sign_of_life_but_fences_alone_keep_no_unit_on_show() {
    let (rig, id) = (idle_unit("toshiba", "").await, "bus-1-1");
    rig.take_posts();
    [Fault::Dropped, Fault::Dropped, Fault::Clean, Fault::Dropped].into_iter().for_each(|fault| rig.line.inject(fault));
    sleep(seconds(20)).await;
    assert_eq!(rig.take_posts().len(), 0);

    rig.line.inject(Fault::Dropped);
    [Fault::Dropped, Fault::Clean].repeat(20).into_iter().for_each(|fault| rig.line.inject(fault));
    rig.until(seconds(10), |rig| !rig.is_online(id)).await;
}

#[tokio::test(start_paused = true)]
async fn an_offline_device_is_probed_after_2_4_and_8_seconds_and_then_every_10() {
    let rig = idle_unit("gree", "").await;
    rig.device(1).set_silent(true);
    rig.until(seconds(10), |rig| !rig.is_online("bus-1")).await;
    let mut last = Instant::now();
    rig.line.take_requests();
    sleep(seconds(40)).await;
    let pauses = rig
        .line
        .take_requests()
        .into_iter()
        .map(|heard| (heard.at - std::mem::replace(&mut last, heard.at)).as_secs_f64().round());
    assert_eq!(pauses.collect::<Vec<_>>(), [2.0, 4.0, 8.0, 10.0, 10.0]);
}

#[tokio::test(start_paused = true)]
async fn a_unit_is_offline_within_ten_seconds_of_its_gateway_saying_so() {
    for (driver, id) in &UNITS[..2] {
        let rig = full_bus(driver, 3, "").start().await;
        rig.wall(id, "online", false);
        rig.until(seconds(10), |rig| !rig.is_online(id)).await;
        assert_eq!(rig.engine.units().iter().filter(|view| !view.online).count(), 1);
        rig.wall(id, "online", true);
        rig.until(seconds(15), |rig| rig.is_online(id)).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_command_in_flight_when_the_device_goes_silent_fails_and_is_not_kept() {
    for (driver, id) in UNITS {
        let rig = idle_unit(driver, "ignore-writes=1").await;
        let written = rig.send(id, json!({"target_temperature": 20})).await;
        sleep(seconds(1)).await;
        rig.device(1).set_silent(true);
        let waiting = rig.send(id, json!({"power": true})).await;
        assert_ends(&written.result().await, "failed", Some("timeout"));
        assert_ends(&waiting.result().await, "failed", Some("offline"));
        rig.device(1).set_silent(false);
        sleep(seconds(70)).await;
        assert_eq!((rig.is_online(id), rig.device(1).write_count()), (true, 1));
    }
}

#[tokio::test(start_paused = true)]
async fn a_missing_port_makes_its_units_offline_at_once_also_at_the_start() {
    let bench = bench("gree", "");
    bench.line.unplug();
    let rig = bench.start().await;
    assert!(!rig.is_online("bus-1") && !rig.engine.health()[0].line.connected);
    for _ in 0..2 {
        sleep(seconds(100)).await;
        rig.line.plug();
        rig.until(seconds(7), |rig| rig.is_online("bus-1")).await;
        rig.confirm("bus-1", json!({"power": "toggle"})).await;
        rig.line.unplug();
        rig.until(seconds(2), |rig| !rig.is_online("bus-1")).await;
    }
}

/// Fails every read of the FPDC's input registers from now on.
fn lose_the_sensors(rig: &Rig, fault: Fault, reads: usize) {
    (0..reads).for_each(|_| rig.line.inject_at(Target { function: Some(4), ..Target::default() }, fault));
}

#[tokio::test(start_paused = true)]
async fn a_value_whose_register_stops_being_readable_becomes_null_and_comes_back() {
    for fault in [Fault::Dropped, Fault::Exception(4), Fault::Exception(2)] {
        let rig = idle_unit("fpdc", "set.current_temperature=21").await;
        lose_the_sensors(&rig, fault, 60);
        rig.until(seconds(10), |rig| rig.state("bus-1")["current_temperature"].is_null()).await;
        rig.confirm("bus-1", json!({"power": true})).await;
        rig.until(seconds(400), |rig| rig.state("bus-1")["current_temperature"] == 21).await;
        assert!(rig.take_posts().iter().all(|post| post.online));
        sleep(seconds(60)).await;
        rig.line.take_requests();
        sleep(seconds(10)).await;
        assert!(rig.line.take_requests().len() <= 22, "the reads are merged again");
    }
}

#[tokio::test(start_paused = true)]
async fn a_command_whose_facts_cannot_be_read_expires() {
    let (rig, id) = (idle_unit("daikin", "").await, "bus-1-1-00");
    (0..100).for_each(|_| rig.line.inject_at(Target { function: Some(3), ..Target::default() }, Fault::Dropped));
    let result = rig.set(id, json!({"power": true})).await;
    assert_ends(&result, "failed", Some("expired"));
    assert!((30_000..31_000).contains(&result["elapsed_ms"].as_u64().unwrap()));
    assert_eq!(rig.device(1).write_count(), 0);
}

#[tokio::test(start_paused = true)]
async fn a_command_waits_its_turn_on_a_working_bus_however_long_the_queue() {
    let rig = full_bus("gree", 32, "turnaround=200ms").start().await;
    let summary = rig.confirm("all", json!({"mode": "heat", "target_temperature": 28, "fan_mode": "turbo"})).await;
    assert!(summary["elapsed_ms"].as_u64() > Some(30_000));
}

#[tokio::test(start_paused = true)]
async fn vendors_share_a_line() {
    for devices in [[("daikin", 1, "units=2"), ("toshiba", 2, "units=1-2")], [("gree", 255, ""), ("fpdc", 15, "")]] {
        let rig = Bench::new(&devices).start().await;
        rig.confirm("all", json!({"mode": "cool", "target_temperature": 22, "fan_mode": "low"})).await;
        rooms(&rig).iter().for_each(|id| assert_holds(&rig, id, json!({"mode": "cool", "target_temperature": 22})));
    }
}

/// Loses 12 % of the replies for `minutes`, with a command every ten seconds. Gives the results that are not
/// `confirmed`, and how many there were in all.
async fn commands_on_a_lossy_line(driver: &str, count: u8, minutes: u64) -> (Vec<Json>, u64) {
    let rig = full_bus(driver, count, IDLE).start().await;
    let ids = rooms(&rig);
    let (mut losses, mut rng) = (Rng::with_seed(1), Rng::with_seed(2));
    let (mut failed, mut outages, mut scripted) = (Vec::new(), 0, rig.line.transactions());
    let commands = async {
        for _ in 0..minutes * 6 {
            let next = Instant::now() + seconds(10);
            let result = rig.set(&ids[rng.usize(..ids.len())], random_message(&mut rng)).await;
            failed.extend((result["status"] != "confirmed").then_some(result));
            outages += rig.take_posts().iter().filter(|post| !post.online).count();
            rig.line.take_requests();
            tokio::time::sleep_until(next).await;
        }
    };
    let lose = async {
        loop {
            while scripted < rig.line.transactions() + 200 {
                rig.line.inject(if losses.u8(..100) < 12 { Fault::Dropped } else { Fault::Clean });
                scripted += 1;
            }
            sleep(seconds(1)).await;
        }
    };
    tokio::select! {
        () = commands => {}
        () = lose => {}
    }
    println!("{} of {} commands not confirmed, {outages} times a unit offline", failed.len(), minutes * 6);
    (failed, minutes * 6)
}

/// `HVAC2MQTT_LOSSY_MINUTES` makes it longer.
#[tokio::test(start_paused = true)]
async fn with_12_percent_of_replies_lost_at_most_2_percent_of_commands_fail() {
    let minutes = std::env::var("HVAC2MQTT_LOSSY_MINUTES").map_or(10, |minutes| minutes.parse().unwrap());
    for (driver, count) in [("daikin", 16), ("toshiba", 16), ("gree", 8), ("fpdc", 8)] {
        let (failed, sent) = commands_on_a_lossy_line(driver, count, minutes).await;
        assert!(failed.len() as u64 * 50 <= sent, "{failed:#?}");
    }
}

#[tokio::test(start_paused = true)]
async fn four_lost_replies_in_a_row_or_one_that_is_five_time_outs_late_take_no_unit_offline() {
    for (driver, id) in UNITS {
        let rig = idle_unit(driver, "").await;
        let timeout = rig.bus().slave(&rig.bus().devices[0]).timeout;
        rig.take_posts();
        for faults in [vec![Fault::Dropped; 4], vec![Fault::Late(5 * timeout)]] {
            faults.into_iter().for_each(|fault| rig.line.inject(fault));
            rig.confirm(id, json!({"power": "toggle"})).await;
            sleep(seconds(20)).await;
        }
        assert!(rig.take_posts().iter().all(|post| post.online));
    }
}

#[tokio::test(start_paused = true)]
async fn only_after_a_long_outage_are_capabilities_read_again_before_units_are_shown() {
    let mut units_read = Vec::new();
    for outage in [5, 120] {
        let rig = full_bus("toshiba", 16, IDLE).start().await;
        let ids = rooms(&rig);
        rig.device(1).set_silent(true);
        rig.until(seconds(10), |rig| !rig.is_online("bus-1")).await;
        ids.iter().for_each(|id| rig.wall(id, "target_temperature", 19));
        sleep(seconds(outage)).await;
        rig.take_posts();
        rig.device(1).set_silent(false);
        rig.line.take_requests();
        rig.until(seconds(30), |rig| ids.iter().all(|id| rig.is_online(id))).await;
        // Each unit has 156 input registers, and its capabilities begin at the 31st.
        let reads = rig.line.take_requests().into_iter().filter(|heard| heard.query.function == 4);
        let starts: BTreeSet<_> = reads.map(|heard| heard.query.start).filter(|start| start % 156 == 30).collect();
        units_read.push(starts.len());
        ids.iter().for_each(|id| assert_eq!(rig.shown(id, "target_temperature"), [19]));
    }
    assert_eq!(units_read, [0, 16]);
}
