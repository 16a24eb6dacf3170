//! Home Assistant's device discovery, as a pure function of what a unit is.

mod settings;

pub use settings::{Settings, TemperatureUnit};
