//! The task that owns one bus: its port, its devices and their write procedures.

use std::{pin::pin, sync::Arc, time::Duration};

use futures_util::{FutureExt, StreamExt, future::BoxFuture, stream::FuturesUnordered};
use tokio::{
    sync::{mpsc, oneshot},
    task::JoinSet,
    time::{Instant, sleep_until},
};

use super::{
    BusHealth, BusSettings, DeviceSettings, DeviceSnapshot, Reply,
    board::Board,
    calls::Calls,
    device::Device,
    dispatch::{Dispatch, Job},
    health::Meter,
    poll::Stagger,
};
use crate::{
    bus::{Line, Request},
    driver::{Call, Link, Procedure},
    model::{Command, Reason, Refusal},
    store::Store,
};

/// Senders wait for room, and the task never waits for anything but the line, so this only evens out a burst.
const INBOX: usize = 64;
/// While anything is under way, the task looks at the time this often instead of keeping a timer for each wait.
const TICK: Duration = Duration::from_millis(25);
/// Even an idle task wakes this often, to keep its figures fresh.
const LONGEST_SLEEP: Duration = Duration::from_secs(10);
const SHUTDOWN_LIMIT: Duration = Duration::from_millis(2900);
/// A device that can never be read whole must not hold up a dump for ever.
const SNAPSHOT_LIMIT: Duration = Duration::from_secs(120);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Place {
    pub device: usize,
    pub slot: usize,
}

pub(super) enum Message {
    Command(Place, Command, Reply),
    Refresh(Place),
    Snapshot(oneshot::Sender<Vec<DeviceSnapshot>>),
    Shutdown(oneshot::Sender<()>),
}

pub(super) struct BusHandle {
    pub inbox: mpsc::Sender<Message>,
    meter: Arc<Meter>,
}

impl BusHandle {
    pub fn health(&self) -> BusHealth {
        self.meter.read()
    }
}

pub(super) fn stopping() -> Refusal {
    Refusal::new(Reason::Shutdown, "the bridge is stopping: send the command again once it is back")
}

pub(super) fn spawn(
    settings: &BusSettings,
    devices: Vec<Arc<DeviceSettings>>,
    board: &Arc<Board>,
    store: &Store,
    tasks: &mut JoinSet<()>,
) -> BusHandle {
    let now = Instant::now();
    let devices: Vec<_> = devices.into_iter().map(|device| Device::new(settings, device, board, store, now)).collect();
    let line = Line::new(settings.line.clone());
    let meter = Arc::new(Meter::new(&settings.line, devices.len(), line.stats(), now));
    let ((sender, inbox), (caller, new_calls)) = (mpsc::channel(INBOX), mpsc::channel(INBOX));
    let task = Task {
        devices,
        board: Arc::clone(board),
        meter: Arc::clone(&meter),
        inbox,
        caller,
        new_calls,
        calls: Calls::default(),
        procedures: FuturesUnordered::new(),
        dispatch: Dispatch::default(),
        stagger: Stagger::default(),
        snapshot: None,
        stop: None,
    };
    tasks.spawn(task.run(line));
    BusHandle { inbox: sender, meter }
}

struct SnapshotWish {
    answers: Vec<oneshot::Sender<Vec<DeviceSnapshot>>>,
    limit: Instant,
    extras_asked: bool,
}

struct Stop {
    answers: Vec<oneshot::Sender<()>>,
    limit: Instant,
}

struct Task {
    devices: Vec<Device>,
    board: Arc<Board>,
    meter: Arc<Meter>,
    inbox: mpsc::Receiver<Message>,
    caller: mpsc::Sender<Call>,
    new_calls: mpsc::Receiver<Call>,
    calls: Calls,
    procedures: FuturesUnordered<BoxFuture<'static, (Place, Result<(), Refusal>)>>,
    dispatch: Dispatch,
    stagger: Stagger,
    snapshot: Option<SnapshotWish>,
    stop: Option<Stop>,
}

impl Task {
    async fn run(mut self, mut line: Line) {
        while self.step(&mut line).await.is_some() {}
        let message =
            "the bridge stopped before the command could be confirmed: look at the unit's state once it is back";
        self.devices.iter_mut().for_each(|device| device.fail_watched(&Refusal::new(Reason::Shutdown, message)));
        self.inbox.close();
        while let Some(message) = self.inbox.recv().await {
            self.take(message);
        }
        for answer in self.stop.into_iter().flat_map(|stop| stop.answers) {
            let _ = answer.send(());
        }
    }

