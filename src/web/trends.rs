//! Each room's recent temperatures, so that a page has them as soon as it opens.

use std::{
    collections::{BTreeMap, VecDeque},
    time::Duration,
};

use parking_lot::Mutex;
use serde::Serialize;
use tokio::time::sleep;

use crate::{
    engine::{Engine, UnitView},
    model::{Number, Role, UnitId},
};

const SAMPLES: usize = 60;
/// Samples start close together, so that a new bridge soon has something to show, and thin out to cover two hours.
const FIRST_INTERVAL: Duration = Duration::from_secs(15);
const LAST_INTERVAL: Duration = Duration::from_secs(120);
/// A sample is in tenths of a degree, or this where there was no reading.
const GAP: i16 = i16::MIN;

/// What the API shows of one unit.
#[derive(Serialize)]
pub struct Trend {
    id: UnitId,
    interval_s: u64,
    /// Oldest first.
    temperatures: Vec<Option<Number>>,
}

struct History {
    interval: Duration,
    /// How many samples a unit has that was there from the start.
    length: usize,
    units: BTreeMap<UnitId, VecDeque<i16>>,
}

pub struct Trends(Mutex<History>);

impl Default for Trends {
    fn default() -> Self {
        Self(Mutex::new(History { interval: FIRST_INTERVAL, length: 0, units: BTreeMap::new() }))
    }
}

impl Trends {
    /// Never ends.
    pub async fn follow(&self, engine: &Engine) {
        loop {
            let interval = self.0.lock().interval;
            sleep(interval).await;
            self.0.lock().add(engine.units().iter().filter_map(|view| Some((view.id.clone(), sample(view)?))));
        }
    }

    pub fn ids(&self) -> Vec<UnitId> {
        self.0.lock().units.keys().cloned().collect()
    }

    pub fn of(&self, id: UnitId) -> Trend {
        let history = self.0.lock();
        let samples = history.units.get(&id).into_iter().flatten();
        let temperatures = samples.map(|&tenths| (tenths != GAP).then(|| Number::tenths(tenths.into()))).collect();
        Trend { id, interval_s: history.interval.as_secs(), temperatures }
    }
}

/// `None` for a unit that has no room temperature at all.
fn sample(view: &UnitView) -> Option<i16> {
    let key = view.info.as_ref()?.role(Role::CurrentTemperature)?.key;
    let reading = view.state.as_ref().filter(|_| view.online).and_then(|state| state.get(key).number());
    Some(reading.and_then(|number| number.in_steps_of(Number::tenths(1)).try_into().ok()).unwrap_or(GAP))
}

impl History {
    fn add(&mut self, samples: impl Iterator<Item = (UnitId, i16)>) {
        for (id, sample) in samples {
            let row = self.units.entry(id).or_insert_with(|| VecDeque::with_capacity(SAMPLES));
            if row.len() == SAMPLES {
                row.pop_front();
            }
            row.push_back(sample);
        }
        self.length += 1;
        if self.length == SAMPLES && self.interval < LAST_INTERVAL {
            self.thin_out();
        }
    }

    /// Keeps every second sample, the newest among them.
    fn thin_out(&mut self) {
        self.interval *= 2;
        self.length /= 2;
        for row in self.units.values_mut() {
            let mut newer = row.len();
            row.retain(|_| {
                newer -= 1;
                newer.is_multiple_of(2)
            });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_samples_stay_evenly_spaced_and_end_up_covering_two_hours() {
        let (trends, mut seconds) = (Trends::default(), 0);
        while seconds < 3 * 3600 {
            let mut history = trends.0.lock();
            seconds += history.interval.as_secs() as i16;
            history.add([("study".into(), seconds)].into_iter());
            let (row, step) = (&history.units["study"], history.interval.as_secs() as i16);
            assert!(row.iter().rev().zip(0..).all(|(sample, age)| *sample == seconds - age * step), "{row:?}");
        }
        let trend = trends.of("study".into());
        assert_eq!(trend.interval_s * trend.temperatures.len() as u64, 2 * 3600);
    }
}
