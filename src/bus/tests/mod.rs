//! The line against a scripted peer on paused time, and against real ptys and sockets.

mod agreement;
mod clean_line;
mod damage;
pub mod gateway;
mod late;
mod logs;
mod look_alikes;
mod manuals;
mod parser;
mod peer;
mod ports;
mod problems;
mod timing;
mod tuning;