    /// One transaction or one wait. `None` once it is time to stop.
    async fn step(&mut self, line: &mut Line) -> Option<()> {
        self.advance();
        // The choice is made only once the silence is over, so that a command never waits behind a poll that is not sent yet.
        if self.during(line.ready()).await?.is_err() {
            let now = Instant::now();
            self.devices.iter_mut().for_each(|device| device.cut_off(now));
            return (self.stop.is_none() || !self.procedures.is_empty()).then_some(());
        }
        let at = Instant::now();
        self.calls.drop_unreachable(&self.devices);
        match self.dispatch.next(&self.devices, &mut self.calls, self.stop.is_none(), at) {
            Some(Job::Call(queued)) => {
                let device = queued.call.device;
                let slave = self.devices[device].slave.clone();
                let outcome = self.during(line.transact(&slave, &queued.call.request)).await?;
                self.calls.complete(queued, outcome, &mut self.devices[device], at);
            }
            Some(Job::Read { device, span, purpose }) => {
                let slave = self.devices[device].slave.clone();
                let outcome = self.during(line.transact(&slave, &Request::Read(span))).await?;
                let now = Instant::now();
                self.dispatch.spent(purpose, at, now);
                if let Some(sweep) = self.devices[device].take_reading(span, &outcome, at, now) {
                    self.meter.swept(sweep);
                }
            }
            Some(Job::Probe { device }) => {
                let slave = self.devices[device].slave.clone();
                let outcome = self.during(line.probe(&slave)).await?;
                self.devices[device].note_outcome(&outcome, Instant::now());
            }
            None if self.stop.is_some() && self.procedures.is_empty() => return None,
            None => self.idle(at).await?,
        }
        Some(())
    }

    /// Goes on with messages and procedures while the line does `work`.
    async fn during<T>(&mut self, work: impl Future<Output = T>) -> Option<T> {
        let mut work = pin!(work);
        loop {
            if let Some(result) = self.event(work.as_mut()).await? {
                return Some(result);
            }
        }
    }

    async fn idle(&mut self, now: Instant) -> Option<()> {
        let is_active =
            self.snapshot.is_some() || self.devices.iter().any(|device| device.is_busy() || !device.is_settled());
        let limit = now + if is_active || !self.procedures.is_empty() { TICK } else { LONGEST_SLEEP };
        let due = self.dispatch.next_due(&self.devices).filter(|_| self.stop.is_none());
        self.event(sleep_until(due.map_or(limit, |due| due.min(limit)))).await.map(drop)
    }

    /// Waits for `work`, or handles one thing that comes first. Procedures go before the line, so that their next
    /// request is in the queue when the line is free.
    async fn event<T>(&mut self, work: impl Future<Output = T>) -> Option<Option<T>> {
        let limit = self.stop.as_ref().map(|stop| stop.limit);
        tokio::select! {
            biased;
            Some((place, result)) = self.procedures.next() => {
                let now = Instant::now();
                self.devices[place.device].procedure_ended(place.slot, &result, now);
                self.devices.iter_mut().for_each(|device| device.note_progress(now));
                self.advance();
            }
            Some(call) = self.new_calls.recv() => self.calls.push(call),
            result = work => return Some(Some(result)),
            Some(message) = self.inbox.recv() => {
                self.take(message);
                // A burst is taken whole, and merged, before anything is decided.
                for _ in 0..INBOX {
                    let Ok(message) = self.inbox.try_recv() else { break };
                    self.take(message);
                }
                self.advance();
            }
            () = async { sleep_until(limit.unwrap_or_else(Instant::now)).await }, if limit.is_some() => return None,
        }
        Some(None)
    }

    fn take(&mut self, message: Message) {
        let now = Instant::now();
        match message {
            Message::Command(Place { device, slot }, command, reply) if self.stop.is_some() => {
                self.devices[device].turn_away(slot, command, &reply, stopping());
            }
            Message::Command(Place { device, slot }, command, reply) => {
                self.devices[device].accept(slot, command, reply, now)
            }
            Message::Refresh(Place { device, slot }) => self.devices[device].refresh(slot, now),
            Message::Snapshot(answer) => {
                let wish = SnapshotWish { answers: Vec::new(), limit: now + SNAPSHOT_LIMIT, extras_asked: false };
                let answers = &mut self.snapshot.get_or_insert(wish).answers;
                answers.retain(|answer| !answer.is_closed());
                answers.push(answer);
            }
            Message::Shutdown(answer) => {
                self.devices.iter_mut().for_each(|device| device.stop(&stopping()));
                self.stop.get_or_insert(Stop { answers: Vec::new(), limit: now + SHUTDOWN_LIMIT }).answers.push(answer);
            }
        }
    }

    /// Does all that needs no line.
    fn advance(&mut self) {
        let now = Instant::now();
        self.calls.drop_unreachable(&self.devices);
        for (index, device) in self.devices.iter_mut().enumerate() {
            let link = |slot| Link::new(index, slot, self.caller.clone());
            let start = |slot, procedure: Procedure| {
                self.procedures.push(procedure.map(move |result| (Place { device: index, slot }, result)).boxed());
            };
            device.advance(link, start, now);
            device.plan(&mut self.stagger, now);
        }
        self.answer_snapshot(now);
        if self.meter.update(self.devices.iter().filter(|device| device.liveness.is_online()).count(), now) {
            self.board.bus_changed();
        }
    }

    fn answer_snapshot(&mut self, now: Instant) {
        let is_settled = |devices: &[Device]| devices.iter().all(Device::is_settled);
        if let Some(wish) = self.snapshot.as_mut().filter(|wish| !wish.extras_asked && is_settled(&self.devices)) {
            wish.extras_asked = true;
            self.devices.iter_mut().for_each(|device| device.read_extras(now));
        }
        if let Some(wish) = self.snapshot.take_if(|wish| now >= wish.limit || is_settled(&self.devices)) {
            for answer in wish.answers {
                let _ = answer.send(self.devices.iter().map(Device::snapshot).collect());
            }
        }
    }
}
