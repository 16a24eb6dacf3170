//! The task that owns one bus: its port, its devices and their write procedures.

use std::{
    collections::BTreeMap,
    ops::ControlFlow::{self, Break, Continue},
    pin::pin,
    sync::Arc,
    time::Duration,
};

use futures_util::{FutureExt, StreamExt, future::BoxFuture, stream::FuturesUnordered};
use tokio::{
    sync::{mpsc, oneshot},
    time::{Instant, sleep_until},
};

use super::{
    DeviceSnapshot,
    calls::Calls,
    device::{Device, SentRead, StopCause},
    dispatch::{Dispatch, Purpose, Transaction, Work},
    health::Meter,
    jobs::{JobError, QueuedJob},
    poll::{Lane, Stagger},
    publisher::Publisher,
    responder::Responder,
    snapshot::SnapshotRequest,
    wiring::Wiring,
};
use crate::{
    bus::{Failure, Line, LineSettings, Provisional, Reading},
    driver::{Call, Link},
    model::Refusal,
    problems::Problems,
    store::DeviceRecords,
};

/// Senders wait for room, and the task never waits for anything but the line, so this only evens out a burst.
const INBOX: usize = 64;
/// While anything is under way, the task looks at the time this often instead of keeping a timer for each wait.
const TICK: Duration = Duration::from_millis(25);
/// Even an idle task wakes this often, to keep its figures fresh.
const LONGEST_SLEEP: Duration = Duration::from_secs(10);
/// How long the writes in hand may take. The process has promised to end soon; a reload has more time.
const SHUTDOWN_LIMIT: Duration = Duration::from_millis(2900);
const RELOAD_LIMIT: Duration = Duration::from_secs(20);

const SWEEP: Purpose = Purpose::Scheduled(Lane::Sweep);

/// By address. Boxed, because a tree keeps room for eleven, and many buses have one.
pub(super) type Devices = BTreeMap<u8, Box<Device>>;

/// A unit's place on its bus.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Place {
    pub address: u8,
    pub slot: usize,
}

/// Dropped once what its message asked for has been done.
pub(super) type Done = oneshot::Sender<()>;

pub(super) enum Message {
    Command(Place, Responder),
    Refresh(Place),
    Job(QueuedJob),
    Snapshot(oneshot::Sender<Vec<DeviceSnapshot>>),
    /// Adds the devices that the bus lacks, and gives the others their wiring.
    SetDevices(Vec<(Wiring, DeviceRecords)>, Done),
    /// Removes the devices at these addresses, once their writes in hand have finished.
    RemoveDevices(Vec<u8>, Done),
    /// Lets the writes in hand finish, answers every command, and closes the port.
    Stop(StopCause, Done),
}

#[derive(Clone)]
pub(super) struct BusHandle {
    pub inbox: mpsc::Sender<Message>,
    pub meter: Arc<Meter>,
}

impl BusHandle {
    /// Sends a message and waits for its answer. `None` from a bus that has stopped, and always for a message that
    /// is only waited for, since `Done` is dropped and not sent.
    pub async fn ask<T>(&self, message: impl FnOnce(oneshot::Sender<T>) -> Message) -> Option<T> {
        let (answer, answered) = oneshot::channel();
        self.inbox.send(message(answer)).await.ok()?;
        answered.await.ok()
    }
}

/// A bus's handle, and its task, which ends after `Message::Stop`.
pub(super) fn new(
    settings: &LineSettings,
    devices: Vec<(Wiring, DeviceRecords)>,
    publisher: &Arc<Publisher>,
) -> (BusHandle, impl Future<Output = ()> + use<>) {
    let line = Line::new(settings.clone());
    let meter = Arc::new(Meter::new(settings, devices.len(), &line, Instant::now()));
    publisher.watch_problems(line.problems());
    let (sender, inbox) = mpsc::channel(INBOX);
    let (caller, new_calls) = mpsc::channel(INBOX);
    let mut task = Task {
        name: settings.name.clone(),
        devices: Devices::new(),
        publisher: Arc::clone(publisher),
        meter: Arc::clone(&meter),
        problems: line.problems().clone(),
        inbox,
        caller,
        new_calls,
        calls: Calls::default(),
        procedures: FuturesUnordered::new(),
        dispatch: Dispatch::default(),
        stagger: Stagger::default(),
        provisional: None,
        snapshot: None,
        removals: Vec::new(),
        stop: None,
    };
    task.set_devices(devices, Instant::now());
    (BusHandle { inbox: sender, meter }, task.run(line))
}

