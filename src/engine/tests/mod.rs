//! What must hold for every vendor.

mod commands;

use super::rig::{Bench, Rig};

/// A device of each vendor, and a unit on it that can cool and heat.
const UNITS: [(&str, &str); 4] =
    [("daikin", "bus-1-1-00"), ("toshiba", "bus-1-1"), ("gree", "bus-1"), ("fpdc", "bus-1")];

fn bench(driver: &str, options: &str) -> Bench {
    // Names the vendor in the output of a test that fails.
    println!("{driver} with {options:?}");
    Bench::new(&[(driver, 1, options)])
}

/// The unit is off, and would cool to 24 °C with a high fan.
async fn idle_unit(driver: &str, options: &str) -> Rig {
    let start = "set.selected_mode=cool,set.target_temperature=24,set.fan_mode=high";
    bench(driver, &format!("{start},{options}")).start().await
}
