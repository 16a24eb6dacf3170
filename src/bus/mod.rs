//! One RS-485 line: transports, framing, silences and the defence against late replies. Knows Modbus, not HVAC.

mod codec;
mod copies;
mod diagnosis;
mod echo;
mod fence;
mod frame;
mod line;
mod reception;
mod request;
mod scanner;
mod settings;
mod stats;
#[cfg(test)]
mod tests;
mod timer;
mod transport;
mod trust;
mod wire;

pub use line::Line;
pub use request::{Failure, Request, Span, Table};
#[cfg(fuzzing)]
pub use scanner::fuzz as fuzz_scanner;
pub use settings::{Connector, Endpoint, LineFormat, LineSettings, Parity, Port, Slave};
pub use stats::{Exchange, LineStats};
