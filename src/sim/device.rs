//! What a vendor's simulator implements.

use std::{any::Any, time::Duration};

use serde_json::Value;

use super::{Answer, Change, Context, Points, Query};
use crate::bus::{LineFormat, Table};

#[derive(Clone, Copy, Debug)]
pub struct Timing {
    /// From the end of a request to the start of its reply.
    pub turnaround: Duration,
    /// How long the master must stay silent after the reply.
    pub silence: Duration,
}

/// One Modbus address. A [`Handle`](super::Handle) adds what all devices share: lag, lost writes and the records.
///
/// A unit is an index into [`labels`](Self::labels).
pub trait Device: Any + Send {
    /// Where a manual gives no turnaround, 10 ms is assumed.
    fn timing(&self, format: LineFormat) -> Timing {
        Timing { turnaround: Duration::from_millis(10), silence: format.frame_silence() }
    }

    fn replies_as_zero(&self) -> bool {
        false
    }

    /// Every place where a unit can be. The empty label is the device itself.
    fn labels(&self) -> Vec<String> {
        vec![String::new()]
    }

    /// Power-on, once the initial state is set.
    fn start(&mut self, _cx: &mut Context) {}

    fn answer(&mut self, query: &Query, cx: &mut Context) -> Answer;

    /// What a register or bit reads as, or `None` if reading it is refused.
    fn peek(&self, table: Table, address: u16) -> Option<u16>;

    /// A change that was sent or scheduled through the context is due.
    fn apply(&mut self, change: Change, cx: &mut Context);

    /// What the unit's status stands for now, or `None` if there is no unit in that place.
    fn truth(&self, unit: usize) -> Option<Points>;

    /// A change that does not come over Modbus.
    fn wall(&mut self, unit: usize, point: &str, value: &Value, cx: &mut Context) -> Result<(), String>;

    /// One [`Room::STEP`](super::Room::STEP) has passed.
    fn step_rooms(&mut self, _cx: &mut Context) {}
}
