//! Polling, commands, confirmation and health, written once for all vendors.

mod board;
mod calls;
mod commands;
mod describe;
mod device;
mod dispatch;
mod group;
mod handle;
mod health;
mod liveness;
mod poll;
#[cfg(test)]
pub mod rig;
mod settings;
mod task;
#[cfg(test)]
mod tests;
mod unit;

use std::sync::Arc;

use tokio::time::Instant;

pub use board::{Changes, UnitView, Watcher};
pub use handle::Engine;
pub use health::{BusHealth, DeviceSnapshot};
pub use settings::{BusSettings, Configured, DEFAULT_POLL_INTERVAL, DeviceSettings, UnitSettings};

use crate::model::Report;

/// Takes a command's results. It runs on a bus's task, so it must not wait.
pub type Reply = Arc<dyn Fn(Report) + Send + Sync>;

fn millis_since(start: Instant) -> u64 {
    start.elapsed().as_millis().try_into().unwrap_or(u64::MAX)
}
