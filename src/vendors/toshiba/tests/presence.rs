use tokio::time::sleep;

use super::*;
use crate::sim::{Fault, Target};

const WAYS_TO_BE_ABSENT: [&str; 2] = ["absent=exception", "absent=zeros"];

fn shown_units(rig: &Rig) -> Vec<String> {
    rig.engine.units().iter().map(|unit| unit.id.to_string()).collect()
}

/// Unit 1 goes just after its bits were read and comes back, and then does so after its words.
async fn vanish_after_each_read(rig: &Rig) {
    for function in [2, 4] {
        sleep(seconds(2)).await;
        requests(rig);
        while !requests(rig).iter().any(|(asked, start, _)| *asked == function && *start < 152) {
            sleep(Duration::from_millis(5)).await;
        }
        rig.wall(UNIT, "online", false);
        rig.until(seconds(2), |rig| !rig.is_online(UNIT)).await;
        rig.wall(UNIT, "online", true);
        rig.until(seconds(7), |rig| rig.is_online(UNIT)).await;
    }
}

#[tokio::test(start_paused = true)]
async fn only_units_that_are_there_are_shown_and_a_new_one_is_found() {
    for absent in WAYS_TO_BE_ABSENT {
        let rig = start(&format!("units=1+7,{absent}")).await;
        assert_eq!(shown_units(&rig), [GATEWAY, UNIT, "bus-1-7"]);
        rig.wall("bus-1-40", "connected", true);
        rig.until(seconds(60), |rig| rig.is_online("bus-1-40")).await;
        assert_eq!(rig.state(GATEWAY)["unit_count"], 3);
    }
}

#[tokio::test(start_paused = true)]
async fn looking_for_new_units_does_not_slow_the_known_ones() {
    let rig = start("units=1+2").await;
    requests(&rig);
    sleep(seconds(100)).await;
    let asked = requests(&rig);
    assert!(asked.iter().filter(|request| **request == (4, 0, 2)).count() >= 98);
    let searching = asked.iter().filter(|(function, start, _)| *function == 2 && *start >= 2 * 152).count();
    assert!((62..200).contains(&searching), "{searching}");
}

#[tokio::test(start_paused = true)]
async fn an_ignored_unit_is_never_asked() {
    let rig = bench("units=1+2").unit("bus-1-2", |unit| unit.ignore = true).start().await;
    sleep(seconds(100)).await;
    assert!(!requests(&rig).iter().any(|(_, start, _)| (152..304).contains(start)));
    assert_eq!(rig.state(GATEWAY)["unit_count"], 1);
}

#[tokio::test(start_paused = true)]
async fn a_silent_unit_is_offline_alone_and_comes_back_with_what_it_can_do_now() {
    for absent in WAYS_TO_BE_ABSENT {
        let rig = start(&format!("units=1+2,{absent}")).await;
        rig.wall(UNIT, "online", false);
        rig.until(seconds(2), |rig| !rig.is_online(UNIT)).await;
        sleep(seconds(60)).await;
        assert!(rig.take_posts().iter().all(|post| post.online || &*post.unit == UNIT));
        assert_eq!(rig.state(GATEWAY)["unit_count"], 1);
        assert_eq!(rig.set(UNIT, json!({"power": true})).await["reason"], "offline");

        rig.wall(UNIT, "connected", "cooling-only");
        rig.until(seconds(7), |rig| rig.is_online(UNIT)).await;
        assert_eq!(rig.info(UNIT)["points"]["selected_mode"]["choices"], json!(["cool", "dry", "fan_only"]));
    }
}

#[tokio::test(start_paused = true)]
async fn a_unit_that_turns_to_zeros_between_its_reads_shows_none_of_them() {
    let rig = start("absent=zeros,set.mode=cool,set.current_temperature=26").await;
    vanish_after_each_read(&rig).await;
    for (point, value) in
        [("current_temperature", json!(26)), ("target_temperature", json!(24)), ("mode", json!("cool"))]
    {
        assert_eq!(rig.shown(UNIT, point), [value]);
    }
}

#[tokio::test(start_paused = true)]
async fn zeros_from_a_unit_that_has_gone_do_not_confirm_off() {
    let rig = start("absent=zeros,set.mode=cool,ignore-writes=all").await;
    let promise = rig.send(UNIT, json!({"power": false})).await;
    rig.until(seconds(1), |rig| rig.device(1).write_count() == 1).await;
    rig.wall(UNIT, "online", false);
    assert_eq!(promise.result().await["status"], "failed");
    assert_eq!(rig.shown(UNIT, "power"), [true]);
}

#[tokio::test(start_paused = true)]
async fn an_io_board_goes_offline_without_showing_zeros() {
    for absent in WAYS_TO_BE_ABSENT {
        let rig = io_board(&format!("{absent},set.input_1=true")).await;
        vanish_after_each_read(&rig).await;
        assert_eq!(rig.shown(UNIT, "input_1"), [true]);
    }
}

#[tokio::test(start_paused = true)]
async fn exception_07_to_one_read_alone_is_got_over() {
    let rig = start("").await;
    rig.line.inject_at(Target { function: Some(4), start: Some(0), ..Target::default() }, Fault::Exception(7));
    rig.until(seconds(2), |rig| !rig.is_online(UNIT)).await;
    rig.until(seconds(7), |rig| rig.is_online(UNIT)).await;
    assert_eq!(rig.shown(UNIT, "target_temperature"), [24]);
}

#[tokio::test(start_paused = true)]
async fn a_starting_gateway_shows_its_units_once_it_has_them() {
    let rig = bench("startup=40s").launch();
    sleep(seconds(39)).await;
    assert!(!rig.is_online(UNIT));
    rig.until(seconds(15), |rig| rig.is_online(UNIT)).await;
    assert_eq!(rig.shown(UNIT, "target_temperature"), [24]);
}

#[tokio::test(start_paused = true)]
async fn a_gateway_that_has_failed_takes_its_units_offline_until_it_recovers() {
    let rig = start("").await;
    rig.wall(GATEWAY, "exception", 4);
    rig.until(seconds(20), |rig| !rig.is_online(GATEWAY) && !rig.is_online(UNIT)).await;
    rig.wall(GATEWAY, "exception", Json::Null);
    rig.until(seconds(15), |rig| rig.is_online(GATEWAY) && rig.is_online(UNIT)).await;
}
