use super::*;
use crate::sim::{Fault, Target};

async fn md1001(options: &str) -> Rig {
    Bench::new(&[("fpdc", 15, &format!("variant=md1001,{options}"))]).option("variant", "md1001").start().await
}

/// Each write's address and values. The simulator allows no function but 16.
fn writes(rig: &Rig) -> Json {
    rig.device(15).writes().into_iter().map(|(_, query)| json!([query.start, query.values])).collect()
}

async fn all_rejected(rig: &Rig, reason: &str, messages: impl IntoIterator<Item = Json>) {
    let written = writes(rig);
    for message in messages {
        assert_has(&rig.set(ID, message).await, json!({"status": "rejected", "reason": reason}));
    }
    assert_eq!(writes(rig), written);
}

#[tokio::test(start_paused = true)]
async fn the_set_point_goes_to_the_register_of_the_mode_that_the_message_leaves() {
    let rig = board("").await;
    rig.confirm(ID, json!({"target_temperature": 28.2})).await;
    rig.confirm(ID, json!({"target_temperature": 12, "mode": "heat", "fan_mode": "high"})).await;
    rig.confirm(ID, json!({"target_temperature": 29, "mode": "dry"})).await;
    let wanted =
        json!([[28310, [280]], [28302, [4]], [28311, [120]], [28303, [4]], [28301, [1]], [28302, [2]], [28310, [290]]]);
    assert_eq!(writes(&rig), wanted);
}

#[tokio::test(start_paused = true)]
async fn a_mode_just_set_at_the_wall_decides_where_the_set_point_goes() {
    let rig = board("").await;
    rig.wall(ID, "mode", "heat");
    rig.confirm(ID, json!({"target_temperature": 12})).await;
    assert_eq!(writes(&rig), json!([[28311, [120]]]));
}

#[tokio::test(start_paused = true)]
async fn a_mode_takes_only_its_own_kind_of_set_point() {
    let rig = board("").await;
    let messages = [
        json!({"mode": "fan_only", "target_temperature": 22}),
        json!({"mode": "auto", "target_temperature": 22}),
        json!({"target_temperature_low": 18}),
        json!({"target_temperature": 22, "cooling_temperature": 23}),
    ];
    all_rejected(&rig, "not_allowed", messages).await;
    rig.confirm(ID, json!({"mode": "fan_only", "cooling_temperature": 29, "heating_temperature": 12})).await;
}

#[tokio::test(start_paused = true)]
async fn both_ends_of_a_range_go_in_one_request() {
    let rig = board("set.mode=heat_cool").await;
    rig.confirm(ID, json!({"target_temperature_low": 27, "target_temperature_high": 29})).await;
    rig.confirm(ID, json!({"target_limit_max": 50, "target_limit_min": 35})).await;
    assert_eq!(writes(&rig), json!([[28312, [290, 270]], [28308, [500, 350]]]));
}

