//! The engine as the rest of the program sees it.

use std::{collections::BTreeMap, sync::Arc};

use futures_util::future::join_all;
use parking_lot::Mutex;
use tokio::{
    sync::{mpsc, oneshot},
    task::JoinSet,
    time::Instant,
};

use super::{
    BusHealth, BusSettings, Configured, DeviceSnapshot, Reply, UnitView, Watcher,
    board::Board,
    group,
    task::{self, BusHandle, Message, Place},
};
use crate::{
    model::{Command, Reason, Refusal, Report, UnitId, UnitReport},
    store::Store,
};

/// The group of every unit.
const ALL: &str = "all";

struct Member {
    bus: usize,
    place: Place,
    is_gateway: bool,
    configured: Configured,
}

struct Shared {
    board: Arc<Board>,
    buses: Vec<BusHandle>,
    /// Every unit that the config allows for, found or not.
    members: BTreeMap<UnitId, Member>,
    groups: BTreeMap<UnitId, Vec<UnitId>>,
    observers: Mutex<Vec<Reply>>,
}

/// A cheap handle to the running buses.
#[derive(Clone)]
pub struct Engine(Arc<Shared>);

impl Engine {
    /// Starts one task per bus. They end only after `shutdown`, or by a panic; dropping the set aborts them.
    pub fn start(settings: Vec<BusSettings>, store: &Store) -> (Self, JoinSet<()>) {
        let (board, mut buses, mut tasks) = (Arc::new(Board::default()), Vec::new(), JoinSet::new());
        let (mut members, mut groups) = (BTreeMap::new(), BTreeMap::<UnitId, Vec<UnitId>>::new());
        for (bus, mut settings) in settings.into_iter().enumerate() {
            let in_use = settings.devices.drain(..).filter(|device| device.units.iter().any(|unit| !unit.ignore));
            let devices: Vec<_> = in_use.map(Arc::new).collect();
            for (device, settings) in devices.iter().enumerate() {
                for (slot, configured) in Configured::slots(settings).enumerate() {
                    let unit = configured.unit();
                    if unit.ignore {
                        continue;
                    }
                    for group in &unit.groups {
                        groups.entry(group.as_str().into()).or_default().push(unit.id.clone());
                    }
                    if unit.expected {
                        board.post(UnitView::unread(configured.clone()));
                    }
                    let is_gateway = slot == 0 && settings.vendor.gateway.is_some();
                    members
                        .insert(unit.id.clone(), Member { bus, place: Place { device, slot }, is_gateway, configured });
                }
            }
            buses.push(task::spawn(&settings, devices, &board, store, &mut tasks));
        }
        (Self(Arc::new(Shared { board, buses, members, groups, observers: Mutex::default() })), tasks)
    }

    /// Reports what changes from now on.
    pub fn watch(&self) -> Watcher {
        self.0.board.watch()
    }

    pub fn unit(&self, id: &str) -> Option<UnitView> {
        self.0.board.unit(id)
    }

    /// The units that have been found or are expected, by id.
    pub fn units(&self) -> Vec<UnitView> {
        self.0.board.units()
    }

    /// The config's groups, without `all`.
    pub fn groups(&self) -> Vec<UnitId> {
        self.0.groups.keys().cloned().collect()
    }

    pub fn is_group(&self, id: &str) -> bool {
        id == ALL || self.0.groups.contains_key(id)
    }

    /// Lists a unit that an earlier run found, as offline until it is found again. False if it has left the config.
    pub fn expect(&self, id: &str) -> bool {
        let member = self.0.members.get(id);
        if let (Some(member), None) = (member, self.unit(id)) {
            self.0.board.post(UnitView::unread(member.configured.clone()));
        }
        member.is_some()
    }

    pub fn health(&self) -> Vec<BusHealth> {
        self.0.buses.iter().map(BusHandle::health).collect()
    }

    /// Shows `observer` the result of every later command, whoever sent it.
    pub fn observe(&self, observer: Reply) {
        self.0.observers.lock().push(observer);
    }

