//! A running device, with the same face whoever made it.

use std::{collections::VecDeque, fmt, str::FromStr, sync::Arc, time::Duration};

use parking_lot::{Mutex, MutexGuard};
use serde_json::Value;
use tokio::time::Instant;

use super::{Answer, Context, Device, Options, Points, Query, Room, Timing, Violation, history::History};
use crate::bus::{LineFormat, Table};

/// How long a master may take to learn of a change at the wall.
const WALL_GRACE: Duration = Duration::from_secs(10);
/// How long a master may believe in a write that was lost: beyond the longest default `confirm_timeout`.
const LOST_WRITE_GRACE: Duration = Duration::from_secs(90);
const WRITES_KEPT: usize = 16_384;

/// Which writes are acknowledged and then dropped.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Ignore {
    None,
    All,
    Next(u32),
    /// A seeded share, from 0 to 1.
    Share(f64),
}

impl FromStr for Ignore {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let parsed = match (text, text.strip_suffix('%')) {
            ("none", _) => Some(Self::None),
            ("all" | "true", _) => Some(Self::All),
            (_, Some(percent)) => {
                percent.parse().ok().filter(|p| (0.0..=100.0).contains(p)).map(|p: f64| Self::Share(p / 100.0))
            }
            _ => text.parse().ok().map(Self::Next),
        };
        parsed.ok_or("expected none, all, a count, or a share such as 25%")
    }
}

/// A cheap, cloneable handle. Time passes for the device whenever it is looked at, so it needs no task.
#[derive(Clone)]
pub struct Handle {
    address: u8,
    running: Arc<Mutex<Running>>,
}

struct Running {
    device: Box<dyn Device>,
    cx: Context,
    labels: Vec<String>,
    histories: Vec<History>,
    next_room_step: Option<Instant>,
    turnaround: Option<Duration>,
    ignore: Ignore,
    rng: fastrand::Rng,
    silent: bool,
    writes: VecDeque<(Instant, Query)>,
    write_count: u64,
}

impl fmt::Debug for Handle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "simulated device {}", self.address)
    }
}

impl Handle {
    /// Starts `device`, taking from `options` those that all devices share, and refusing any that are left.
    pub fn new(address: u8, device: Box<dyn Device>, mut options: Options) -> Result<Self, String> {
        let labels = device.labels();
        let mut cx = Context::new(address, labels.len());
        cx.lag = options.duration("lag")?.unwrap_or_default();
        let mut running = Running {
            histories: labels.iter().map(|_| History::default()).collect(),
            next_room_step: options.flag("rooms")?.then(|| cx.now + Room::STEP),
            turnaround: options.duration("turnaround")?,
            ignore: options.parsed("ignore-writes")?.unwrap_or(Ignore::None),
            rng: fastrand::Rng::with_seed(options.parsed("seed")?.unwrap_or(address.into())),
            silent: options.flag("silent")?,
            writes: VecDeque::new(),
            write_count: 0,
            device,
            cx,
            labels,
        };
        for (target, value) in options.finish()? {
            running.preset(&target, &value)?;
        }
        running.device.start(&mut running.cx);
        running.cx.touch_all();
        running.record();
        Ok(Self { address, running: Arc::new(Mutex::new(running)) })
    }

    pub fn address(&self) -> u8 {
        self.address
    }

    /// The labels of the units that exist now. The empty one is the device itself, a gateway too.
    pub fn units(&self) -> Vec<String> {
        let running = self.now();
        let present = |(unit, label): (usize, &String)| running.device.truth(unit).map(|_| label.clone());
        running.labels.iter().enumerate().filter_map(present).collect()
    }

    /// What the unit's status stands for now, under the bridge's point names. Empty if there is no such unit.
    pub fn truth(&self, unit: &str) -> Points {
        let running = self.now();
        running.find(unit).map(|unit| running.truth(unit)).unwrap_or_default()
    }

    /// The latest values of a point, oldest first, each with the time when it began.
    pub fn history(&self, unit: &str, point: &str) -> Vec<(Instant, Value)> {
        let running = self.now();
        running.find(unit).map(|unit| running.histories[unit].of(point).cloned().collect()).unwrap_or_default()
    }

    /// Whether a point had `value` at any moment from `since` on.
    pub fn held(&self, unit: &str, point: &str, value: &Value, since: Instant) -> bool {
        let running = self.now();
        running.find(unit).is_ok_and(|unit| running.histories[unit].held(point, value, since))
    }

    /// Changes a point at the wall, at once and whatever is locked. Also takes each device's own events.
    pub fn wall(&self, unit: &str, point: &str, value: impl Into<Value>) -> Result<(), String> {
        let mut running = self.now();
        let index = running.find(unit)?;
        running.wall(index, point, &value.into())?;
        for changed in running.record() {
            running.excuse(changed..changed + 1, WALL_GRACE);
        }
        let surprised = if unit.is_empty() { 0..running.labels.len() } else { index..index + 1 };
        running.excuse(surprised, WALL_GRACE);
        Ok(())
    }

    /// What a register or bit reads as, by its wire address.
    pub fn peek(&self, table: Table, address: u16) -> Option<u16> {
        self.now().device.peek(table, address)
    }

    /// The rules broken against this device. [`Line::violations`](super::Line::violations) adds the line's own.
    pub fn violations(&self) -> Vec<Violation> {
        self.now().cx.violations.clone()
    }

    /// The latest write requests that arrived, refused and ignored ones included.
    pub fn writes(&self) -> Vec<(Instant, Query)> {
        self.now().writes.iter().cloned().collect()
    }

    pub fn write_count(&self) -> u64 {
        self.now().write_count
    }

