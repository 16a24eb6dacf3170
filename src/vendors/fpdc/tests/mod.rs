//! The driver and the real engine against the simulator. The rig fails a test that breaks a rule of the manual.

mod commands;
mod readings;

use std::time::Duration;

use serde_json::{Value as Json, json};
use tokio::time::sleep;

use super::points::profile;
use crate::{
    engine::rig::{Bench, Rig},
    vendors::reference::check_point_table,
};

const ID: &str = "bus-15";

async fn board(options: &str) -> Rig {
    Rig::start("fpdc", 15, options).await
}

#[track_caller]
fn assert_has(json: &Json, wanted: Json) {
    let found: Json =
        wanted.as_object().unwrap().keys().filter_map(|key| Some((key, json.get(key)?.clone()))).collect();
    assert_eq!(found, wanted, "in {json}");
}

#[test]
fn the_docs_list_every_point() {
    let profiles = [profile(true, true), profile(true, false), profile(false, true)];
    let named = [("27 registers", &*profiles[0]), ("21 registers", &profiles[1]), ("MD1001", &profiles[2])];
    check_point_table("docs/devices/fpdc.md", &named);
}
