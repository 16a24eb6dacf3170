//! Devices, registers and ports that fail.

use super::*;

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
