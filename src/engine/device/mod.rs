//! One Modbus address: its driver, its registers and its units.

mod commands;
mod readings;

use std::{sync::Arc, time::Duration};

use tokio::time::Instant;

use super::{
    BusSettings, Configured, DeviceSettings, DeviceSnapshot,
    board::Board,
    describe::Describer,
    liveness::{Liveness, Sign},
    poll::{Cell, Lane, Planner, Schedule, Stagger, Troubles, cells},
    unit::Unit,
};
use crate::{
    bus::{Slave, Span},
    driver::{Cadence, Driver, ReadLimits, Registers, View},
    store::Store,
};
use readings::Doubt;

/// How long learnt refusals are believed, in case a passing fault taught them.
const LESSON_LIFE: Duration = Duration::from_secs(6 * 3600);
/// While units are being found, nearly every reading changes the needs.
const PLANNING_PAUSE: Duration = Duration::from_secs(1);

pub(super) struct Device {
    pub slave: Slave,
    pub liveness: Liveness,
    settings: Arc<DeviceSettings>,
    poll_interval: Duration,
    read_only: bool,
    stopping: bool,
    board: Arc<Board>,
    driver: Box<dyn Driver>,
    revision: u64,
    describer: Describer,
    /// One for each slot.
    units: Vec<Unit>,
    registers: Registers,
    planner: Planner,
    forget_at: Instant,
    schedule: Schedule,
    /// The needs or the planner have changed since the schedule was made.
    replan: bool,
    planned_at: Instant,
    troubles: Troubles,
    doubt: Option<Doubt>,
}

impl Device {
    pub fn new(
        bus: &BusSettings,
        settings: Arc<DeviceSettings>,
        board: &Arc<Board>,
        store: &Store,
        now: Instant,
    ) -> Self {
        let (slave, format, vendor) = (bus.slave(&settings), bus.line.format, settings.vendor);
        let pauses = vendor.turnaround + slave.silence.max(format.frame_silence()) + bus.line.gap;
        let units = Configured::slots(&settings).enumerate().map(|(slot, unit)| Unit::new(slot, unit)).collect();
        let mut device = Self {
            slave,
            liveness: Liveness::untried(now),
            describer: Describer::new(bus.read_only, Arc::clone(&settings)),
            poll_interval: bus.poll_interval,
            read_only: bus.read_only,
            stopping: false,
            board: Arc::clone(board),
            driver: settings.driver(store),
            revision: 0,
            units,
            registers: Registers::default(),
            planner: Planner::new(ReadLimits { registers: settings.max_registers, ..vendor.limits }, format, pauses),
            forget_at: now + LESSON_LIFE,
            schedule: Schedule::default(),
            replan: true,
            planned_at: now,
            troubles: Troubles::default(),
            doubt: None,
            settings,
        };
        device.survey(now, |_| true);
        device
    }

    /// Notes what a request has shown of the device itself.
    pub fn note(&mut self, sign: Sign, now: Instant) {
        self.set_liveness(self.liveness.after(sign, now), now);
    }

    pub fn cut_off(&mut self, now: Instant) {
        self.set_liveness(Liveness::cut_off(now), now);
    }

    fn set_liveness(&mut self, liveness: Liveness, now: Instant) {
        let before = std::mem::replace(&mut self.liveness, liveness);
        let (bus, driver, address) = (&*self.settings.bus, self.settings.vendor.name, self.slave.address);
        if liveness.is_offline() && !before.is_offline() {
            tracing::warn!(bus, driver, address, "the device is offline");
            self.units.iter_mut().for_each(|unit| unit.lose(&self.board));
            (self.troubles, self.doubt) = (Troubles::default(), None);
            self.show();
        } else if liveness.is_online() && !before.is_online() {
            tracing::info!(bus, driver, address, "the device is online");
            if before.is_offline() {
                (self.registers, self.schedule, self.replan) = (Registers::default(), Schedule::default(), true);
                self.survey(now, |_| true);
            }
        }
    }

    /// Lets the driver look at the slots that are `affected` by a reading that began `at`, and shows what it finds.
    fn survey(&mut self, at: Instant, affected: impl Fn(&Unit) -> bool) {
        if self.liveness.is_offline() {
            return;
        }
        self.inspect(at, affected);
        // What the driver learns from one slot may change the others, whose new look may change the gateway's count.
        for _ in 0..2 {
            if std::mem::replace(&mut self.revision, self.driver.revision()) != self.revision {
                self.inspect(at, |_| true);
            }
        }
        self.show();
    }

