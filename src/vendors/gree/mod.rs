//! Gree residential and U-Match units.

pub mod sim;
