//! What a device makes of the outcome of a read.

use std::{iter, time::Duration};

use tokio::time::Instant;

use super::Device;
use crate::{
    bus::{Failure, Span},
    driver::{Content, Exception},
    engine::{liveness::Sign, poll::cells, unit::Unit},
};

/// A reading that has been set aside until its witness, and then the same registers, have been read.
#[derive(Clone, Copy, Debug)]
pub(super) struct Doubt {
    span: Span,
    /// `None` once it has been read.
    witness: Option<Span>,
}

impl Device {
    /// The read that clears up a doubt, which goes before any other.
    pub fn doubt_read(&self, now: Instant) -> Option<Span> {
        let doubt = self.doubt.filter(|_| self.liveness.free_at().is_some_and(|free_at| free_at <= now))?;
        Some(doubt.witness.unwrap_or(doubt.span))
    }

    pub fn meaning(&self, code: u8) -> Exception {
        self.driver.exception(code)
    }

    /// Notes what any request's outcome shows of the device, and says what its exception means.
    pub fn note_outcome<T>(&mut self, outcome: &Result<T, Failure>, now: Instant) -> Option<Exception> {
        let exception =
            if let Err(Failure::Exception(code)) = outcome { Some(self.driver.exception(*code)) } else { None };
        match (outcome, exception) {
            (Ok(_), _) | (_, Some(Exception::Refused | Exception::UnitSilent)) => self.note(Sign::Answered, now),
            (_, Some(Exception::Busy | Exception::Broken)) => self.note(Sign::Excused, now),
            (Err(Failure::OutOfStep), None) => self.note(Sign::OutOfStep, now),
            (Err(failure), None) => {
                // After a failure the line sends nothing until its fence is answered, so the device is there.
                if *failure == Failure::NoReply && self.liveness.is_silent() {
                    self.note(Sign::Answered, now);
                }
                self.note(Sign::Silent, now);
            }
        }
        exception
    }

    /// Takes in the outcome of a read that began `at`. For a read of the sweep, gives the time since the last.
    pub fn take_reading(
        &mut self,
        span: Span,
        outcome: &Result<Vec<u16>, Failure>,
        at: Instant,
        now: Instant,
    ) -> Option<Duration> {
        let exception = self.note_outcome(outcome, now);
        if self.liveness.is_offline() || outcome.as_ref().is_err_and(|failure| failure.is_unsent()) {
            return None;
        }
        let doubt = self.doubt.take_if(|doubt| doubt.witness.unwrap_or(doubt.span) == span);
        match (outcome, exception) {
            (Ok(values), _) => {
                self.troubles.succeeded(span);
                if let Some(doubt) = doubt {
                    self.doubt = doubt.witness.map(|_| Doubt { witness: None, ..doubt });
                } else if let Some(witness) = self.witness_for(span, values) {
                    self.doubt.get_or_insert(Doubt { span, witness: Some(witness) });
                    return None;
                }
                self.record(span, values.iter().map(|value| Content::Value(*value)), at)
            }
            (_, Some(Exception::UnitSilent)) => self.record(span, iter::repeat(Content::Silent), at),
            (_, Some(Exception::Refused)) => self.take_refusal(span, at, now),
            _ => {
                let (retry_at, given_up) = self.troubles.failed(span, now);
                if given_up {
                    self.record(span, iter::repeat(Content::Unreadable), at);
                }
                self.schedule.postpone(span, retry_at);
                None
            }
        }
    }

    fn witness_for(&self, span: Span, values: &[u16]) -> Option<Span> {
        let witness = self.driver.doubt(span, values).filter(|witness| !span.covers(*witness))?;
        let is_news = self.registers.values(span).as_deref() != Some(values);
        is_news.then(|| self.planner.first_read(cells(witness).collect())).flatten()
    }

    fn take_refusal(&mut self, span: Span, at: Instant, now: Instant) -> Option<Duration> {
        let is_known = span.count == 1 && self.registers.content(span.table, span.start) == Some(Content::Refused);
        if !is_known && !self.troubles.refused_again(span, now) {
            return None;
        }
        if span.count > 1 {
            let wanted: Vec<_> =
                self.units.iter().flat_map(Unit::wanted_at_all).filter(|other| other.overlaps(span)).collect();
            self.planner.split(span, |address| wanted.iter().any(|other| other.addresses().contains(&address)));
            self.replan = true;
            return None;
        }
        if !is_known {
            let (bus, address) = (&*self.settings.bus, self.slave.address);
            tracing::debug!(bus, address, "the device refuses {:?} {}", span.table, span.start);
            self.planner.isolate((span.table, span.start));
        }
        self.record(span, [Content::Refused], at)
    }

    pub(super) fn forget_refusals(&mut self) {
        if self.planner.forget() {
            let refused = self.registers.iter().filter(|(.., content)| *content == Content::Refused);
            refused.for_each(|(table, address, _)| self.planner.isolate((table, address)));
            self.replan = true;
        }
    }

    fn record(&mut self, span: Span, contents: impl IntoIterator<Item = Content>, at: Instant) -> Option<Duration> {
        let first = |device: &Self| device.registers.content(span.table, span.start);
        let (before, had_holes) = (first(self), self.registers.has_holes(span));
        let changed = self.registers.record(span, contents, at);
        if !changed.is_empty() {
            self.replan |= had_holes || self.registers.has_holes(span);
            if before == Some(Content::Refused) && matches!(first(self), Some(Content::Value(_))) {
                self.forget_refusals();
            }
        }
        self.survey(at, |unit| unit.depends_on(span, &changed));
        self.schedule.done(span, at, &self.registers)
    }
}
