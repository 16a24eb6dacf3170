//! Simulated devices on a line that is paced at its baud rate.
