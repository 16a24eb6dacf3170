//! How a bus and its devices are doing.

use std::{sync::Arc, time::Duration};

use parking_lot::Mutex;
use tokio::time::Instant;

use super::{DeviceSettings, UnitView};
use crate::{
    bus::{LineSettings, LineStats},
    driver::Registers,
};

const LOAD_WINDOW: Duration = Duration::from_secs(10);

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

struct Figures {
    /// All but the line's own figures.
    health: BusHealth,
    connected: bool,
    /// When the load's window began, and how long the line had been busy by then.
    window: (Instant, Duration),
}

/// A bus's figures, which its task keeps and anyone may read.
pub(super) struct Meter {
    figures: Mutex<Figures>,
    line: Arc<Mutex<LineStats>>,
}

impl Meter {
    pub fn new(settings: &LineSettings, devices: usize, line: Arc<Mutex<LineStats>>, now: Instant) -> Self {
        let (name, port) = (settings.name.as_str().into(), settings.endpoint.to_string());
        let health = BusHealth { name, port, devices, ..BusHealth::default() };
        Self { figures: Mutex::new(Figures { health, connected: false, window: (now, Duration::ZERO) }), line }
    }

    pub fn read(&self) -> BusHealth {
        let line = self.line.lock().clone();
        BusHealth { line, ..self.figures.lock().health.clone() }
    }

    pub fn swept(&self, sweep: Duration) {
        self.figures.lock().health.sweep = Some(sweep);
    }

    /// True if the bus has gone up or down.
    pub fn update(&self, devices_online: usize, now: Instant) -> bool {
        let (connected, busy) = {
            let line = self.line.lock();
            (line.connected, line.busy)
        };
        let figures = &mut *self.figures.lock();
        let (began, busy_before) = figures.window;
        if now - began >= LOAD_WINDOW {
            figures.health.load = busy.saturating_sub(busy_before).div_duration_f64(now - began).min(1.0);
            figures.window = (now, busy);
        }
        if devices_online == 0 {
            figures.health.sweep = None;
        }
        let before = (figures.connected, figures.health.devices_online > 0);
        (figures.connected, figures.health.devices_online) = (connected, devices_online);
        before != (connected, devices_online > 0)
    }
}

/// All that has been read from a device.
#[derive(Clone, Debug)]
pub struct DeviceSnapshot {
    pub settings: Arc<DeviceSettings>,
    pub online: bool,
    pub registers: Registers,
    /// The units that have been found, decoded from those very registers.
    pub units: Vec<UnitView>,
}
