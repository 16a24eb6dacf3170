//! One RS-485 line: transports, framing, silences and the defence against late replies. Knows Modbus, not HVAC.
//!
//! A request passes through these, from the top down:
//!
//! | Module | Its job |
//! |---|---|
//! | `line` | One transaction: a fence if needed, and the request |
//! | `reader` | Reads again, with one of the read's `variants`, if a reply is in doubt or from a `gateway_cache` |
//! | `provisional` | Holds a look-alike change back while the line goes on, in place of a second reading |
//! | `reply_filter` | Was this reply meant for this request? It asks `fence`, `recent_replies`, `trouble` and `second_master` |
//! | `wire` | One exchange: keep the silence, send, and listen until the time-out |
//! | `reception` | Which of the frames that came is the reply, or what went wrong |
//! | `parser`, `codec` | From bytes to frames, and from frames to values |
//! | `transport` | Opens the serial port or socket, and opens it again |
//!
//! `monitor` tells each exchange, as an `observation`, to `tuning`, which learns time-outs and silences from it, and to
//! `diagnosis`, which keeps the list of what is wrong. It also keeps the `stats`.
//!
//! - A reply's **shape** is its function and its length. RTU tells no more about which read it answers.
//! - A **fence** is a short, harmless read that is sent after a failure, to be sure that no late reply is still to come.
//! - A **stray** is a whole frame that answers no request in progress, such as a late reply.
//! - A **duplicate** is a reply that equals an earlier one, byte for byte.
//! - A **variant** is a wider read, or two shorter ones, for the same addresses.

mod codec;
mod diagnosis;
mod echo;
mod expiry;
mod fence;
mod frame;
mod gateway_cache;
mod line;
mod monitor;
mod observation;
mod parser;
mod provisional;
mod reader;
mod recent_replies;
mod reception;
mod reply_filter;
mod request;
mod second_master;
mod serial;
mod settings;
mod stats;
#[cfg(test)]
mod tests;
mod timer;
mod transport;
mod trouble;
mod tuning;
mod variants;
mod wanted_read;
mod wire;

#[cfg(test)]
pub use expiry::pretend_suspend;
pub use expiry::{Expiry, time_suspended};
pub use line::Line;
#[cfg(fuzzing)]
pub use parser::fuzz as fuzz_parser;
pub use provisional::Provisional;
pub use request::{Failure, Outcome, Request, Span, Table, exception_meaning};
pub use settings::{Connector, Endpoint, LineFormat, LineSettings, Parity, Port, Rts, Slave};
pub use stats::{DeviceStats, ErrorKind, Exchange, LineStats};
pub use tuning::{Tuned, timeout_for};
pub use wanted_read::{Reading, Room, Stake, WantedRead};