    /// Takes a message for a unit, a group or `all`. `reply` gets exactly one result whose target is `target`, after
    /// those of a group's members. The state that shows a change is posted before its result. This waits only until
    /// the buses have the message.
    pub async fn submit(&self, target: &str, command: Command, reply: Reply) {
        let observers = self.0.observers.lock().clone();
        let reply: Reply = Arc::new(move |report| {
            observers.iter().for_each(|observer| observer(report.clone()));
            reply(report);
        });
        match self.0.groups.get(target) {
            Some(members) => self.submit_to_group(target, members.iter(), command, reply).await,
            None if target == ALL => self.submit_to_group(target, self.0.members.keys(), command, reply).await,
            None => self.submit_to_unit(target, command, reply).await,
        }
    }

    /// Reads a unit now; its `refreshes` then count up. False for a unit that is not listed.
    pub async fn refresh(&self, id: &str) -> bool {
        match self.route(id) {
            Some((bus, place)) => bus.send(Message::Refresh(place)).await.is_ok(),
            None => false,
        }
    }

    /// Waits until each device has been read whole, with what only a dump needs, or has been found offline.
    pub async fn snapshot(&self) -> Vec<DeviceSnapshot> {
        self.ask_every_bus(Message::Snapshot).await.into_iter().flatten().collect()
    }

    /// Lets the write procedures in hand finish, and answers every open command. Takes three seconds at most.
    pub async fn shutdown(&self) {
        self.ask_every_bus(Message::Shutdown).await;
    }

    async fn ask_every_bus<T>(&self, message: fn(oneshot::Sender<T>) -> Message) -> Vec<T> {
        let answers = self.0.buses.iter().map(|bus| async move {
            let (answer, answered) = oneshot::channel();
            bus.inbox.send(message(answer)).await.ok()?;
            answered.await.ok()
        });
        join_all(answers).await.into_iter().flatten().collect()
    }

    fn route(&self, id: &str) -> Option<(&mpsc::Sender<Message>, Place)> {
        let member = self.0.members.get(id).filter(|_| self.unit(id).is_some())?;
        Some((&self.0.buses.get(member.bus)?.inbox, member.place))
    }

    async fn submit_to_unit(&self, id: &str, mut command: Command, reply: Reply) {
        let refusal = match (command.refusal.take(), self.route(id)) {
            (Some(refusal), _) => refusal,
            (None, None) => Refusal::new(Reason::UnknownUnit, "no unit or group has this id: see the list of units"),
            (None, Some((bus, place))) => match bus.reserve().await {
                Ok(permit) => return permit.send(Message::Command(place, command, reply)),
                Err(_) => task::stopping(),
            },
        };
        reply(Report::Unit(UnitReport::refused(id.into(), command, refusal)));
    }

    async fn submit_to_group(
        &self,
        name: &str,
        ids: impl Iterator<Item = &UnitId>,
        mut command: Command,
        reply: Reply,
    ) {
        let is_member = |id: &&UnitId| {
            let is_gateway = self.0.members.get(*id).is_some_and(|member| member.is_gateway);
            // What an unread unit can do is unknown, so it is named as offline rather than passed over in silence.
            let is_concerned = |view: UnitView| view.info.is_none_or(|info| group::concerns(&command, &info));
            !is_gateway && self.unit(id).is_some_and(is_concerned)
        };
        let members: Vec<_> = ids.filter(is_member).collect();
        let nobody = || Refusal::new(Reason::UnknownPoint, "no unit of this group has all of these points");
        if let Some(refusal) = command.refusal.take().or_else(|| members.is_empty().then(nobody)) {
            return reply(Report::Group(group::summary(name.into(), command, refusal.into(), Instant::now())));
        }
        let collector = group::collector(name.into(), command.clone(), members.len(), reply);
        for id in members {
            self.submit_to_unit(id, command.clone(), Arc::clone(&collector)).await;
        }
    }
}
