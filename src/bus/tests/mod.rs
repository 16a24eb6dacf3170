//! The line against a scripted peer on paused time, and against real ptys and sockets.

mod damage;
mod late;
mod logs;
mod look_alikes;
mod manuals;
mod peer;
mod ports;
mod scanner;
mod timing;
