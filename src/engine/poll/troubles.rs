//! Reads that fail on a device that otherwise answers.

use std::time::Duration;

use tokio::time::Instant;

use super::Cell;
use crate::bus::Span;

/// A read is given up after this many failures in a row, if they have lasted `PATIENCE`.
const FAILURES: u32 = 3;
const PATIENCE: Duration = Duration::from_secs(3);
const RETRY_PAUSE: Duration = Duration::from_secs(1);
/// Each try may cost a time-out, which the other units should not pay often.
const GIVEN_UP_PAUSE: Duration = Duration::from_secs(5);
const REMEMBERED: usize = 256;

#[derive(Debug)]
struct Trouble {
    span: Span,
    failures: u32,
    since: Instant,
    retry_at: Instant,
    refused: bool,
}

#[derive(Debug, Default)]
pub(in crate::engine) struct Troubles(Vec<Trouble>);

impl Troubles {
    /// Gives the time of the next try, and whether what was last read there must no longer be shown.
    pub fn failed(&mut self, span: Span, now: Instant) -> (Instant, bool) {
        let mut trouble = self.take(span, now);
        trouble.failures = trouble.failures.saturating_add(1);
        let given_up = trouble.failures >= FAILURES && now - trouble.since >= PATIENCE;
        trouble.retry_at = match trouble.failures {
            1 => now,
            _ if given_up => now + GIVEN_UP_PAUSE,
            _ => now + RETRY_PAUSE,
        };
        let retry_at = trouble.retry_at;
        self.0.push(trouble);
        (retry_at, given_up)
    }

    /// Whether this read was refused the last time too. One refusal may be a passing fault, and teaches nothing.
    pub fn refused_again(&mut self, span: Span, now: Instant) -> bool {
        let trouble = self.take(span, now);
        let again = trouble.refused;
        if !again {
            self.0.push(Trouble { refused: true, ..trouble });
        }
        again
    }

    pub fn succeeded(&mut self, span: Span) {
        self.0.retain(|trouble| !span.covers(trouble.span));
    }

    pub fn concern(&self, cell: Cell) -> bool {
        self.at(cell).next().is_some()
    }

    pub fn is_resting(&self, cell: Cell, now: Instant) -> bool {
        self.at(cell).any(|trouble| trouble.retry_at > now)
    }

    fn at(&self, (table, address): Cell) -> impl Iterator<Item = &Trouble> {
        self.0.iter().filter(move |trouble| trouble.span.covers(Span::new(table, address, 1)))
    }

    fn take(&mut self, span: Span, now: Instant) -> Trouble {
        if let Some(index) = self.0.iter().position(|trouble| trouble.span == span) {
            return self.0.remove(index);
        }
        if self.0.len() >= REMEMBERED {
            self.0.remove(0);
        }
        Trouble { span, failures: 0, since: now, retry_at: now, refused: false }
    }
}
