//! Finds out whether a gateway answers repeated reads from a cache, and which replies come from there.
//!
//! Only measured times are compared, because the baud rate in the config need not be the gateway's. A reply that is
//! suspiciously fast leads to a **trial**: a few reads that have not been sent lately are each sent twice. With a
//! cache, the second reply comes markedly sooner than the first.

use std::time::Duration;

use tokio::time::Instant;

use super::{Endpoint, variants::LONGEST_CACHE_LIFE};
use crate::problems::Problem;

/// Less than any device takes to hear a request and answer it, and more than a quiet network's jitter.
const LEAST_DIFFERENCE: Duration = Duration::from_millis(5);
/// Between two trials. It doubles with each that finds no cache.
const SHORTEST_TRIAL_PAUSE: Duration = Duration::from_secs(3);
const LONGEST_TRIAL_PAUSE: Duration = Duration::from_secs(600);
/// A known cache is tried again when no reply has come from it for this long, or else after `RETRIAL_PAUSE`.
const UNUSED_FOR: Duration = Duration::from_secs(10);
const RETRIAL_PAUSE: Duration = Duration::from_secs(120);
/// ZLAN's manual says that a request is dropped from the cache when nobody has sent it for 5 s.
const FIRST_CACHE_LIFE: Duration = Duration::from_secs(6);
/// So many pairs of a trial, or fast replies in a row, show a cache.
pub const PROOFS: usize = 5;

fn is_markedly_faster(fast: Duration, slow: Duration) -> bool {
    fast + LEAST_DIFFERENCE <= slow && fast * 4 <= slow * 3
}

/// When a read was answered, and what came before it.
#[derive(Clone, Copy, Debug)]
pub struct Timing {
    pub took: Duration,
    /// Since the same read was last sent.
    pub rest: Duration,
    /// What the reply takes on the wire, if the config's baud rate is right. Beating it is only a reason for a trial.
    pub on_wire: Duration,
}

impl Timing {
    /// How long after the request the reply began.
    fn start(self) -> Duration {
        self.took.saturating_sub(self.on_wire)
    }
}

/// Rises by at most a quarter with one `time`, and falls slowly.
fn follow_slowest(slowest: Duration, time: Duration) -> Duration {
    if slowest.is_zero() { time } else { time.clamp(slowest * 31 / 32, slowest * 5 / 4) }
}

/// How fast one slave answers.
#[derive(Debug, Default)]
pub struct Pace {
    /// The fastest reply to a read that no cache can have held.
    fastest_fresh: Option<Duration>,
    /// What the slower of the latest replies took. One that comes very late moves it only a little.
    pub slowest: Duration,
    /// When the slower and the faster of the latest replies began, which holds for replies of any length.
    slowest_start: Duration,
    fastest_start: Option<Duration>,
}

impl Pace {
    /// On a troubled line a fast reply may be somebody else's, and says nothing of the slave.
    pub fn note(&mut self, timing: Timing, is_troubled: bool) {
        self.slowest = follow_slowest(self.slowest, timing.took);
        self.slowest_start = follow_slowest(self.slowest_start, timing.start());
        let fastest = self.fastest_start.unwrap_or(timing.start());
        self.fastest_start = Some(timing.start().min((fastest * 31 + timing.start()) / 32));
        if timing.rest >= LONGEST_CACHE_LIFE && !(is_troubled && self.fastest_fresh.is_some()) {
            self.fastest_fresh = Some(self.fastest_fresh.map_or(timing.took, |fastest| fastest.min(timing.took)));
        }
    }

    /// How much later than this reply another could have begun. The more the times scatter, as over Wi-Fi, the further
    /// one may lie beyond the slowest so far: with 450 to 520 ms seen, 590 ms is allowed for.
    pub fn leeway(&self, timing: Timing) -> Duration {
        let scatter = self.slowest_start.saturating_sub(self.fastest_start.unwrap_or_default());
        (self.slowest_start + scatter.max(self.slowest_start / 8)).saturating_sub(timing.start())
    }

    pub fn is_late(&self, timing: Timing) -> bool {
        timing.took > 2 * self.slowest + timing.on_wire + LEAST_DIFFERENCE
    }

    /// Whether a reply came too soon for its length, although a shorter one may well come sooner.
    pub fn began_early(&self, timing: Timing) -> bool {
        self.fastest_start.is_some_and(|fastest| is_markedly_faster(timing.start(), fastest))
    }

    pub fn is_early(&self, took: Duration) -> bool {
        self.fastest_fresh.is_some_and(|fresh| is_markedly_faster(took, fresh))
    }
}

/// How long one read of a trial took at first, and when it was repeated.
#[derive(Clone, Copy, Debug)]
pub struct Pair {
    pub first: Duration,
    pub second: Duration,
}

impl Pair {
    pub fn shows_cache(self) -> bool {
        is_markedly_faster(self.second, self.first)
    }
}

