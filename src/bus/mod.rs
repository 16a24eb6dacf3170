//! One RS-485 line: transports, framing, silences and the defence against late replies. Knows Modbus, not HVAC.

mod line;
mod request;
mod settings;

pub use line::{Line, LineStats};
pub use request::{Failure, Request, Span, Table};
pub use settings::{Connector, Endpoint, LineFormat, LineSettings, Parity, Port, Slave};
