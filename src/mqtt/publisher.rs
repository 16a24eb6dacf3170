//! Decides what goes to the broker next. A message is made only when there is room for it, so it is always the newest.

use std::{
    collections::{BTreeSet, VecDeque},
    sync::Arc,
    time::Duration,
};

use tokio::time::{Instant, sleep_until};

use super::{
    BRIDGE,
    bridge::UnitList,
    message::{Message, OFFLINE, ONLINE},
    mirror::Mirror,
    results::Results,
};
use crate::{
    engine::{Changes, Watcher},
    model::UnitId,
};

/// How many messages may await the broker's acknowledgement. A result never waits behind more.
pub(super) const WINDOW: usize = 64;
const HEALTH_INTERVAL: Duration = Duration::from_secs(30);
/// Units are found one after another, and their list is long.
const LIST_INTERVAL: Duration = Duration::from_secs(1);
/// For Home Assistant to load the stand-ins of what is being removed.
const REMOVAL_PAUSE: Duration = Duration::from_secs(3);
/// For Home Assistant to let go of what has been withdrawn: its entity ids, and its state topics, on which an empty
/// message would be an error.
const CLEARING_PAUSE: Duration = Duration::from_millis(400);

/// One step of a long errand, such as sending everything again.
enum Step {
    /// Waits until the broker has acknowledged all that was sent.
    Acknowledged,
    Pause(Duration),
    Until(Instant),
    Plan {
        birth: bool,
    },
    /// Sends everything once more, for the discovery that was held back.
    StartOver,
    Unit(UnitId),
    Online,
    Offline,
    PrepareRemoval(UnitId),
    Remove(UnitId),
    Removed {
        id: UnitId,
        birth: bool,
    },
    Withdraw(UnitId),
    Clear(UnitId),
}

pub(super) struct Publisher {
    mirror: Mirror,
    results: Arc<Results>,
    watcher: Watcher,
    /// Sent and not yet acknowledged, oldest first. Only results are kept.
    in_flight: VecDeque<Option<Message>>,
    changed: BTreeSet<UnitId>,
    steps: VecDeque<Step>,
    /// Changes and steps take turns, so that neither starves.
    steps_turn: bool,
    health_due: Instant,
    /// `None` while everything is being sent, which ends with the list.
    list_allowed: Option<Instant>,
    /// Until the bridge has said `online`: Home Assistant passes over an event of an unavailable entity.
    holds_results: bool,
    stopping: bool,
}

impl Publisher {
    pub fn new(mirror: Mirror, results: Arc<Results>, watcher: Watcher) -> Self {
        Self {
            mirror,
            results,
            watcher,
            in_flight: VecDeque::new(),
            changed: BTreeSet::new(),
            steps: VecDeque::new(),
            steps_turn: false,
            health_due: Instant::now(),
            list_allowed: None,
            holds_results: false,
            stopping: false,
        }
    }

    /// The health goes first. By the time it is acknowledged, the broker has replayed what it retains for us.
    pub fn connected(&mut self) {
        self.holds_results = true;
        self.start_over([Step::Acknowledged, Step::Plan { birth: false }].into());
    }

    pub fn disconnected(&mut self) {
        let unsent = self.mirror.out.drain(..).filter(|message| message.result_of.is_some());
        self.in_flight.drain(..).flatten().chain(unsent).rev().for_each(|result| self.results.put_back(result));
    }

    pub fn birth(&mut self) {
        if !self.stopping {
            self.start_over([Step::Plan { birth: true }].into());
        }
    }

    fn start_over(&mut self, steps: VecDeque<Step>) {
        self.mirror.start_over();
        self.health_due = Instant::now();
        self.list_allowed = None;
        self.steps = steps;
    }

    pub fn adopt(&mut self, list: &UnitList) {
        self.mirror.adopt(list);
    }

    /// Gives up sending everything again. Results and changes still go out, and then the last word.
    pub fn stop(&mut self, clear: bool) {
        (self.stopping, self.holds_results) = (true, false);
        self.steps.clear();
        if clear {
            let units = self.mirror.published().into_iter().filter(|id| **id != *BRIDGE);
            let ids: Vec<_> = units.chain([BRIDGE.into()]).collect();
            self.steps.extend(ids.iter().cloned().map(Step::Withdraw));
            self.steps.push_back(Step::Pause(CLEARING_PAUSE));
            self.steps.extend(ids.into_iter().map(Step::Clear));
        } else {
            self.steps.push_back(Step::Offline);
        }
    }

    /// A broker acknowledges messages in the order in which it got them.
    pub fn acknowledged(&mut self) {
        self.in_flight.pop_front();
    }

    /// Whether `stop` has been carried out. True only when `next` has nothing.
    pub fn has_stopped(&self) -> bool {
        self.stopping && self.steps.is_empty() && self.in_flight.is_empty()
    }