struct Stop {
    cause: StopCause,
    limit: Instant,
    waiters: Vec<Done>,
}

struct Task {
    name: String,
    devices: Devices,
    publisher: Arc<Publisher>,
    meter: Arc<Meter>,
    problems: Problems,
    inbox: mpsc::Receiver<Message>,
    /// Cloned into each procedure's `Link`, whose requests arrive in `new_calls`.
    caller: mpsc::Sender<Call>,
    new_calls: mpsc::Receiver<Call>,
    calls: Calls,
    procedures: FuturesUnordered<BoxFuture<'static, (Place, Result<(), Refusal>)>>,
    dispatch: Dispatch,
    stagger: Stagger,
    /// A reading of the sweep that is proven while the sweep's next read is under way.
    provisional: Option<(SentRead, Provisional)>,
    snapshot: Option<SnapshotRequest>,
    /// Those who wait for devices to be gone, each with their addresses.
    removals: Vec<(Vec<u8>, Done)>,
    stop: Option<Stop>,
}

impl Task {
    async fn run(mut self, mut line: Line) {
        while self.step(&mut line).await.is_continue() {}
        // The port is closed before anyone is told, because a reload may open it again at once.
        drop(line);
        self.inbox.close();
        while let Some(message) = self.inbox.recv().await {
            self.take(message);
        }
        self.devices.values_mut().for_each(|device| device.give_up_commands());
        self.publish();
    }

    /// One transaction or one wait. Breaks once it is time to stop.
    async fn step(&mut self, line: &mut Line) -> ControlFlow<()> {
        self.advance();
        // Only here, between two transactions, so that no reply can reach a device that did not ask for it.
        self.remove_stopped_devices(line);
        self.devices.keys().for_each(|&address| line.expect(address));
        // The choice is made only after the silence, so that a command never waits behind a poll that is not sent yet.
        let is_open = self.during(line.ready()).await?.is_ok();
        let now = Instant::now();
        if !is_open {
            self.devices.values_mut().for_each(|device| device.note_port_closed(now));
            self.dispatch.jobs.refuse_all(&JobError::PortClosed(line.problem()));
        }
        self.calls.drop_unreachable(&self.devices);
        let is_polling = self.stop.is_none();
        let next = if is_open { self.dispatch.next(&self.devices, &mut self.calls, is_polling, now) } else { None };
        let is_sweep = matches!(next, Some(Work::Transaction(Transaction::Read { purpose: SWEEP, .. })));
        if !is_sweep && self.provisional.is_some() {
            self.prove(line).await?;
            self.publish();
            if next.is_none() {
                return Continue(());
            }
        }
        match next {
            Some(Work::Transaction(transaction)) => self.transact(line, transaction, now).await,
            Some(Work::Job(job)) => self.run_job(line, job).await,
            None if self.stop.is_some() && self.procedures.is_empty() => Break(()),
            None if is_open => self.idle(now).await,
            None => Continue(()),
        }
    }

    async fn transact(&mut self, line: &mut Line, transaction: Transaction, at: Instant) -> ControlFlow<()> {
        let address = transaction.address();
        let Some(device) = self.devices.get_mut(&address) else { return Continue(()) };
        let slave = device.slave().clone();
        device.set_reply_timeout(line.reply_timeout(&slave));
        match transaction {
            Transaction::Call(queued) => {
                let request = &queued.call().request;
                let outcome = match request.read().map(|span| device.wanted_read(span, Purpose::Command)) {
                    Some(wanted) => self.during(line.read(&slave, &wanted)).await?.and_then(Reading::into_fresh),
                    None => self.during(line.transact_before(queued.expiry, &slave, request)).await?,
                };
                let Some(device) = self.devices.get_mut(&address) else { return Continue(()) };
                self.calls.complete(queued, outcome, device, at);
            }
            Transaction::Read { span, purpose, .. } => {
                let read = SentRead { address, wanted: device.wanted_read(span, purpose), purpose, at };
                let mut outcome = self.during(line.read(&slave, &read.wanted)).await?;
                // Readings are taken in the order in which they were made.
                self.prove(line).await?;
                if let Ok(Reading::Provisional(reading)) = &outcome {
                    if purpose == SWEEP {
                        self.provisional = Some((read.clone(), reading.clone()));
                    } else {
                        outcome = Ok(self.during(line.prove(reading.clone())).await?);
                    }
                }
                self.dispatch.spent(purpose, outcome.is_ok(), at, Instant::now());
                self.take_outcome(line, &read, outcome);
            }
            Transaction::Probe { .. } => {
                let outcome = self.during(line.probe(&slave)).await?;
                self.dispatch.probed(outcome.is_ok(), Instant::now());
                let Some(device) = self.devices.get_mut(&address) else { return Continue(()) };
                device.note_outcome(&outcome, Instant::now());
            }
        }
        Continue(())
    }

