//! Every value that the points of one unit have held.

use std::collections::{HashMap, VecDeque};

use serde_json::Value;
use tokio::time::Instant;

use super::Points;

const VALUES_PER_POINT: usize = 4096;

#[derive(Default)]
pub(super) struct History(HashMap<String, VecDeque<(Instant, Value)>>);

impl History {
    /// Notes the values that are new, and says whether any was.
    pub fn record(&mut self, at: Instant, points: Points) -> bool {
        let mut changed = false;
        for (point, value) in points {
            let values = self.0.entry(point).or_insert_with(|| VecDeque::with_capacity(1));
            if values.back().is_none_or(|(_, last)| *last != value) {
                if values.len() == VALUES_PER_POINT {
                    values.pop_front();
                }
                values.push_back((at, value));
                changed = true;
            }
        }
        changed
    }

    pub fn of(&self, point: &str) -> impl DoubleEndedIterator<Item = &(Instant, Value)> {
        self.0.get(point).into_iter().flatten()
    }

    /// Whether the point had `value` at any moment from `since` on. 22 and 22.0 are the same.
    pub fn held(&self, point: &str, value: &Value, since: Instant) -> bool {
        for (from, past) in self.of(point).rev() {
            if past == value || (past.is_number() && past.as_f64() == value.as_f64()) {
                return true;
            }
            if *from < since {
                break;
            }
        }
        false
    }
}
