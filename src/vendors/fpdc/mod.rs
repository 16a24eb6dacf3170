//! FPDC fan-coil controllers.

pub mod sim;