    /// The message to send now, if there is one and the window has room.
    pub fn next(&mut self) -> Option<Message> {
        while self.in_flight.len() < WINDOW {
            if let Some(message) = self.mirror.out.pop_front() {
                self.in_flight.push_back(message.result_of.is_some().then(|| message.clone()));
                return Some(message);
            }
            if !self.advance(Instant::now()) {
                break;
            }
        }
        None
    }

    /// Waits until `next` may have something that no acknowledgement would bring. Cancel-safe.
    pub async fn wait(&mut self) {
        if self.in_flight.len() >= WINDOW {
            return std::future::pending().await;
        }
        let pause = if let Some(Step::Until(end)) = self.steps.front() { Some(*end) } else { None };
        let due = [self.health_due(), self.list_due(), pause].into_iter().flatten().min();
        tokio::select! {
            changes = self.watcher.next() => self.note(changes),
            () = self.results.pushed() => {}
            () = sleep_until(due.unwrap_or_else(Instant::now)), if due.is_some() => {}
        }
    }

    fn health_due(&self) -> Option<Instant> {
        (!self.stopping).then_some(self.health_due)
    }

    fn list_due(&self) -> Option<Instant> {
        self.list_allowed.filter(|_| self.mirror.list_is_stale && !self.stopping)
    }

    fn note(&mut self, mut changes: Changes) {
        self.changed.append(&mut changes.units);
        if changes.buses {
            self.health_due = Instant::now();
        }
    }

    /// Does the most urgent piece of work, which need not give a message. False if there is none.
    fn advance(&mut self, now: Instant) -> bool {
        if self.changed.is_empty() {
            self.note(self.watcher.take());
        }
        if let Some(result) = (!self.holds_results).then(|| self.results.pop()).flatten() {
            if let Some(id) = &result.result_of {
                self.mirror.unit(id);
            }
            self.mirror.out.push_back(result);
        } else if self.health_due().is_some_and(|due| due <= now) {
            self.health_due = now + HEALTH_INTERVAL;
            self.mirror.health();
        } else if self.list_due().is_some_and(|due| due <= now) {
            self.list(now);
        } else {
            self.steps_turn = !self.steps_turn && !self.stopping;
            return (self.steps_turn && self.step(now)) || self.send_change() || self.step(now);
        }
        true
    }

    fn send_change(&mut self) -> bool {
        self.changed.pop_first().map(|id| self.mirror.unit(&id)).is_some()
    }

    fn list(&mut self, now: Instant) {
        self.list_allowed = Some(now + LIST_INTERVAL);
        self.mirror.list();
    }

    fn step(&mut self, now: Instant) -> bool {
        let is_ready = |step: &mut Step| match step {
            Step::Acknowledged => self.in_flight.is_empty(),
            Step::Until(end) => *end <= now,
            _ => true,
        };
        let Some(step) = self.steps.pop_front_if(is_ready) else { return false };
        match step {
            Step::Acknowledged | Step::Until(_) => {}
            Step::Pause(pause) => self.steps.push_front(Step::Until(now + pause)),
            Step::Plan { birth } => self.plan(birth),
            Step::StartOver => self.start_over([Step::Plan { birth: false }].into()),
            Step::Unit(id) => self.mirror.unit(&id),
            Step::Online => {
                self.holds_results = false;
                self.list(now);
                self.mirror.status(ONLINE);
            }
            Step::Offline => self.mirror.status(OFFLINE),
            Step::PrepareRemoval(id) => self.mirror.prepare_removal(&id),
            Step::Remove(id) => self.mirror.remove(&id),
            Step::Removed { id, birth } => self.mirror.removed(&id, birth),
            Step::Withdraw(id) => self.mirror.withdraw(&id),
            Step::Clear(id) => self.mirror.clear(&id),
        }
        true
    }

    /// The bridge says `online` only once every availability that an earlier run left behind has been replaced.
    fn plan(&mut self, birth: bool) {
        self.mirror.bridge();
        self.steps.extend(self.mirror.ids().into_iter().map(Step::Unit));
        let removals = self.mirror.removals(birth);
        self.steps.extend(removals.iter().cloned().map(Step::PrepareRemoval));
        self.steps.push_back(Step::Online);
        if !removals.is_empty() {
            self.steps.extend([Step::Acknowledged, Step::Pause(REMOVAL_PAUSE)]);
            self.steps.extend(removals.iter().cloned().map(Step::Remove));
            self.steps.push_back(Step::Acknowledged);
            self.steps.extend(removals.into_iter().map(|id| Step::Removed { id, birth }));
        }
        if self.mirror.awaits_removal {
            self.steps.extend([Step::Pause(CLEARING_PAUSE), Step::StartOver]);
        }
    }
}