#[derive(Clone, Copy, Debug)]
struct Cache {
    /// A faster reply comes from the cache.
    limit: Duration,
    /// No trial could be made, so the verdict rests on one slow reply and many fast ones.
    is_untried: bool,
}

#[derive(Debug)]
pub struct GatewayCache {
    found: Option<Cache>,
    /// How long a request must rest before it reaches the line again, as far as is known.
    life: Duration,
    /// The rest after which one reply has come fast on a troubled line, where it may have been another request's.
    suspected_life: Option<Duration>,
    is_serial: bool,
    /// A cache that is full from an earlier run answers even our first reads at once, so a gateway is tried unasked.
    is_first_trial_due: bool,
    last_trial: Option<Instant>,
    trial_pause: Duration,
    last_fast: Instant,
    fast_in_a_row: usize,
}

impl GatewayCache {
    pub fn new(endpoint: &Endpoint) -> Self {
        Self {
            found: None,
            life: FIRST_CACHE_LIFE,
            suspected_life: None,
            is_serial: matches!(endpoint, Endpoint::Serial(_)),
            is_first_trial_due: matches!(endpoint, Endpoint::Tcp(_) | Endpoint::RtuOverTcp(_)),
            last_trial: None,
            trial_pause: SHORTEST_TRIAL_PAUSE,
            last_fast: Instant::now(),
            fast_in_a_row: 0,
        }
    }

    pub fn is_found(&self) -> bool {
        self.found.is_some()
    }

    pub fn life(&self) -> Duration {
        self.life
    }

    /// How long a read must have rested to serve in a trial. Some always have, so that a wrong verdict can be undone.
    pub fn rest_for_trial(&self) -> Duration {
        (self.life * 2).min(LONGEST_CACHE_LIFE)
    }

    /// A repeated request counts as cached even if it was slow, since the network can delay any reply.
    pub fn has_answered(&self, timing: Timing) -> bool {
        self.found.is_some_and(|cache| timing.took < cache.limit || timing.rest < self.life)
    }

    pub fn note_read(&mut self, timing: Timing, pace: &Pace, is_troubled: bool) {
        let is_fast = match self.found {
            Some(cache) => timing.took < cache.limit,
            None => pace.is_early(timing.took) || (timing.took < timing.on_wire && !self.is_serial),
        };
        if self.is_found() && (self.life..LONGEST_CACHE_LIFE).contains(&timing.rest) {
            self.learn_life(timing.rest, is_fast, is_troubled);
        }
        if !is_fast {
            self.fast_in_a_row = 0;
            return;
        }
        self.fast_in_a_row = self.fast_in_a_row.saturating_add(1);
        self.last_fast = Instant::now();
    }

    /// Takes in a read that should have got past the cache after its `rest`. The longer the life, the fewer variants
    /// are left for commands, so it must not grow by accident.
    fn learn_life(&mut self, rest: Duration, is_fast: bool, is_troubled: bool) {
        if !is_fast {
            self.suspected_life.take_if(|suspected| rest <= *suspected);
            return;
        }
        let kept_for = match self.suspected_life.take() {
            _ if !is_troubled => rest,
            Some(suspected) => rest.min(suspected),
            None => {
                self.suspected_life = Some(rest);
                return;
            }
        };
        self.life = (kept_for * 3 / 2).min(self.life * 2).min(LONGEST_CACHE_LIFE);
    }

    /// A write always reaches the device, so a fast one shows that the device itself is that fast.
    pub fn note_write(&mut self, took: Duration, pace: &mut Pace) {
        if self.found.take_if(|cache| cache.is_untried && took < cache.limit).is_some() {
            pace.fastest_fresh = Some(took);
        }
    }

    /// Whether to make a trial after a reply. A command waits for one only if its own reply came early.
    pub fn wants_trial(&self, timing: Timing, pace: &Pace, is_for_command: bool) -> bool {
        let has_paused = |pause| self.last_trial.is_none_or(|at| at.elapsed() >= pause);
        if self.is_found() {
            let pause = if self.last_fast.elapsed() >= UNUSED_FOR { UNUSED_FOR } else { RETRIAL_PAUSE };
            return !is_for_command && has_paused(pause);
        }
        let is_early = pace.is_early(timing.took);
        if is_for_command {
            return is_early && has_paused(SHORTEST_TRIAL_PAUSE);
        }
        let pause = if is_early { SHORTEST_TRIAL_PAUSE } else { self.trial_pause };
        (self.is_first_trial_due || self.fast_in_a_row >= 2) && has_paused(pause)
    }

    pub fn begin_trial(&mut self) {
        self.last_trial = Some(Instant::now());
    }

