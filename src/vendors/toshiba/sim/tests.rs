use std::time::Duration;

use serde_json::json;
use tokio::time::sleep;

use super::SIMULATOR;
use crate::sim::tester::{NO_REPLY, Tester, frame};

async fn gateway(options: &str) -> Tester {
    Tester::of(&SIMULATOR, 2, options).await
}

#[tokio::test(start_paused = true)]
async fn unit_64_is_written_and_read_at_the_manuals_addresses() {
    let mut master = gateway("units=64,set.current_temperature=23.5").await;
    master.ask(15, [9576, 40], &[1, 5, 4, 1, 0b10001]).await.unwrap();
    master.write(9828, 220).await.unwrap();
    assert_eq!(master.read(2, 9576, 40).await, Ok(vec![1, 6, 4, 1, 0b10001]));
    assert_eq!(master.read(4, 9828, 3).await, Ok(vec![235, 220, 0]));
    assert_eq!(master.read(4, 9858, 3).await, Ok(vec![0x2F0F, 0x806A, 0x7E68]));
    assert_eq!(master.read(4, 9984, 2).await, Ok(vec![0x5443, 0x422D]));
    let truth = master.device.truth("64");
    assert_eq!(
        json!([truth["mode"], truth["fan_mode"], truth["swing_mode"], truth["lock_fan"]]),
        json!(["auto", "medium", "swing", true])
    );
    master.broke_nothing();
}

#[tokio::test(start_paused = true)]
async fn each_encoding_has_its_own_word_for_24_degrees() {
    for (encoding, word) in [("whole", 0x0018), ("tenths", 0x00F0), ("float", 0x0CB0)] {
        let mut master =
            gateway(&format!("encoding={encoding},set.target_temperature=20,set.current_temperature=-5")).await;
        master.write(0, word).await.unwrap();
        assert_eq!(master.read(4, 1, 1).await, Ok(vec![word]));
        assert_eq!(master.device.truth("1")["target_temperature"], 24);
        assert_eq!(master.device.truth("1")["current_temperature"], -5);
        master.broke_nothing();
    }
}

