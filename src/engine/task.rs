//! The task that owns one bus.

use std::sync::Arc;

use tokio::{
    sync::{mpsc, oneshot},
    task::JoinSet,
};

use super::{BusHealth, BusSettings, DeviceSnapshot, Reply, board::Board};
use crate::{
    model::{Command, Reason, Refusal},
    store::Store,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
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
}

impl BusHandle {
    pub fn health(&self) -> BusHealth {
        BusHealth::default()
    }
}

pub(super) fn stopping() -> Refusal {
    Refusal::new(Reason::Shutdown, "the bridge is stopping: send the command again once it is back")
}

pub(super) fn spawn(_: BusSettings, _: &Arc<Board>, _: &Store, _: &mut JoinSet<()>) -> BusHandle {
    BusHandle { inbox: mpsc::channel(1).0 }
}
