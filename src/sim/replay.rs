//! A device that serves recorded registers.

use std::collections::BTreeMap;

use serde_json::Value;

use super::{Answer, Change, Context, Device, Points, Query};
use crate::bus::Table;

const ILLEGAL_FUNCTION: u8 = 1;
const ILLEGAL_ADDRESS: u8 = 2;

/// It makes nothing up: it refuses every write, and every address that was not recorded.
#[derive(Default)]
pub struct Replay {
    /// Each address's value, or the answer to a read that covers it.
    pub readings: BTreeMap<(Table, u16), Result<u16, Answer>>,
}

impl Device for Replay {
    fn answer(&mut self, query: &Query, _: &mut Context) -> Answer {
        let readings = || (query.start..=query.last()).map(|address| self.readings.get(&(query.table(), address)));
        let failure = readings().flatten().find_map(|reading| reading.clone().err());
        match (query.function, failure) {
            (1..=4 | 8, Some(failure)) => failure,
            (1..=4, None) => query.read(ILLEGAL_ADDRESS, |table, address| self.peek(table, address)),
            (8, None) => {
                self.peek(Table::Diagnostic, query.start).map_or(Answer::Exception(ILLEGAL_FUNCTION), |word| {
                    Answer::Raw([query.start.to_be_bytes(), word.to_be_bytes()].concat())
                })
            }
            _ => Answer::Exception(ILLEGAL_FUNCTION),
        }
    }

    fn peek(&self, table: Table, address: u16) -> Option<u16> {
        self.readings.get(&(table, address))?.as_ref().ok().copied()
    }

    fn apply(&mut self, _: Change, _: &mut Context) {}

    fn truth(&self, _: usize) -> Option<Points> {
        Some(Points::default())
    }

    fn wall(&mut self, _: usize, _: &str, _: &Value, _: &mut Context) -> Result<(), String> {
        Err("a replayed dump does not change".into())
    }
}
