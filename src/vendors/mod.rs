//! The registry of vendors.

mod daikin;
mod fpdc;
mod gree;
mod toshiba;
