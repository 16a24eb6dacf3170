//! Dumps: a device's raw registers beside its decoded points, as TOML that can be served again.

mod cells;
mod recording;
mod render;
#[cfg(test)]
mod tests;

use std::time::Duration;

pub use recording::{Recording, load};
pub use render::render;

use crate::{
    engine::{BusSettings, DeviceSnapshot, Engine},
    store::Store,
};

/// The version of the file's layout.
const FORMAT: u32 = 1;
/// A poll interval that leaves the line to the first reading of everything.
const NO_SWEEPS: Duration = Duration::from_secs(3600);

/// Reads every device once. It writes nothing, to a device or to the data file.
pub async fn read_once(mut buses: Vec<BusSettings>) -> Vec<DeviceSnapshot> {
    buses.iter_mut().for_each(|bus| (bus.read_only, bus.poll_interval) = (true, NO_SWEEPS));
    let (engine, mut tasks) = Engine::start(buses, &Store::default());
    let snapshots = engine.snapshot().await;
    tasks.shutdown().await;
    snapshots
}
