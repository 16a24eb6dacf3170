//! Home Assistant's device discovery, as a pure function of what a unit is.
//!
//! Keys are sent in Home Assistant's abbreviated form, which keeps a message about a third smaller.

mod bridge;
mod climate;
mod identity;
mod message;
mod platform;
mod settings;
mod template;
#[cfg(test)]
mod tests;
mod unit;

pub use bridge::bridge;
pub use identity::discovery_topic;
pub use message::{Discovery, stand_in};
pub use settings::{Settings, TemperatureUnit};
pub use unit::unit;
