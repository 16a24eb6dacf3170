//! A room that warms and cools.

use std::{cmp::Ordering, time::Duration};

/// Temperatures are tenths of a degree.
#[derive(Clone, Copy, Debug)]
pub struct Room {
    pub temperature: i16,
    /// Where it settles when nothing heats or cools it.
    idle: i16,
}

impl Room {
    /// A room moves a tenth of a degree in this time.
    pub const STEP: Duration = Duration::from_secs(10);

    /// No two rooms of a gateway, or of 97 neighbouring addresses, start alike, so that a shifted reply shows.
    pub fn new(address: u8, unit: usize) -> Self {
        Self::at(190 + ((usize::from(address) * 53 + unit * 37) % 97) as i16)
    }

    pub fn at(temperature: i16) -> Self {
        Self { temperature, idle: temperature }
    }

    /// A set-point in whole degrees that differs between neighbours.
    pub fn first_target(address: u8, unit: usize) -> i16 {
        19 + ((usize::from(address) * 5 + unit) % 8) as i16
    }

    /// Whether a unit that heats, or else cools, has work to do.
    pub fn calls_for(self, heating: bool, target: i16) -> bool {
        self.temperature.cmp(&target) == if heating { Ordering::Less } else { Ordering::Greater }
    }

    /// Moves one step, under a unit that is heating or cooling towards a target, or under none. True if it moved.
    pub fn step(&mut self, drive: Option<(bool, i16)>) -> bool {
        let goal = match drive {
            Some((true, target)) => target.max(self.idle),
            Some((false, target)) => target.min(self.idle),
            None => self.idle,
        };
        let step = (goal - self.temperature).signum();
        self.temperature += step;
        step != 0
    }
}
