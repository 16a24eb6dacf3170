use super::*;
use crate::engine::rig::Bench;

/// Gives the result's message.
async fn rejected(rig: &Rig, message: Json, reason: &str) -> String {
    let written = rig.device(1).write_count();
    let result = rig.set(ID, message).await;
    assert_holds(&result, json!({"status": "rejected", "reason": reason}));
    assert_eq!(rig.device(1).write_count(), written);
    result["message"].as_str().unwrap().to_owned()
}

/// Sends messages at once, as a scene does, and gives the state once all has settled.
async fn scene(rig: &Rig, messages: [Json; 2]) -> Json {
    let mut promises = Vec::new();
    for message in messages {
        promises.push(rig.send(ID, message).await);
    }
    for promise in promises {
        assert_holds(&promise.result().await, json!({"status": "confirmed"}));
    }
    after_wall(rig, json!({})).await
}

#[tokio::test(start_paused = true)]
async fn each_point_is_written_alone_with_function_15_or_16() {
    let rig = unit("set.target_temperature=25").await;
    let message =
        json!({"mode": "heat", "fan_mode": "low", "target_temperature": 22, "electric_heater_allowed": false});
    rig.confirm(ID, message).await;
    assert_eq!(writes(&rig), json!([[16, 17, [2]], [16, 20, [22]], [16, 19, [1]], [15, 28, [1]], [16, 2, [0xAA]]]));
}

#[tokio::test(start_paused = true)]
async fn address_255_is_a_unit_like_any_other() {
    let rig = Rig::start("gree", 255, "").await;
    let message = json!({"mode": "cool", "target_temperature": 29, "fan_mode": "low"});
    rig.confirm("bus-255", message.clone()).await;
    assert_holds(&rig.truth("bus-255"), message);
}

