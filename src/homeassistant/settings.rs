//! How units are announced.

use crate::mqtt::TopicPrefix;

/// What the cards show. MQTT stays in °C.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TemperatureUnit {
    Celsius,
    Fahrenheit,
}

#[derive(Clone, Debug)]
pub struct Settings {
    pub discovery: bool,
    pub prefix: TopicPrefix,
    /// Cards show a requested value until its result is in.
    pub show_pending: bool,
    pub temperature_unit: TemperatureUnit,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            discovery: true,
            prefix: TopicPrefix::known("homeassistant"),
            show_pending: false,
            temperature_unit: TemperatureUnit::Celsius,
        }
    }
}

impl Settings {
    /// Where Home Assistant says `online` once it has started.
    pub fn birth_topic(&self) -> Option<String> {
        self.discovery.then(|| format!("{}/status", self.prefix))
    }
}
