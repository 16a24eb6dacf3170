//! One Modbus address: its driver, its poller and its units.

mod commands;
mod reads;
mod verification;

use std::time::Duration;

use tokio::time::Instant;

use super::{
    describe::{Describer, Overrides},
    liveness::{Liveness, Response},
    poll::{Lane, Poller, ReadOutcome, Recorded, Stagger},
    unit::{Unit, UnitUpdate},
    wiring::Wiring,
};
use crate::{
    bus::{Failure, Slave, Span},
    driver::{Cadence, Driver, DriverOption, Exception, Presence, Registers, View},
    problems::Problem,
    store::DeviceRecords,
};
pub(super) use commands::StopCause;
use commands::Writing;
pub(super) use reads::SentRead;
use verification::Verification;

pub(super) struct Device {
    pub liveness: Liveness,
    /// The line's `time_for_checks`. Without allowing for it, the readings for a write would never be fresh together.
    pub time_for_checks: Duration,
    wiring: Wiring,
    records: DeviceRecords,
    driver: Box<dyn Driver>,
    /// The driver's, when all units were last inspected.
    revision: u64,
    verification: Verification,
    poller: Poller,
    describer: Describer,
    /// One for each slot.
    units: Vec<Unit>,
    writing: Writing,
    has_started: bool,
}

impl Device {
    pub fn new(wiring: Wiring, records: DeviceRecords, now: Instant) -> Self {
        let driver = wiring.driver.start(records.clone());
        let mut device = Self {
            liveness: Liveness::untried(now),
            poller: Poller::new(&wiring, driver.address_map(), now),
            driver,
            records,
            revision: 0,
            time_for_checks: Duration::ZERO,
            verification: Verification::default(),
            describer: Describer::default(),
            units: (0..wiring.driver.slots.len()).map(Unit::new).collect(),
            writing: Writing::default(),
            has_started: false,
            wiring,
        };
        device.review(now);
        device
    }

    pub fn slave(&self) -> &Slave {
        &self.wiring.slave
    }

    pub fn registers(&self) -> &Registers {
        self.poller.registers()
    }