#[tokio::test(start_paused = true)]
async fn a_set_point_is_confirmed_within_350_ms_while_32_units_are_polled() {
    let devices: Vec<_> = (1..=32).map(|address| ("gree", address, "set.target_temperature=16")).collect();
    let rig = Bench::new(&devices).start().await;
    for target in 17..=30 {
        sleep(Duration::from_millis(1234)).await;
        let result = rig.confirm(ID, json!({"target_temperature": target})).await;
        assert!(result["elapsed_ms"].as_u64().unwrap() <= 350, "{result}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_cooling_only_unit_is_not_offered_heat() {
    let rig = unit("cooling-only").await;
    let points = &rig.info(ID)["points"];
    assert_eq!(points["mode"]["choices"], json!(["off", "cool", "dry", "fan_only", "auto"]));
    assert_eq!(points["preset_mode"]["choices"], json!(["none", "eco", "sleep", "boost"]));
    assert_eq!([points.get("away"), points.get("eco_heat_limit")], [None, None]);
    rejected(&rig, json!({"mode": "heat"}), "invalid_value").await;
    rig.confirm(ID, json!({"preset_mode": "eco"})).await;
}

#[tokio::test(start_paused = true)]
async fn energy_saving_narrows_the_range_of_cooling_and_of_heating() {
    let rig = unit("set.eco=true,set.target_temperature=26").await;
    assert_holds(&rig.state(ID), json!({"min_temperature": 24, "max_temperature": 30}));
    assert_eq!(
        rejected(&rig, json!({"target_temperature": 23}), "out_of_range").await,
        "23 °C is below this unit's cooling range of 24 to 30 °C while energy saving is on: set eco to false to go further"
    );
    rejected(&rig, json!({"mode": "heat", "target_temperature": 23}), "out_of_range").await;
    rig.confirm(ID, json!({"mode": "heat", "target_temperature": 22})).await;
    assert_holds(&rig.state(ID), json!({"min_temperature": 16, "max_temperature": 22}));
    rig.confirm(ID, json!({"mode": "dry", "target_temperature": 17})).await;
}

#[tokio::test(start_paused = true)]
async fn a_limit_that_the_same_message_lifts_is_written_first() {
    let rig = unit("set.eco=true,set.target_temperature=26").await;
    rig.confirm(ID, json!({"target_temperature": 20, "eco_cool_limit": 19})).await;
    rig.confirm(ID, json!({"target_temperature": 17, "eco": false})).await;
    assert_eq!(writes(&rig), json!([[16, 35, [19]], [16, 20, [20]], [15, 32, [0, 0]], [16, 20, [17]]]));
    rejected(&rig, json!({"target_temperature": 18, "preset_mode": "eco"}), "out_of_range").await;
}

#[tokio::test(start_paused = true)]
async fn a_limit_just_set_at_the_wall_counts() {
    let rig = unit("set.target_temperature=29").await;
    rig.wall(ID, "eco_cool_limit", 28);
    rig.wall(ID, "eco", true);
    rejected(&rig, json!({"target_temperature": 26}), "out_of_range").await;
}

#[tokio::test(start_paused = true)]
async fn the_limit_itself_is_sent_and_confirmation_tells() {
    for (unit_takes_it, status) in [("allowed", "confirmed"), ("ignored", "unconfirmed")] {
        let rig = unit(&format!("eco-limit={unit_takes_it},set.eco=true,set.target_temperature=26")).await;
        assert_eq!(rig.set(ID, json!({"target_temperature": 24})).await["status"], status);
    }
}

#[tokio::test(start_paused = true)]
async fn both_energy_saving_bits_go_in_one_request_even_where_the_wall_set_one() {
    let rig = unit("set.mode=heat,set.bit_32=true,set.target_temperature=20").await;
    assert_eq!(rig.state(ID)["eco"], false);
    rejected(&rig, json!({"mode": "cool", "target_temperature": 18}), "out_of_range").await;
    rig.confirm(ID, json!({"eco": true})).await;
    assert_eq!(writes(&rig), json!([[15, 32, [1, 1]]]));
}

#[tokio::test(start_paused = true)]
async fn eco_off_is_written_for_the_next_mode_although_the_present_one_does_not_show_it() {
    for message in [
        json!({"mode": "cool", "eco": false, "target_temperature": 18}),
        json!({"mode": "cool", "preset_mode": "none"}),
    ] {
        let rig = unit("set.mode=heat,set.bit_32=true,set.target_temperature=20").await;
        rig.confirm(ID, message).await;
        assert_holds(&rig.truth(ID), json!({"mode": "cool", "eco": false}));
    }
}

#[tokio::test(start_paused = true)]
async fn sleep_is_ended_in_a_mode_that_has_it() {
    let rig = unit("set.mode=cool,set.sleep_mode=2").await;
    rig.confirm(ID, json!({"mode": "fan_only", "sleep_mode": 0})).await;
    assert_eq!(writes(&rig), json!([[16, 25, [0]], [16, 17, [4]]]));

    let rig = unit("set.mode=fan_only,set.sleep_mode=2").await;
    rig.confirm(ID, json!({"mode": "cool", "sleep_mode": 0})).await;
    assert_eq!(writes(&rig), json!([[16, 17, [1]], [16, 25, [0]]]));
}

#[tokio::test(start_paused = true)]
async fn there_is_no_sleep_in_fan_or_auto_mode() {
    for mode in ["fan_only", "auto"] {
        let rig = unit(&format!("set.mode={mode}")).await;
        rejected(&rig, json!({"sleep_mode": 2}), "not_allowed").await;
        rejected(&rig, json!({"preset_mode": "sleep"}), "not_allowed").await;
        rig.confirm(ID, json!({"preset_mode": "none", "sleep_mode": 0})).await;
        rig.confirm(ID, json!({"sleep_mode": 2, "mode": "cool"})).await;
    }
}

#[tokio::test(start_paused = true)]
async fn auto_has_a_set_point_and_its_lock_only_where_the_unit_says_so() {
    let rig = unit("set.mode=auto").await;
    assert_holds(&rig.state(ID), json!({"target_temperature": null, "min_temperature": null}));
    rejected(&rig, json!({"target_temperature": 17}), "not_allowed").await;
    rejected(&rig, json!({"lock_temperature": true}), "not_allowed").await;
    rig.confirm(ID, json!({"mode": "cool", "target_temperature": 17, "lock_temperature": true})).await;

    let rig = unit("target-in-auto,set.mode=auto").await;
    rig.confirm(ID, json!({"target_temperature": 17, "lock_temperature": true})).await;
}

#[tokio::test(start_paused = true)]
async fn a_preset_switches_its_own_function_on_and_the_others_off() {
    let rig = unit("set.mode=heat").await;
    for preset in ["away", "eco", "sleep", "boost", "none"] {
        let result = rig.confirm(ID, json!({"preset_mode": preset})).await;
        assert_eq!(result["actual"]["preset_mode"], preset);
        let wanted = json!({"away": preset == "away", "eco": preset == "eco", "turbo": preset == "boost",
            "sleep_mode": u8::from(preset == "sleep")});
        assert_holds(&rig.truth(ID), wanted);
    }
    assert_eq!(rig.device(1).write_count(), 8, "what already holds costs no write");
}

#[tokio::test(start_paused = true)]
async fn the_sleep_preset_keeps_a_level_that_is_already_set() {
    let rig = unit("set.sleep_mode=3").await;
    rig.confirm(ID, json!({"preset_mode": "sleep"})).await;
    assert_holds(&rig.state(ID), json!({"preset_mode": "sleep", "sleep_mode": 3}));
}

#[tokio::test(start_paused = true)]
async fn a_scenes_preset_and_fan_mode_both_stick_in_either_order() {
    for options in ["turbo=linked", "turbo=linked,lag=3s", "turbo=separate", "turbo=separate,lag=3s"] {
        for (from, preset, fan) in [(true, "none", "low"), (true, "none", "medium"), (false, "boost", "turbo")] {
            for order in [[0, 1], [1, 0]] {
                let rig = unit(&format!("{options},set.fan_mode=medium,set.turbo={from}")).await;
                let messages = [json!({"preset_mode": preset}), json!({"fan_mode": fan})];
                let state = scene(&rig, order.map(|index| messages[index].clone())).await;
                assert_holds(&state, json!({"preset_mode": preset, "fan_mode": fan}));
            }
        }
    }
}

#[tokio::test(start_paused = true)]
async fn the_last_word_on_turbo_holds_where_it_is_one_with_the_fan_speed() {
    for options in ["set.turbo=true", "set.turbo=true,lag=3s"] {
        let state = scene(&unit(options).await, [json!({"preset_mode": "none"}), json!({"fan_mode": "turbo"})]).await;
        assert_eq!(state["fan_mode"], "turbo", "{options}");
        let state = scene(&unit(options).await, [json!({"fan_mode": "low"}), json!({"preset_mode": "boost"})]).await;
        assert_eq!(state["preset_mode"], "boost", "{options}");
    }
    let rig = unit("lag=3s").await;
    rig.send(ID, json!({"fan_mode": "turbo"})).await;
    sleep(Duration::from_secs(1)).await;
    rig.confirm(ID, json!({"preset_mode": "none"})).await;
    assert_eq!(after_wall(&rig, json!({})).await["preset_mode"], "none");
}
