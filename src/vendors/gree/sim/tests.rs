use std::time::Duration;

use serde_json::json;
use tokio::time::sleep;

use super::SIMULATOR;
use crate::sim::tester::Tester;

async fn unit(options: &str) -> Tester {
    Tester::of(&SIMULATOR, 10, options).await
}

#[tokio::test(start_paused = true)]
async fn the_manuals_frames_get_the_manuals_replies() {
    let mut bms = unit("set.bit_6=true,set.bit_8=true,set.bit_10=true,set.bit_12=true,set.bit_14=true").await;
    bms.expect("0A 01 00 05 00 0A AD 77", "0A 01 02 AA 02 E3 5C").await;
    assert_eq!(bms.exchange(&[0x0A, 3, 0, 1, 0, 2, 0x94, 0xB0]).await[..7], [0x0A, 3, 4, 0, 0, 0, 0x55]);
    bms.broke_nothing();
    bms.expect("0A 0F 00 06 00 0B 02 FF 07 97 A0", "0A 0F 00 06 00 0B F5 76").await;
    bms.expect("0A 10 00 02 00 03 06 00 12 00 23 00 34 15 DF", "0A 10 00 02 00 03 20 B3").await;
    bms.expect("0A 03 00 00 00 80 45 11", "0A 83 03 70 F3").await;
    assert_eq!(bms.broken(), ["reserved", "reserved", "too_long"]);
}

#[tokio::test(start_paused = true)]
async fn words_and_bits_stand_for_their_points() {
    let mut bms = Tester::of(&SIMULATOR, 255, "set.current_temperature=18").await;
    bms.write_words(2, &[0xAA]).await.unwrap();
    bms.write_words(17, &[2]).await.unwrap();
    bms.write_words(19, &[2, 23]).await.unwrap();
    bms.write_words(22, &[7, 13]).await.unwrap();
    bms.write_bits(28, 1, 1).await.unwrap();
    let truth = bms.device.truth("");
    assert_eq!(
        json!(
            ["mode", "fan_mode", "swing_mode", "swing_horizontal_mode", "electric_heater_allowed"]
                .map(|point| &truth[point])
        ),
        json!(["heat", "medium_low", "swing_3_5", "swing_opposite", false])
    );
    bms.device.wall("", "fault", 159).unwrap();
    assert_eq!(bms.read(1, 144, 16).await, Ok(vec![0b1100_1000, 0x80]));
    bms.broke_nothing();
}

#[tokio::test(start_paused = true)]
async fn a_write_against_the_rules_is_recorded_and_changes_nothing() {
    for (options, function, words, payload, rule) in [
        ("cooling-only", 16, [17, 1], &[0, 2][..], "cooling_only"),
        ("set.eco=true", 16, [20, 1], &[0, 23], "eco_limit"),
        ("set.eco=true,set.mode=heat", 16, [20, 1], &[0, 23], "eco_limit"),
        ("", 15, [32, 1], &[1], "eco_bits"),
        ("", 15, [32, 2], &[2], "eco_bits"),
        ("set.mode=fan_only", 16, [25, 1], &[0, 1], "sleep"),
        ("set.mode=auto", 16, [20, 1], &[0, 30], "auto_target"),
        ("set.mode=auto", 15, [18, 1], &[1], "auto_target"),
        ("", 16, [17, 3], &[0, 2, 0, 0, 0, 1], "reserved"),
        ("", 15, [21, 4], &[9], "reserved"),
        ("", 16, [20, 1], &[0, 31], "value"),
        ("", 6, [2, 0xAA], &[], "function"),
    ] {
        let mut bms = unit(options).await;
        let before = bms.device.truth("");
        let _ = bms.ask(function, words, payload).await;
        assert_eq!(bms.broken(), [rule], "{words:?} with {options}");
        assert_eq!(bms.device.truth(""), before);
    }
}

#[tokio::test(start_paused = true)]
async fn a_rule_that_the_wall_has_just_brought_in_is_not_held_against_the_master() {
    let mut bms = unit("").await;
    bms.device.wall("", "mode", "fan_only").unwrap();
    bms.write_words(25, &[1]).await.unwrap();
    bms.broke_nothing();
    sleep(Duration::from_secs(10)).await;
    bms.write_words(25, &[1]).await.unwrap();
    assert_eq!(bms.broken(), ["sleep"]);
}

#[tokio::test(start_paused = true)]
async fn the_eco_limit_itself_is_taken_by_one_variant_and_is_no_violation_in_either() {
    for (variant, target) in [("allowed", 24), ("ignored", 26)] {
        let mut bms = unit(&format!("eco-limit={variant},set.eco=true,set.target_temperature=26")).await;
        bms.write_words(20, &[24]).await.unwrap();
        assert_eq!(bms.device.truth("")["target_temperature"], target);
        bms.broke_nothing();
    }
}

#[tokio::test(start_paused = true)]
async fn turbo_is_both_speed_6_and_bit_27() {
    let mut bms = unit("set.fan_mode=low").await;
    bms.write_words(19, &[6]).await.unwrap();
    assert_eq!(bms.read(1, 27, 1).await, Ok(vec![1]));
    bms.write_bits(27, 1, 0).await.unwrap();
    assert_eq!(bms.read(3, 19, 1).await, Ok(vec![1]));
}

#[tokio::test(start_paused = true)]
async fn variants_differ_in_negatives_and_refused_words() {
    assert_eq!(unit("set.outdoor_temperature=-5").await.read(3, 49, 1).await, Ok(vec![0xFFFB]));
    let mut bms = unit("negatives=sign,refuse-words=77-82,set.outdoor_temperature=-5").await;
    assert_eq!(bms.read(3, 49, 1).await, Ok(vec![0x8005]));
    assert_eq!(bms.read(3, 70, 8).await, Err(3));
    bms.broke_nothing();
}
