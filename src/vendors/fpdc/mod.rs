//! FPDC fan-coil controllers.
