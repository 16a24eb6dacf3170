//! Daikin EKMBDXA7V1, the Modbus Interface DIII.

pub mod sim;