    /// The sister model that it is driven as.
    pub fn variant(&self) -> Option<&'static str> {
        self.verification.variant()
    }

    /// Whether it is known to be what its driver drives. Only then is it written.
    pub fn fits(&self) -> bool {
        self.verification.fits()
    }

    /// Why it is not what its driver drives, if it is not.
    pub fn misfit(&self) -> Option<&Problem> {
        self.verification.problem()
    }

    /// Whether a running procedure's requests can be sent, now or once it is known to fit.
    pub fn takes_calls(&self) -> bool {
        !self.liveness.is_offline() && (self.verification.fits() || self.verification.is_pending())
    }

    /// What has changed of its units since the last call.
    pub fn take_updates(&mut self) -> impl Iterator<Item = UnitUpdate> {
        self.units.iter_mut().filter_map(Unit::take_update)
    }

    /// Changes the wiring, while no procedure runs. What has been read still holds, so the units stay online.
    fn rewire(&mut self, wiring: Wiring, now: Instant) {
        if wiring.driver != self.wiring.driver {
            self.driver = wiring.driver.start(self.records.clone());
        }
        if wiring.driver != self.wiring.driver || wiring.verify != self.wiring.verify {
            self.verification.reopen();
        }
        self.poller.rewire(&wiring, self.driver.address_map());
        self.wiring = wiring;
        for unit in &mut self.units {
            if !self.wiring.is_read(unit.slot) {
                *unit = Unit::new(unit.slot);
            }
            // The state cache has dropped a gateway while it was ignored.
            unit.republish();
        }
        self.review(now);
    }

    pub fn meaning(&self, code: u8) -> Exception {
        self.driver.exception(code)
    }

    /// Notes what any request's outcome shows of the device, and says what its exception means.
    pub fn note_outcome<T>(&mut self, outcome: &Result<T, Failure>, now: Instant) -> Option<Exception> {
        let exception = match outcome {
            Err(Failure::Exception(code)) => Some(self.meaning(*code)),
            _ => None,
        };
        match (outcome, exception) {
            (Ok(_), _) | (_, Some(Exception::Refused | Exception::UnitSilent)) => self.note(Response::Answered, now),
            (_, Some(Exception::Busy | Exception::Broken)) => self.note(Response::Busy, now),
            (Err(Failure::OutOfStep), None) => self.note(Response::OutOfStep, now),
            (Err(failure), None) => {
                // After a failure the line sends nothing until its fence is answered, so the device is there.
                if *failure == Failure::NoReply && self.liveness.is_silent() {
                    self.note(Response::Answered, now);
                }
                self.note(Response::Silent, now);
            }
        }
        exception
    }

    fn note(&mut self, response: Response, now: Instant) {
        self.set_liveness(self.liveness.after(response, now), now);
    }

    pub fn note_port_closed(&mut self, now: Instant) {
        self.set_liveness(Liveness::port_closed(now), now);
    }

    fn set_liveness(&mut self, liveness: Liveness, now: Instant) {
        let before = std::mem::replace(&mut self.liveness, liveness);
        let Wiring { bus, driver, slave, .. } = &self.wiring;
        if liveness.is_offline() && !before.is_offline() {
            tracing::warn!(bus = &**bus, driver = driver.vendor.name, address = slave.address, "the device is offline");
            self.units.iter_mut().for_each(Unit::lose);
            self.poller.went_offline();
            if self.misfit().is_some() {
                self.forget_wrong_device(now);
            }
            // What comes back may be another device.
            self.verification = Verification::default();
            self.update_units();
        } else if liveness.is_online() && !before.is_online() {
            tracing::info!(bus = &**bus, driver = driver.vendor.name, address = slave.address, "the device is online");
            if before.is_offline() {
                let kept = if before.is_short_outage(now) { self.keep_capabilities() } else { Vec::new() };
                self.poller.came_back(&kept);
                self.review(now);
            }
        }
    }

    /// The registers that say what a gateway's units are, but for those that show whether it is the same device.
    fn keep_capabilities(&mut self) -> Vec<Span> {
        let evidence = self.driver.recognise(self.poller.registers()).needs;
        let spans = self.units.iter_mut().skip(1).flat_map(Unit::keep_capabilities);
        spans.filter(|span| !evidence.iter().any(|need| need.span.overlaps(*span))).collect()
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
        let outcome = match (outcome, exception) {
            (Ok(values), _) => ReadOutcome::Values { values, control_read: self.driver.suspect_reading(span, values) },
            (_, Some(Exception::UnitSilent)) => ReadOutcome::UnitSilent,
            (_, Some(Exception::Refused)) => {
                let Wiring { bus, slave, .. } = &self.wiring;
                tracing::debug!(bus = &**bus, address = slave.address, "the device refuses {span:?}");
                let evidence = self.verification.needs().iter().map(|need| need.span);
                let wanted = evidence.chain(self.driven_units().iter().flat_map(Unit::wanted_at_all));
                ReadOutcome::Refused { wanted: wanted.filter(|other| other.overlaps(span)).collect() }
            }
            _ => ReadOutcome::Failed,
        };
        let Recorded { changed, sweep } = self.poller.take(span, outcome, at, now)?;
        let concerns_all = self.verify(self.verification.depends_on(span, &changed), now);
        self.inspect(at, |unit| concerns_all || unit.depends_on(span, &changed));
        sweep
    }

    /// Lets the driver look at the device and all its units.
    fn review(&mut self, now: Instant) {
        if !self.liveness.is_offline() {
            self.verify(true, now);
            self.inspect(now, |_| true);
        }
    }

    /// Brings the verdict on the device up to date, and acts on it. True if all units must be inspected.
    fn verify(&mut self, has_new_evidence: bool, now: Instant) -> bool {
        let outline = |verification: &Verification| (verification.variant(), verification.is_distrusted());
        let (before, was_wrong) = (outline(&self.verification), self.misfit().is_some());
        let is_worth_asking = has_new_evidence && !self.verification.fits_unread(self.poller.registers());
        if is_worth_asking && self.verification.take(self.driver.recognise(self.poller.registers())) {
            self.poller.needs_changed();
        }
        self.verification.advance(self.poller.registers(), &self.wiring, now);
        if was_wrong && self.misfit().is_none() {
            self.forget_wrong_device(now);
            self.verify(true, now);
            return true;
        }
        if let Some(refusal) = self.verification.refusal() {
            for unit in &mut self.units {
                unit.commands.fail_waiting(&refusal);
                unit.commands.fail_awaiting(&refusal);
            }
        }
        if !was_wrong && self.misfit().is_some() {
            self.units.iter_mut().for_each(Unit::lose);
            self.poller.needs_changed();
            self.update_units();
        }
        outline(&self.verification) != before
    }

    /// Drops all that was read and learnt from a device that did not fit.
    fn forget_wrong_device(&mut self, now: Instant) {
        self.driver = self.wiring.driver.start(self.records.clone());
        self.poller = Poller::new(&self.wiring, self.driver.address_map(), now);
        self.verification = Verification::default();
    }

    /// The units that are read. A wrong device has none.
    fn driven_units(&self) -> &[Unit] {
        if self.misfit().is_some() { &[] } else { &self.units }
    }

    /// Lets the driver look at the units that are `affected` by a reading that began `at`, and updates them.
    fn inspect(&mut self, at: Instant, affected: impl Fn(&Unit) -> bool) {
        if self.liveness.is_offline() || self.verification.is_distrusted() {
            return;
        }
        self.inspect_once(at, affected);
        // What the driver learns from one unit may change the others, and that in turn the gateway's count of units.
        for _ in 0..2 {
            let revision = self.driver.revision();
            if revision != self.revision {
                self.revision = revision;
                self.inspect_once(at, |_| true);
            }
        }
        self.update_units();
    }

    fn inspect_once(&mut self, at: Instant, affected: impl Fn(&Unit) -> bool) {
        for unit in self.units.iter_mut().filter(|unit| affected(unit) && self.wiring.is_read(unit.slot)) {
            let mut inspection = self.driver.inspect(View { registers: self.poller.registers(), slot: unit.slot });
            if let Presence::Present(_, identity) = &mut inspection.presence
                && let Some(variant) = self.verification.variant().filter(|_| unit.slot == 0)
            {
                identity.details.insert(DriverOption::VARIANT_KEY.to_owned(), variant.into());
            }
            if unit.take_inspection(inspection, at) {
                self.poller.needs_changed();
            }
        }
    }

    fn update_units(&mut self) {
        if self.verification.is_pending() && !self.liveness.is_offline() {
            return;
        }
        let read_only = self.wiring.read_only;
        for (unit, &set_point_step) in self.units.iter_mut().zip(&self.wiring.temperature_steps) {
            unit.update(self.poller.registers(), |profile, identity| {
                let overrides = Overrides { read_only, set_point_step, set_point_limits: identity.set_point_limits };
                self.describer.describe(profile, identity, overrides)
            });
        }
    }

    /// Brings the schedule up to date.
    pub fn plan(&mut self, stagger: &mut Stagger, now: Instant) {
        self.verification.look_again_if_due(now);
        let is_complete = || self.liveness.is_offline() || self.units.iter().all(Unit::is_complete);
        if self.poller.wants_planning(is_complete, now) {
            let needs = self.verification.needs().iter().chain(self.units.iter().flat_map(Unit::needs)).copied();
            let needs = needs.filter(|_| self.verification.problem().is_none());
            self.poller.plan(needs, self.wiring.poll_interval, stagger, now);
        }
    }

    /// The next scheduled read of a lane, and when it may be sent.
    pub fn scheduled(&self, lane: Lane) -> Option<(Instant, Span)> {
        let free_at = self.liveness.free_at()?;
        // The background takes over from the first search only when that has ended.
        if lane == Lane::Background && self.units.iter().any(Unit::is_sought) {
            return None;
        }
        let (due, span) = self.poller.scheduled(lane)?;
        Some((if free_at > Instant::now() { due.max(free_at) } else { due }, span))
    }

    /// The next read for what is wanted only once, in the order of the slots so that units appear as they are found.
    pub fn one_off_read(&self, now: Instant) -> Option<Span> {
        let known = || self.driven_units().iter().filter(|unit| !unit.is_sought());
        let wanted = || self.verification.wanted_once().chain(known().flat_map(Unit::wanted_once));
        self.poller.one_off_read(wanted, now).filter(|_| self.liveness.is_free(now))
    }

    /// The next first look at a slot in which no unit is known. Those that the config names go first.
    pub fn search_read(&self, now: Instant) -> Option<Span> {
        let sought = || self.driven_units().iter().filter(|unit| unit.is_sought());
        let named = || sought().filter(|unit| self.wiring.expected.get(unit.slot) == Some(&true));
        let read = self.poller.one_off_read(|| named().flat_map(Unit::wanted_once), now);
        let read = read.or_else(|| self.poller.one_off_read(|| sought().flat_map(Unit::wanted_once), now));
        read.filter(|_| self.liveness.is_free(now))
    }

    /// The read that checks a suspect reading, which goes before any other.
    pub fn control_read(&self, now: Instant) -> Option<Span> {
        self.poller.control_read().filter(|span| self.liveness.is_free(now) && !self.poller.is_resting(*span, now))
    }

    /// Whether all that is wanted once has been read, or never will be.
    pub fn is_complete(&self) -> bool {
        let is_reading = self.verification.is_pending() || self.poller.control_read().is_some();
        self.liveness.is_offline() || !is_reading && self.driven_units().iter().all(Unit::is_complete)
    }

    /// Whether it has ever been complete. Until then, a unit that is not online may only be waiting for its turn.
    pub fn has_started(&mut self) -> bool {
        self.has_started = self.has_started || self.is_complete();
        self.has_started
    }

    pub fn refresh(&mut self, slot: usize, now: Instant) {
        let Some(unit) = self.units.get_mut(slot) else { return };
        let is_read = !self.liveness.is_offline() && self.verification.problem().is_none();
        let needs = unit.needs().iter().filter(|need| need.cadence != Cadence::Once && is_read);
        let spans: Vec<_> = needs.map(|need| need.span).collect();
        unit.request_read(spans, true, now);
        self.update_units();
    }

    /// Reads what only a dump needs.
    pub fn read_extras(&mut self, now: Instant) {
        for unit in self.units.iter_mut().filter(|unit| unit.status().online) {
            let extras = unit.profile().map(|profile| profile.dump_spans(unit.slot)).unwrap_or_default();
            unit.request_read(extras, false, now);
        }
        self.update_units();
    }
}
