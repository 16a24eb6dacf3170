use serde_json::{Value, json};

use super::SIMULATOR;
use crate::sim::tester::Tester;

async fn board(options: &str) -> Tester {
    Tester::of(&SIMULATOR, 15, options).await
}

#[tokio::test(start_paused = true)]
async fn the_manuals_frames_are_understood_although_they_name_no_real_register() {
    let mut master = Tester::of(&SIMULATOR, 0x11, "").await;
    assert_eq!(master.exchange(&[0x11, 3, 0, 0x6B, 0, 3, 0x76, 0x87]).await[..3], [0x11, 0x83, 2]);
    assert_eq!(master.exchange(&[0x11, 4, 0, 8, 0, 1, 0xB2, 0x98]).await[..3], [0x11, 0x84, 2]);
    assert_eq!(master.exchange(&[0x11, 0x10, 0, 1, 0, 2, 4, 0, 0x0A, 1, 2, 0xC6, 0xF0]).await[..3], [0x11, 0x90, 2]);
    assert_eq!(master.broken(), ["address"]);
}

#[tokio::test(start_paused = true)]
async fn an_md1001_replies_as_0_and_takes_a_set_point_only_with_the_mode() {
    let mut master = board("variant=md1001,set.mode=heat,set.heating_temperature=20").await;
    master.expect("0F 03 00 00 00 08 45 22", "00 83 02 91 31").await;
    assert_eq!(master.exchange(&[0x0F, 3, 0x6E, 0x8D, 0, 0x1B, 0x88, 0x2C]).await[..7], [0, 3, 54, 0, 1, 0, 4]);
    assert_eq!(master.read(4, 46_801, 1).await, Err(2));
    assert_eq!(master.exchange(&[0x0F, 0x10, 0x6E, 0x97, 0, 1, 2, 0, 0xE6, 0xF8, 0x9B]).await[..2], [0, 0x10]);
    assert_eq!(master.device.truth("")["target_temperature"], 20);
    master.write_words(28_302, &[4]).await.unwrap();
    assert_eq!(master.device.truth("")["target_temperature"], 23);
    master.broke_nothing();
}

#[tokio::test(start_paused = true)]
async fn the_short_board_ends_at_p21() {
    let mut master = board("variant=short").await;
    assert_eq!(master.read(3, 28_301, 27).await, Err(2));
    assert_eq!(master.read(3, 28_301, 21).await.unwrap()[20], 15);
    master.broke_nothing();
}

#[tokio::test(start_paused = true)]
async fn negatives_have_a_sign_bit_and_a_failed_sensor_reads_32767() {
    let mut master = board("set.current_temperature=-5,set.coil_temperature=null").await;
    assert_eq!(master.read(4, 46_801, 10).await, Ok(vec![0x8032, 32_767, 0, 0, 0, 0, 0, 0, 0, 1]));
    assert_eq!(master.device.truth("")["coil_temperature"], Value::Null);
    master.write_words(28_309, &[0x8032]).await.unwrap();
    assert_eq!(master.device.truth("")["target_limit_min"], -5);
    assert_eq!(board("negatives=twos,set.current_temperature=-5").await.read(4, 46_801, 1).await, Ok(vec![0xFFCE]));
}

#[tokio::test(start_paused = true)]
async fn auto_has_two_set_points_and_heats_below_the_lower() {
    let mut master = board("set.current_temperature=18").await;
    master.write_words(28_301, &[1, 0, 4]).await.unwrap();
    master.write_words(28_312, &[250, 210]).await.unwrap();
    let truth = master.device.truth("");
    assert_eq!(
        json!(
            ["mode", "target_temperature", "target_temperature_low", "target_temperature_high"]
                .map(|point| &truth[point])
        ),
        json!(["heat_cool", null, 21, 25])
    );
    assert_eq!(master.read(4, 46_803, 5).await, Ok(vec![4, 1320, 1, 1, 1]));
    master.broke_nothing();
}

#[tokio::test(start_paused = true)]
async fn a_write_against_the_rules_is_recorded_and_changes_nothing() {
    for (address, word, rule) in [
        (28_304, 1, "invalid_parameter"),
        (28_326, 1, "invalid_parameter"),
        (28_321, 3, "bus_address"),
        (28_303, 5, "value"),
        (28_310, 215, "value"),
        (28_309, 0xFFCE, "value"),
        (28_310, 310, "range"),
        (28_327, 2, "needs_valve"),
    ] {
        let mut master = board("set.p17=false").await;
        let before = master.read(3, 28_301, 27).await;
        let _ = master.write_words(address, &[word]).await;
        assert_eq!(master.broken(), [rule], "{word} to {address}");
        assert_eq!(master.read(3, 28_301, 27).await, before);
    }
    let mut master = board("").await;
    assert_eq!(master.write(28_301, 1).await, Err(1));
    assert_eq!(master.broken(), ["function"]);
}
