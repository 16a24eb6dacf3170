//! Toshiba TCB-IFMB640TLE.

pub mod sim;
