//! Gree residential and U-Match units.