    async fn prove(&mut self, line: &mut Line) -> ControlFlow<()> {
        if let Some((read, reading)) = self.provisional.take() {
            let reading = self.during(line.prove(reading)).await?;
            self.take_outcome(line, &read, Ok(reading));
        }
        Continue(())
    }

    fn take_outcome(&mut self, line: &mut Line, read: &SentRead, outcome: Result<Reading, Failure>) {
        let Some(device) = self.devices.get_mut(&read.address) else { return };
        device.time_for_checks = line.time_for_checks(device.slave());
        if let Some(sweep) = device.take_wanted(read, outcome, Instant::now()) {
            self.meter.swept(sweep);
        }
    }

    async fn run_job(&mut self, line: &mut Line, job: QueuedJob) -> ControlFlow<()> {
        let driven = self.devices.values().map(|device| device.slave()).find(|slave| job.is_for(slave)).cloned();
        let read_only = self.publisher.directory().bus(&self.name).is_none_or(|bus| bus.settings.read_only);
        self.during(job.run(line, driven, read_only)).await
    }

    /// Goes on with messages and procedures while the line does `work`.
    async fn during<T>(&mut self, work: impl Future<Output = T>) -> ControlFlow<(), T> {
        let mut work = pin!(work);
        loop {
            if let Some(result) = self.wait_for_one(work.as_mut()).await? {
                return Continue(result);
            }
        }
    }

    async fn idle(&mut self, now: Instant) -> ControlFlow<()> {
        let is_active = self.snapshot.is_some()
            || !self.procedures.is_empty()
            || !self.removals.is_empty()
            || self.devices.values().any(|device| device.is_busy() || !device.is_complete());
        let limit = now + if is_active { TICK } else { LONGEST_SLEEP };
        let due = self.dispatch.next_due(&self.devices).filter(|_| self.stop.is_none());
        self.wait_for_one(sleep_until(due.map_or(limit, |due| due.min(limit)))).await?;
        Continue(())
    }

    /// Gives the result of `work`, or `None` after handling one thing that came first. Procedures go before the line,
    /// so that their next request is in the queue when the line is free. Breaks when a stop has run out of time.
    async fn wait_for_one<T>(&mut self, work: impl Future<Output = T>) -> ControlFlow<(), Option<T>> {
        let limit = self.stop.as_ref().map(|stop| stop.limit);
        tokio::select! {
            biased;
            Some((place, result)) = self.procedures.next() => self.procedure_ended(place, &result),
            Some(call) = self.new_calls.recv() => self.calls.push(call),
            result = work => return Continue(Some(result)),
            Some(message) = self.inbox.recv() => self.take_burst(message),
            () = async { sleep_until(limit.unwrap_or_else(Instant::now)).await }, if limit.is_some() => return Break(()),
        }
        Continue(None)
    }

    fn procedure_ended(&mut self, place: Place, result: &Result<(), Refusal>) {
        let now = Instant::now();
        if let Some(device) = self.devices.get_mut(&place.address) {
            device.procedure_ended(place.slot, result, now);
        }
        self.devices.values_mut().for_each(|device| device.note_progress(now));
        self.advance();
    }

    /// A burst of commands is taken whole, and merged, before anything is decided.
    fn take_burst(&mut self, first: Message) {
        self.take(first);
        for _ in 0..INBOX {
            let Ok(message) = self.inbox.try_recv() else { break };
            self.take(message);
        }
        self.advance();
    }

