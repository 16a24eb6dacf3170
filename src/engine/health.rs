//! How a bus and its devices are doing.

use std::{sync::Arc, time::Duration};

use super::UnitView;
use crate::{bus::LineStats, driver::Registers};

#[derive(Clone, Debug, Default)]
pub struct BusHealth {
    pub name: Arc<str>,
    pub port: String,
    pub devices: usize,
    pub devices_online: usize,
    /// The time between the latest two readings of the same climate registers.
    pub sweep: Option<Duration>,
    /// The share of the last ten seconds or so in which the line was in use, from 0 to 1.
    pub load: f64,
    pub line: LineStats,
}

/// All that has been read from a device.
#[derive(Clone, Debug)]
pub struct DeviceSnapshot {
    pub bus: Arc<str>,
    pub settings: Arc<super::DeviceSettings>,
    pub online: bool,
    pub registers: Registers,
    /// The units that have been found, decoded from those very registers.
    pub units: Vec<UnitView>,
}
