//! Points, values, commands and results. Pure: it imports nothing of ours.

mod command;
mod number;
mod origin;
mod point;
mod report;
mod room;
mod state;
#[cfg(test)]
mod tests;
mod unit;
mod value;

pub use command::{Command, MAX_COMMAND_BYTES, is_false, is_toggle};
pub use number::Number;
pub use origin::{Author, Origin};
pub use point::{Bounds, FlagClass, Kind, Placement, PointSpec, Quantity, Role};
pub use report::{Outcome, Reason, Refusal, Report, Status, Summary, UnitReport};
pub use room::{Feed, ROOM_TARGET, Room, RoomRules, RoomSensor, WindowSensor};
pub use state::{State, Values};
pub use unit::{Identity, UnitId, UnitInfo, UnitKind};
pub use value::{Change, Fault, Value};