    fn take(&mut self, message: Message) {
        let now = Instant::now();
        match message {
            Message::Command(place, responder) => match self.devices.get_mut(&place.address) {
                Some(device) => device.accept(place.slot, responder, now),
                None => responder.refuse(StopCause::Reload.for_unwritten()),
            },
            Message::Refresh(place) => {
                if let Some(device) = self.devices.get_mut(&place.address) {
                    device.refresh(place.slot, now);
                }
            }
            Message::Job(job) if self.stop.is_some() => job.refuse(JobError::Stopped),
            Message::Job(job) => self.dispatch.jobs.push(job),
            Message::Snapshot(answer) => self.snapshot.get_or_insert(SnapshotRequest::new(now)).add(answer),
            Message::SetDevices(devices, _done) => self.set_devices(devices, now),
            Message::RemoveDevices(addresses, done) => {
                for (_, device) in self.devices.iter_mut().filter(|(address, _)| addresses.contains(address)) {
                    device.stop(StopCause::Reload);
                }
                self.removals.push((addresses, done));
            }
            Message::Stop(cause, done) => self.begin_stop(cause, done, now),
        }
    }

    fn set_devices(&mut self, devices: Vec<(Wiring, DeviceRecords)>, now: Instant) {
        for (wiring, records) in devices {
            let address = wiring.slave.address;
            match (self.devices.get_mut(&address), &self.stop) {
                (_, Some(_)) => {}
                (Some(device), None) => device.set_wiring(wiring),
                (None, None) => drop(self.devices.insert(address, Device::new(wiring, records, now).into())),
            }
        }
        // A unit that is ignored from now on gives its results before it is dropped.
        self.publish();
    }

    fn begin_stop(&mut self, cause: StopCause, done: Done, now: Instant) {
        let limit = match cause {
            StopCause::Shutdown => now + SHUTDOWN_LIMIT,
            StopCause::Reload => now + RELOAD_LIMIT,
        };
        let stop = self.stop.get_or_insert(Stop { cause, limit, waiters: Vec::new() });
        stop.limit = stop.limit.min(limit);
        stop.waiters.push(done);
        self.dispatch.jobs.refuse_all(&JobError::Stopped);
        self.devices.values_mut().for_each(|device| device.stop(stop.cause));
    }

    fn remove_stopped_devices(&mut self, line: &mut Line) {
        let now = Instant::now();
        let has_stopped = |address: &u8| self.devices.get(address).is_none_or(|device| device.has_stopped(now));
        let finished: Vec<_> =
            self.removals.extract_if(.., |(addresses, _)| addresses.iter().all(has_stopped)).collect();
        for address in finished.iter().flat_map(|(addresses, _)| addresses) {
            if let Some(mut device) = self.devices.remove(address) {
                device.give_up_commands();
                device.send_results();
                line.forget(*address);
                self.provisional.take_if(|(read, _)| read.address == *address);
            }
        }
    }

    /// Does all that needs no line.
    fn advance(&mut self) {
        let now = Instant::now();
        self.calls.drop_unreachable(&self.devices);
        for (&address, device) in &mut self.devices {
            for (slot, procedure) in device.advance(|slot| Link::new(address, slot, self.caller.clone()), now) {
                self.procedures.push(procedure.map(move |result| (Place { address, slot }, result)).boxed());
            }
            device.plan(&mut self.stagger, now);
        }
        let snapshot = self.snapshot.take_if(|request| request.advance(&mut self.devices, now));
        self.publish();
        if let Some(request) = snapshot {
            request.answer(&self.name, &self.devices, &self.publisher);
        }
    }

    /// Hands on what the devices have found. A unit's state goes before the results that it proves.
    fn publish(&mut self) {
        for (&address, device) in &mut self.devices {
            for update in device.take_updates() {
                self.publisher.update(&self.name, address, update);
            }
            device.send_results();
        }
        self.problems
            .report("verification", self.devices.values().filter_map(|device| device.misfit().cloned()).collect());
        let online = self.devices.values().filter(|device| device.liveness.is_online()).count();
        let started = self.devices.iter_mut().filter_map(|(address, device)| device.has_started().then_some(*address));
        let started = started.collect();
        if self.meter.update(self.devices.len(), online, started, Instant::now()) {
            self.publisher.watchers.tell(|changes| changes.buses = true);
        }
    }
}