    /// How long the status takes to show a write.
    pub fn set_lag(&self, lag: Duration) {
        self.now().cx.lag = lag;
    }

    pub fn ignore_writes(&self, ignore: Ignore) {
        self.now().ignore = ignore;
    }

    /// A silent device hears nothing and says nothing.
    pub fn set_silent(&self, silent: bool) {
        self.now().silent = silent;
    }

    /// Reaches the concrete device.
    #[cfg(test)]
    pub fn with<D: Device, T>(&self, act: impl FnOnce(&mut D) -> T) -> T {
        let mut running = self.now();
        let device: &mut dyn std::any::Any = running.device.as_mut();
        let result = act(device.downcast_mut().expect("the device is of another type"));
        running.cx.touch_all();
        running.record();
        result
    }

    /// How the device replies: its timing, and the address that it gives. `None` while it is silent.
    pub(super) fn voice(&self, format: LineFormat) -> Option<(Timing, u8)> {
        let running = self.running.lock();
        let mut timing = running.device.timing(format);
        timing.turnaround = running.turnaround.unwrap_or(timing.turnaround);
        (!running.silent).then_some((timing, if running.device.replies_as_zero() { 0 } else { self.address }))
    }

    pub(super) fn answer(&self, query: &Query) -> Answer {
        let running = &mut *self.now();
        running.cx.note_request();
        if query.malformed {
            running
                .cx
                .broke("malformed", format_args!("function {:02} with an impossible count or value", query.function));
            return Answer::Exception(3);
        }
        if query.is_write() {
            running.note_write(query);
        }
        let answer = running.device.answer(query, &mut running.cx);
        if std::mem::take(&mut running.cx.dropping) {
            running.excuse(0..running.labels.len(), LOST_WRITE_GRACE);
        }
        running.record();
        answer
    }

    /// A request for this device never reached it.
    pub(super) fn missed(&self, query: &Query) {
        if query.is_write() {
            let mut running = self.now();
            let all = 0..running.labels.len();
            running.excuse(all, LOST_WRITE_GRACE);
        }
    }

    fn now(&self) -> MutexGuard<'_, Running> {
        let mut running = self.running.lock();
        running.advance(Instant::now());
        running
    }
}

impl Running {
    /// Lets everything that was due by `now` happen, in order and at its own time.
    fn advance(&mut self, now: Instant) {
        loop {
            let room_step = self.next_room_step.filter(|at| *at <= now);
            if let Some((at, change)) = self.cx.take_due(room_step.unwrap_or(now)) {
                self.cx.now = at;
                self.cx.touch(change.unit);
                self.device.apply(change, &mut self.cx);
            } else if let Some(at) = room_step {
                self.cx.now = at;
                self.next_room_step = Some(at + Room::STEP);
                self.device.step_rooms(&mut self.cx);
            } else {
                break;
            }
            self.record();
        }
        self.cx.now = now;
    }

    /// Adds the touched units to their histories, and gives those that did change.
    fn record(&mut self) -> Vec<usize> {
        let mut changed = Vec::new();
        while let Some(unit) = self.cx.touched.pop_first() {
            let truth = self.truth(unit);
            if self.histories[unit].record(self.cx.now, truth) {
                changed.push(unit);
            }
        }
        changed
    }

    fn find(&self, label: &str) -> Result<usize, String> {
        self.labels.iter().position(|known| known == label).ok_or_else(|| format!("there is no unit \"{label}\""))
    }

    fn truth(&self, unit: usize) -> Points {
        let mut points = self.device.truth(unit).unwrap_or_default();
        if let Some(selected) = points.get("selected_mode").cloned() {
            let off = points.get("power") == Some(&Value::Bool(false));
            points.insert("mode".into(), if off { "off".into() } else { selected });
        }
        points
    }

    fn wall(&mut self, unit: usize, point: &str, value: &Value) -> Result<(), String> {
        self.cx.touch(unit);
        let mut set = |point: &str, value: &Value| {
            self.device.wall(unit, point, value, &mut self.cx).map_err(|problem| format!("{point}: {problem}"))
        };
        match point {
            "mode" if value == "off" => set("power", &false.into()),
            "mode" => set("selected_mode", value).and_then(|()| set("power", &true.into())),
            _ => set(point, value),
        }
    }

    /// Sets the initial value of `<unit>.<point>`, or of `<point>` in every unit that takes it.
    fn preset(&mut self, target: &str, value: &Value) -> Result<(), String> {
        if let Some((unit, point)) = target.split_once('.') {
            return self.wall(self.find(unit)?, point, value);
        }
        let present: Vec<_> = (0..self.labels.len()).filter(|&unit| self.device.truth(unit).is_some()).collect();
        let outcomes = present.into_iter().map(|unit| self.wall(unit, target, value));
        outcomes.reduce(|best, next| if next.is_ok() { next } else { best }).unwrap_or(Ok(()))
    }

    fn excuse(&mut self, units: std::ops::Range<usize>, grace: Duration) {
        for until in &mut self.cx.excused[units] {
            *until = (*until).max(self.cx.now + grace);
        }
    }

    fn note_write(&mut self, query: &Query) {
        if self.writes.len() == WRITES_KEPT {
            self.writes.pop_front();
        }
        self.writes.push_back((self.cx.now, query.clone()));
        self.write_count += 1;
        self.cx.dropping = match &mut self.ignore {
            Ignore::None | Ignore::Next(0) => false,
            Ignore::All => true,
            Ignore::Share(share) => self.rng.f64() < *share,
            Ignore::Next(left) => {
                *left -= 1;
                true
            }
        };
    }
}
