//! Keeps a repeating error from flooding the log: it is logged once, then summarised, and so is its recovery.

use std::{fmt, time::Duration};

use tokio::time::Instant;

const FIRST_PAUSE: Duration = Duration::from_secs(60);
const LONGEST_PAUSE: Duration = Duration::from_secs(3600);

/// How often something failed. Prints as `12 times in 1m 5s`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tally {
    pub count: u64,
    pub over: Duration,
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let over = humantime::format_duration(Duration::from_secs(self.over.as_secs().max(1)));
        match self.count {
            1 => write!(f, "once in {over}"),
            count => write!(f, "{count} times in {over}"),
        }
    }
}

/// What to log about a failure.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Report {
    /// The error in full, with what to try.
    First,
    /// A summary of the failures since the last report.
    Again(Tally),
}

/// Decides when one kind of error is worth a line. An error that comes and goes is summarised like one that stays.
#[derive(Debug, Default)]
pub struct Repeats(Option<Spell>);

#[derive(Debug)]
struct Spell {
    last_failure: Instant,
    last_report: Instant,
    pause: Duration,
    unreported: u64,
    /// When the trouble began and how often it has struck, while the log's last word is that it goes on.
    open: Option<(Instant, u64)>,
}

impl Repeats {
    /// Counts a failure. Summaries come after a minute, then ever more rarely, down to one an hour.
    pub fn failed(&mut self, now: Instant) -> Option<Report> {
        let ongoing = |spell: &&mut Spell| spell.open.is_some() || now - spell.last_failure < spell.pause;
        let Some(spell) = self.0.as_mut().filter(ongoing) else {
            let open = Some((now, 1));
            self.0 = Some(Spell { last_failure: now, last_report: now, pause: FIRST_PAUSE, unreported: 0, open });
            return Some(Report::First);
        };
        spell.last_failure = now;
        spell.unreported += 1;
        if let Some((_, count)) = &mut spell.open {
            *count += 1;
        }
        if now - spell.last_report < spell.pause {
            return None;
        }
        let tally = Tally { count: spell.unreported, over: now - spell.last_report };
        spell.open.get_or_insert((spell.last_report, spell.unreported));
        spell.last_report = now;
        spell.unreported = 0;
        spell.pause = (spell.pause * 2).min(LONGEST_PAUSE);
        Some(Report::Again(tally))
    }

    /// Counts a failure, and logs it as a warning if it is worth a line. True if it was.
    pub fn warn(&mut self, problem: fmt::Arguments<'_>) -> bool {
        let report = self.failed(Instant::now());
        match report {
            Some(Report::First) => tracing::warn!("{problem}"),
            Some(Report::Again(tally)) => tracing::warn!("{tally}: {problem}"),
            None => {}
        }
        report.is_some()
    }

    /// Notes a success. Gives the whole tally if the log last said that this fails.
    pub fn recovered(&mut self, now: Instant) -> Option<Tally> {
        let spell = self.0.as_mut()?;
        let (since, count) = spell.open.take()?;
        spell.unreported = 0;
        Some(Tally { count, over: now - since })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn seconds(count: u64) -> Duration {
        Duration::from_secs(count)
    }

    #[test]
    fn a_lasting_error_is_logged_once_then_ever_more_rarely() {
        let (mut repeats, start) = (Repeats::default(), Instant::now());
        let logged: Vec<_> = (0..500).filter_map(|at| Some((at, repeats.failed(start + seconds(at))?))).collect();
        let again = |count| Report::Again(Tally { count, over: seconds(count) });
        assert_eq!(logged, [(0, Report::First), (60, again(60)), (180, again(120)), (420, again(240))]);
        let tally = repeats.recovered(start + seconds(500)).unwrap();
        assert_eq!(tally.to_string(), "500 times in 8m 20s");
        assert_eq!(repeats.recovered(start + seconds(501)), None);
    }

    #[test]
    fn an_error_that_comes_and_goes_does_not_flood_the_log() {
        let (mut repeats, start) = (Repeats::default(), Instant::now());
        let (mut failures, mut recoveries) = (0, 0);
        for at in (0..500).map(|at| start + seconds(at)) {
            failures += usize::from(repeats.failed(at).is_some());
            recoveries += usize::from(repeats.recovered(at).is_some());
        }
        assert_eq!((failures, recoveries), (4, 4));
    }

    #[test]
    fn an_error_that_returns_after_a_calm_is_explained_again() {
        let (mut repeats, start) = (Repeats::default(), Instant::now());
        repeats.failed(start);
        repeats.recovered(start + seconds(1));
        assert_eq!(repeats.failed(start + seconds(100)), Some(Report::First));
    }
}