    /// Gives the verdict. `took` is the time of the reply that led to the trial.
    pub fn end_trial(&mut self, pairs: &[Pair], took: Duration, pace: &mut Pace, is_troubled: bool) {
        self.is_first_trial_due = false;
        let proofs: Vec<_> = pairs.iter().filter(|pair| pair.shows_cache()).collect();
        let fresh = proofs.iter().map(|pair| pair.first).min().unwrap_or_default();
        let cached = proofs.iter().map(|pair| pair.second).max().unwrap_or_default();
        // A device with few addresses allows few pairs, and fast replies in a row make up for the rest.
        let is_proven =
            proofs.len() >= PROOFS || (proofs.len() == pairs.len() && proofs.len() + self.fast_in_a_row >= PROOFS);
        if is_proven && is_markedly_faster(cached, fresh) {
            // If the few first replies were all held up, a limit drawn from them would count every reply as cached.
            let known = pace.fastest_fresh.filter(|known| is_markedly_faster(cached, *known));
            let fresh = known.map_or(fresh, |known| known.min(fresh));
            if self.found.is_some_and(|cache| fresh < cache.limit) {
                // That has happened, and the life was learnt from replies that were fresh.
                self.life = FIRST_CACHE_LIFE;
            }
            self.found = Some(Cache { limit: (cached + fresh) / 2, is_untried: false });
            self.trial_pause = SHORTEST_TRIAL_PAUSE;
            pace.fastest_fresh = Some(fresh);
            return;
        }
        self.trial_pause = (self.trial_pause * 2).min(LONGEST_TRIAL_PAUSE);
        let Some(fastest) = pairs.iter().map(|pair| pair.first).min() else { return self.conclude_untried(took, pace) };
        if !proofs.is_empty() {
            pace.fastest_fresh = Some(fastest);
            return;
        }
        self.found = None;
        self.life = FIRST_CACHE_LIFE;
        self.suspected_life = None;
        pace.fastest_fresh = Some(if is_troubled { fastest } else { fastest.min(took) });
    }

    fn conclude_untried(&mut self, took: Duration, pace: &Pace) {
        if self.last_fast.elapsed() >= UNUSED_FOR {
            self.found = None;
        } else if let Some(fresh) = pace.fastest_fresh
            && !self.is_found()
            && self.fast_in_a_row >= 2
            && is_markedly_faster(took * 2, fresh)
        {
            self.found = Some(Cache { limit: (took + fresh) / 2, is_untried: true });
        }
    }

    pub fn problem(&self) -> Option<Problem> {
        self.found.map(|_| Problem {
            code: "cached_replies",
            address: None,
            message: "the gateway answers repeated requests from a cache, so states are late and commands slow".into(),
            advice: "Turn off the gateway's storage mode. On a Waveshare or ZLAN, set \"Modbus Gateway Type\" to \
                     \"Multi-host non-storage type\"."
                .into(),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_fast_reply_on_a_troubled_line_does_not_lengthen_the_life() {
        let seconds = Duration::from_secs;
        let mut cache = GatewayCache::new(&Endpoint::Serial("/dev/ttyUSB0".into()));
        for is_fast in [true, false, true] {
            cache.learn_life(seconds(7), is_fast, true);
            assert_eq!(cache.life(), FIRST_CACHE_LIFE);
        }
        cache.learn_life(seconds(60), false, true);
        cache.learn_life(seconds(6), true, true);
        assert_eq!(cache.life(), seconds(9));
    }

    const FRESH: Timing =
        Timing { took: Duration::from_millis(20), rest: LONGEST_CACHE_LIFE, on_wire: Duration::from_millis(5) };

    /// Ends a trial whose first replies took `millis` each.
    fn try_with(cache: &mut GatewayCache, pace: &mut Pace, millis: u64) {
        let pair = Pair { first: Duration::from_millis(millis), second: Duration::from_millis(2) };
        cache.end_trial(&[pair; PROOFS], pair.second, pace, true);
        assert!(cache.is_found());
    }

    #[test]
    fn replies_that_are_held_up_in_a_trial_do_not_make_fresh_ones_count_as_cached() {
        let (mut cache, mut pace) = (GatewayCache::new(&Endpoint::Serial("/dev/ttyUSB0".into())), Pace::default());
        pace.note(FRESH, false);
        try_with(&mut cache, &mut pace, 300);
        assert!(!cache.has_answered(FRESH));
    }

    #[test]
    fn a_limit_that_was_too_high_is_undone_with_the_life_that_came_of_it() {
        let (mut cache, mut pace) = (GatewayCache::new(&Endpoint::Serial("/dev/ttyUSB0".into())), Pace::default());
        try_with(&mut cache, &mut pace, 300);
        while cache.life() < LONGEST_CACHE_LIFE {
            cache.note_read(Timing { rest: cache.life(), ..FRESH }, &pace, false);
        }
        assert!(cache.has_answered(FRESH) && cache.rest_for_trial() <= FRESH.rest);
        try_with(&mut cache, &mut pace, 20);
        assert!(!cache.has_answered(Timing { rest: FIRST_CACHE_LIFE, ..FRESH }));
    }
}