#[tokio::test(start_paused = true)]
async fn a_low_bound_above_the_high_one_is_rejected_also_while_the_mode_hides_it() {
    for options in ["set.mode=heat_cool", "set.mode=cool"] {
        let messages = [
            json!({"mode": "heat_cool", "target_temperature_low": 27}),
            json!({"mode": "heat_cool", "target_temperature_high": 19}),
            json!({"mode": "heat_cool", "target_temperature_low": 24, "target_temperature_high": 23}),
        ];
        all_rejected(&board(options).await, "out_of_range", messages).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_scene_moves_the_range_past_its_old_high_end_from_any_mode() {
    for options in ["set.mode=heat_cool", "set.mode=cool", "set.mode=cool,lag=3s"] {
        let rig = board(options).await;
        let wanted = json!({"mode": "heat_cool", "target_temperature_low": 27, "target_temperature_high": 29});
        let mut promises = Vec::new();
        for (point, value) in wanted.as_object().unwrap() {
            promises.push(rig.send(ID, json!({point: value})).await);
        }
        for promise in promises {
            assert_has(&promise.result().await, json!({"status": "confirmed"}));
        }
        assert_has(&rig.truth(ID), wanted);
    }
}

#[tokio::test(start_paused = true)]
async fn the_limits_bound_every_target_and_each_other() {
    let rig = board("").await;
    let result = rig.set(ID, json!({"target_temperature": 31})).await;
    assert_eq!(result["message"], "31 °C is above this unit's range of 8 to 30 °C");
    let messages = [
        json!({"heating_temperature": 7}),
        json!({"mode": "heat_cool", "target_temperature_high": 31}),
        json!({"target_limit_max": 25, "cooling_temperature": 26}),
        json!({"target_limit_max": 97}),
        json!({"on_timer": 12}),
    ];
    all_rejected(&rig, "out_of_range", messages).await;
    all_rejected(&rig, "not_allowed", [json!({"target_limit_min": 31}), json!({"target_limit_max": 7})]).await;
}

#[tokio::test(start_paused = true)]
async fn a_lifted_limit_goes_first_and_negatives_have_a_sign_bit() {
    let rig = board("").await;
    rig.confirm(ID, json!({"target_temperature": -5, "target_limit_min": -9})).await;
    assert_eq!(writes(&rig), json!([[28309, [0x805A]], [28310, [0x8032]]]));
}

#[tokio::test(start_paused = true)]
async fn timers_and_installer_settings_reach_their_parameters() {
    let rig = board("").await;
    let message = json!({"fan_start_temperature": 30, "off_timer": 11, "on_timer": 2, "prevent_hot_air": true,
        "ultra_low_fan": true, "floor_heating": true, "display_fahrenheit": true, "main_controller": false});
    rig.confirm(ID, message).await;
    let wanted = json!([
        [28314, [300]],
        [28306, [11]],
        [28307, [2]],
        [28315, [1]],
        [28316, [1]],
        [28318, [1]],
        [28319, [1]],
        [28320, [0]]
    ]);
    assert_eq!(writes(&rig), wanted);
}

#[tokio::test(start_paused = true)]
async fn a_fan_that_never_stops_needs_a_valve() {
    let rig = board("set.p17=false").await;
    all_rejected(&rig, "not_allowed", [json!({"idle_fan": "continuous"})]).await;
    rig.confirm(ID, json!({"idle_fan": "continuous", "has_valve": true})).await;
    all_rejected(&rig, "not_allowed", [json!({"has_valve": false})]).await;
    rig.confirm(ID, json!({"has_valve": false, "idle_fan": "stop"})).await;
    assert_eq!(writes(&rig), json!([[28317, [1]], [28327, [2]], [28327, [0]], [28317, [0]]]));
}

#[tokio::test(start_paused = true)]
async fn a_21_register_board_takes_all_but_p27() {
    let rig = board("variant=short").await;
    rig.confirm(ID, json!({"mode": "heat", "target_temperature": 12, "has_valve": false})).await;
    all_rejected(&rig, "unknown_point", [json!({"idle_fan": "stop"})]).await;
}

/// The first write is the captured frame `0F 10 6E 97 00 01 02 00 E6 F8 9B`.
#[tokio::test(start_paused = true)]
async fn an_md1001_gets_its_mode_again_after_a_set_point() {
    let rig = md1001("set.mode=heat,set.heating_temperature=20").await;
    rig.confirm(ID, json!({"target_temperature": 23})).await;
    rig.confirm(ID, json!({"fan_mode": "low"})).await;
    assert_eq!(writes(&rig), json!([[0x6E97, [0xE6]], [28302, [4]], [28303, [2]]]));
}

#[tokio::test(start_paused = true)]
async fn an_md1001s_second_write_of_the_mode_undoes_no_change() {
    let rig = md1001("lag=3s,set.mode=cool").await;
    let mode = rig.send(ID, json!({"mode": "heat"})).await;
    sleep(Duration::from_millis(500)).await;
    rig.confirm(ID, json!({"target_temperature": 12})).await;
    assert_eq!(mode.result().await["status"], "confirmed");

    sleep(Duration::from_secs(10)).await;
    rig.wall(ID, "mode", "dry");
    rig.confirm(ID, json!({"heating_temperature": 13})).await;
    assert_has(&rig.truth(ID), json!({"mode": "dry", "heating_temperature": 13}));
}

#[tokio::test(start_paused = true)]
async fn an_md1001s_second_write_of_the_mode_is_sent_again_at_once_if_it_gets_no_reply() {
    let rig = md1001("set.mode=heat,set.heating_temperature=20").await;
    rig.line.inject_at(Target { write: true, start: Some(28302), ..Target::default() }, Fault::RequestLost);
    rig.confirm(ID, json!({"target_temperature": 23})).await;
    assert_eq!(writes(&rig), json!([[28311, [230]], [28302, [4]]]));
}
