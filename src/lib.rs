//! A bridge from Modbus air conditioners to MQTT and Home Assistant.
//!
//! The product is the `hvac2mqtt` program; this library offers only its entry point.

mod bus;
mod cli;
mod config;
mod driver;
mod dump;
mod engine;
#[cfg(fuzzing)]
pub mod fuzzing;
mod health;
mod homeassistant;
mod model;
mod mqtt;
mod repeats;
mod scan;
mod sim;
mod store;
mod vendors;
mod web;

pub use cli::main;