#[tokio::test(start_paused = true)]
async fn each_rule_of_a_single_request_is_recorded() {
    for (options, function, words, payload, reply, rule) in [
        ("", 5, [8, 0xFF00], &[][..], None, "partial_octet"),
        ("", 15, [16, 3], &[3], None, "partial_octet"),
        ("", 15, [8, 8], &[6], Some(3), "value"),
        ("units=1:cooling-only", 15, [8, 8], &[1], None, "capability"),
        ("units=1:no-cooling", 15, [8, 8], &[3], None, "capability"),
        ("units=1:three-speed", 15, [16, 8], &[6], None, "capability"),
        ("", 15, [16, 8], &[1], None, "capability"),
        ("", 5, [40, 0xFF00], &[], None, "capability"),
        ("", 6, [0, 170], &[], None, "range"),
        ("encoding=whole", 6, [0, 240], &[], Some(3), "value"),
        ("", 5, [48, 0xFF00], &[], Some(2), "reserved"),
        ("", 6, [6, 1], &[], Some(2), "reserved"),
        ("units=1-2", 2, [150, 4], &[], Some(3), "spans_units"),
        ("units=1-2", 4, [155, 2], &[], Some(3), "spans_units"),
        ("", 4, [0, 125], &[], Some(2), "too_long"),
        ("", 0x17, [0, 1], &[], Some(1), "function"),
    ] {
        let mut master = gateway(options).await;
        assert_eq!(master.ask(function, words, payload).await.err(), reply, "{rule} {words:?}");
        assert_eq!(master.broken(), [rule], "{words:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_set_point_may_suit_the_mode_that_is_on_its_way() {
    let mut master = gateway("lag=3s").await;
    master.write_bits(8, 8, 1).await.unwrap();
    master.write(0, 170).await.unwrap();
    sleep(Duration::from_secs(3)).await;
    assert_eq!(master.device.truth("1")["target_temperature"], 17);
    master.broke_nothing();
}

#[tokio::test(start_paused = true)]
async fn an_unchanged_coil_is_passed_on_by_one_variant_only() {
    for (options, power) in [("coils=always", true), ("coils=changed", false)] {
        let mut master = gateway(options).await;
        master.write_bits(0, 1, 1).await.unwrap();
        master.device.wall("1", "power", false).unwrap();
        master.write_bits(0, 1, 1).await.unwrap();
        assert_eq!(master.device.truth("1")["power"], power);
    }
}

#[tokio::test(start_paused = true)]
async fn absence_start_up_and_long_reads_break_no_rule() {
    assert_eq!(gateway("absent=zeros").await.read(4, 156, 2).await, Ok(vec![0, 0]));
    let mut master = gateway("startup=5s,longest-read=19").await;
    assert_eq!(master.read(4, 0, 1).await, Err(5));
    sleep(Duration::from_secs(5)).await;
    assert_eq!(master.read(4, 156, 2).await, Err(7));
    assert_eq!(master.read(4, 0, 20).await, Err(NO_REPLY));
    master.device.wall("1", "online", false).unwrap();
    assert_eq!(master.write_bits(0, 1, 1).await, Err(7));
    assert_eq!(master.device.truth("1")["power"], true);
    master.device.wall("", "exception", 4).unwrap();
    assert_eq!(master.read(2, 0, 8).await, Err(4));
    master.broke_nothing();
}

#[tokio::test(start_paused = true)]
async fn analog_values_are_negated_as_in_notes_1_and_2() {
    let mut master = gateway("units=1:io,set.thermistor_1=25,set.input_1=true").await;
    master.write_words(2, &[0xD8F1, 0xF448]).await.unwrap();
    master.write_bits(41, 1, 1).await.unwrap();
    assert_eq!(master.read(4, 24, 1).await, Ok(vec![29_815u16.wrapping_neg()]));
    assert_eq!(master.read(4, 29, 1).await, Ok(vec![0xD8F1]));
    assert_eq!(master.read(2, 56, 8).await, Ok(vec![0b10_0000]));
    let truth = master.device.truth("1");
    assert_eq!(json!([truth["output_1"], truth["output_2"], truth["relay_2"]]), json!([9.999, 3, true]));
    master.broke_nothing();
}

#[tokio::test(start_paused = true)]
async fn a_check_code_the_filter_and_the_hours_show() {
    let mut master = gateway("rooms,set.power=true,set.fault=106,set.filter_alert=true").await;
    assert_eq!(master.read(2, 0, 3).await, Ok(vec![0b111]));
    assert_eq!(master.read(4, 2, 1).await, Ok(vec![0x6A]));
    master.write(1, 0).await.unwrap();
    sleep(Duration::from_secs(7200)).await;
    assert_eq!(master.read(3, 1, 1).await, Ok(vec![2]));
    master.write_bits(1, 1, 1).await.unwrap();
    for _ in 0..100 {
        assert_eq!(master.read(2, 0, 3).await, Ok(vec![0b101]));
    }
    assert_eq!(master.broken(), ["reset_left_on"]);
}

#[tokio::test(start_paused = true)]
async fn diagnostics_count_and_a_broadcast_is_obeyed_in_silence() {
    let mut master = gateway("set.diagnostics=2").await;
    assert_eq!(master.read(4, 156, 1).await, Err(7));
    assert_eq!(master.exchange(&frame(0, 5, [0, 0xFF00], &[])).await, [0u8; 0]);
    assert_eq!(master.device.truth("1")["power"], true);
    for (sub_function, value) in [(0x02, 2), (0x0D, 1), (0x0F, 1), (0x0E, 5), (0x0A, 0), (0x0D, 0)] {
        assert_eq!(master.ask(8, [sub_function, 0], &[]).await, Ok(vec![0, sub_function as u8, 0, value]));
    }
}