    fn inspect(&mut self, at: Instant, affected: impl Fn(&Unit) -> bool) {
        let is_gateway = |slot| slot == 0 && self.settings.vendor.gateway.is_some();
        for (unit, settings) in self.units.iter_mut().zip(&self.settings.units) {
            if (!settings.ignore || is_gateway(unit.slot)) && affected(unit) {
                let sighting = self.driver.inspect(View { registers: &self.registers, slot: unit.slot });
                self.replan |= unit.sight(sighting, at);
            }
        }
    }

    fn show(&mut self) {
        // Nobody sees this board, so an ignored gateway is read like any other and shown nowhere.
        let nowhere = Board::default();
        for (unit, settings) in self.units.iter_mut().zip(&self.settings.units) {
            let (slot, board) = (unit.slot, if settings.ignore { &nowhere } else { &*self.board });
            unit.show(&self.registers, board, |profile, identity| self.describer.describe(slot, profile, identity));
        }
    }

    /// Brings the schedule up to date.
    pub fn plan(&mut self, stagger: &mut Stagger, now: Instant) {
        if now >= self.forget_at {
            self.forget_at = now + LESSON_LIFE;
            self.forget_refusals();
        }
        if self.replan && (now >= self.planned_at + PLANNING_PAUSE || self.is_settled()) {
            (self.replan, self.planned_at) = (false, now);
            let needs = self.units.iter().flat_map(Unit::needs).copied();
            self.schedule.plan(needs, self.poll_interval, &self.planner, &self.registers, stagger, now);
        }
    }

    /// The next scheduled read of a lane, and when it may be sent.
    pub fn scheduled(&self, lane: Lane) -> Option<(Instant, Span)> {
        let (free_at, (due, span)) = (self.liveness.free_at()?, self.schedule.next(lane)?);
        Some((if free_at > Instant::now() { due.max(free_at) } else { due }, span))
    }

    /// The next read for what is wanted only once, in the order of the slots so that units appear as they are found.
    pub fn one_off_read(&self, now: Instant) -> Option<Span> {
        let untried = |(span, since): (Span, Option<Instant>)| {
            cells(span).filter(move |&(table, address)| !self.registers.is_tried(Span::new(table, address, 1), since))
        };
        let wanted = || self.units.iter().flat_map(Unit::wanted_once);
        let first = wanted().flat_map(untried).find(|cell| !self.troubles.is_resting(*cell, now))?;
        let reach = self.planner.reach(first);
        let near = wanted().filter(|(span, _)| span.overlaps(reach)).flat_map(untried);
        self.read_for(std::iter::once(first).chain(near), now)
    }

    /// The read that serves the first of `wanted`.
    fn read_for(&self, wanted: impl Iterator<Item = Cell>, now: Instant) -> Option<Span> {
        self.liveness.free_at().filter(|free_at| *free_at <= now)?;
        self.planner.first_read(wanted.filter(|cell| !self.troubles.is_resting(*cell, now)).collect())
    }

    /// Whether all that is wanted once has been read, or never will be.
    pub fn is_settled(&self) -> bool {
        self.liveness.is_offline() || self.doubt.is_none() && self.units.iter().all(Unit::is_settled)
    }

    pub fn refresh(&mut self, slot: usize, now: Instant) {
        let Some(unit) = self.units.get_mut(slot) else { return };
        let needs = unit.needs().iter().filter(|need| need.cadence != Cadence::Once && !self.liveness.is_offline());
        let spans: Vec<_> = needs.map(|need| need.span).collect();
        unit.send_on_errand(spans, true, now);
        self.show();
    }

    /// Reads what only a dump needs.
    pub fn read_extras(&mut self, now: Instant) {
        for unit in self.units.iter_mut().filter(|unit| unit.view.online) {
            unit.send_on_errand(self.driver.extras(View { registers: &self.registers, slot: unit.slot }), false, now);
        }
        self.show();
    }

    pub fn snapshot(&self) -> DeviceSnapshot {
        let shown = self
            .units
            .iter()
            .zip(&self.settings.units)
            .filter(|(unit, settings)| unit.view.info.is_some() && !settings.ignore);
        DeviceSnapshot {
            settings: Arc::clone(&self.settings),
            online: self.liveness.is_online(),
            registers: self.registers.clone(),
            units: shown.map(|(unit, _)| unit.view.clone()).collect(),
        }
    }
}
