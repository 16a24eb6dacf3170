//! The signs that one slave's replies cannot be taken on trust: replies that never came, and strays.

use std::{collections::VecDeque, time::Duration};

use tokio::time::Instant;

use super::frame::{Frame, Shape};

/// How long a reply may be under way, behind later ones.
pub const LONGEST_DELAY: Duration = Duration::from_secs(60);
/// What has sent one stray will send more, so a stray is remembered for longer.
pub const STRAY_MEMORY: Duration = Duration::from_secs(600);
/// How soon a request's own reply follows a duplicate that took its place.
const DISPLACED_FOR: Duration = Duration::from_secs(2);
/// A slave whose losses in a row span this time was away, and that explains the replies that it has not sent.
const OUTAGE: Duration = Duration::from_secs(20);
const KEPT: usize = 32;

/// The latest stray of one shape.
#[derive(Debug)]
struct Stray {
    shape: Shape,
    number: u64,
    at: Instant,
}

#[derive(Debug, Default)]
pub struct Trouble {
    /// The last loss before the slave's last answer that no outage explains.
    earlier_loss: Option<Instant>,
    /// The first and the last loss since that answer.
    losses_in_a_row: Option<(Instant, Instant)>,
    /// The requests whose replies have not turned up, oldest first.
    lost: VecDeque<(Shape, Instant)>,
    /// The last request that got what may have been a duplicate.
    displaced: Option<(Shape, Instant)>,
    /// Oldest first.
    strays: VecDeque<Stray>,
    stray_count: u64,
}

impl Trouble {
    pub fn note_loss(&mut self, shape: Shape) {
        let now = Instant::now();
        self.losses_in_a_row = Some((self.losses_in_a_row.map_or(now, |(first, _)| first), now));
        if self.lost.len() == KEPT {
            self.lost.pop_front();
        }
        self.lost.push_back((shape, now));
    }

    /// After an outage the line counts as clean again. The lost replies may still turn up, so their shapes stay `concerns`.
    pub fn note_answer(&mut self) {
        if let Some((first, last)) = self.losses_in_a_row.take()
            && last - first < OUTAGE
        {
            self.earlier_loss = Some(last);
        }
    }

    pub fn note_displaced(&mut self, shape: Shape) {
        self.displaced = Some((shape, Instant::now()));
    }

    pub fn note_stray(&mut self, frame: &Frame) {
        let shape = Shape { function: frame.function(), length: frame.pdu.len() };
        self.stray_count += 1;
        self.strays.retain(|stray| stray.shape != shape);
        if self.strays.len() == KEPT {
            self.strays.pop_front();
        }
        self.strays.push_back(Stray { shape, number: self.stray_count, at: Instant::now() });
    }

    /// Whether a stray can be the reply to one of our requests. Each request accounts for one stray.
    pub fn account_for(&mut self, frame: &Frame) -> bool {
        self.lost.retain(|(_, at)| at.elapsed() < LONGEST_DELAY);
        if let Some(index) = self.lost.iter().position(|(shape, _)| shape.admits(frame)) {
            self.lost.remove(index);
            return true;
        }
        self.displaced.take_if(|(shape, at)| shape.admits(frame) && at.elapsed() < DISPLACED_FOR).is_some()
    }

    pub fn has_lost_any(&self) -> bool {
        let last_loss = self.losses_in_a_row.map(|(_, last)| last).or(self.earlier_loss);
        last_loss.is_some_and(|at| at.elapsed() < LONGEST_DELAY)
    }

    /// Whether a lost reply may still turn up, also one of an outage.
    pub fn is_owed_any(&self) -> bool {
        self.lost.back().is_some_and(|(_, at)| at.elapsed() < LONGEST_DELAY)
    }

    pub fn has_strays(&self) -> bool {
        self.strays.back().is_some_and(|stray| stray.at.elapsed() < STRAY_MEMORY)
    }

    /// Whether frames of this shape are about: a lost reply, or strays.
    pub fn concerns(&self, shape: Shape) -> bool {
        self.lost.iter().any(|(lost, at)| *lost == shape && at.elapsed() < LONGEST_DELAY)
            || self.strays.iter().any(|stray| stray.shape == shape && stray.at.elapsed() < STRAY_MEMORY)
    }

    /// All strays so far.
    pub fn stray_count(&self) -> u64 {
        self.stray_count
    }

    /// Whether a stray of this shape has come since there were `count` in all.
    pub fn has_stray_since(&self, count: u64, shape: Shape) -> bool {
        self.strays.iter().any(|stray| stray.number > count && stray.shape == shape)
    }
}
