//! `<group>/state` and `<group>/availability`.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    sync::Arc,
    time::Duration,
};

use tokio::time::Instant;

use super::message::{Message, OFFLINE, ONLINE};
use crate::{
    engine::UnitView,
    homeassistant::{Discovery, ROOM_TEMPERATURE},
    model::{Change, ROOM_TARGET, Role, State, UnitId, UnitInfo, Value},
    topics::Topics,
};

/// The least time between two looks at the groups. A look costs as much as a group is large, and a command for a group
/// changes one member after another.
const INTERVAL: Duration = Duration::from_millis(500);

/// What has been sent of a group.
#[derive(Default)]
struct Sent {
    state: Option<State>,
    online: Option<bool>,
    /// The members' descriptions, and the discovery message that was made from them.
    infos: Vec<Option<Arc<UnitInfo>>>,
    discovery: Vec<u8>,
}

#[derive(Default)]
pub(super) struct GroupTopics {
    sent: HashMap<UnitId, Sent>,
    /// The groups that may have changed, or left.
    stale: BTreeSet<UnitId>,
    last_look: Option<Instant>,
}

impl GroupTopics {
    pub fn member_changed(&mut self, member: &UnitView) {
        self.stale.extend(member.configured.unit().groups.iter().map(|group| UnitId::from(group.as_str())));
    }

    /// Makes the `present` groups due at once, and those that were there before.
    pub fn all_changed(&mut self, present: Vec<UnitId>) {
        self.stale.extend(self.sent.keys().cloned().chain(present));
        self.last_look = None;
    }

    /// When `take_due` will have something.
    pub fn due(&self, now: Instant) -> Option<Instant> {
        (!self.stale.is_empty()).then(|| self.last_look.map_or(now, |last| last + INTERVAL))
    }

    pub fn take_due(&mut self, now: Instant) -> BTreeSet<UnitId> {
        if self.due(now).is_none_or(|due| now < due) {
            return BTreeSet::new();
        }
        self.last_look = Some(now);
        std::mem::take(&mut self.stale)
    }

    pub fn was_sent(&self, id: &str) -> bool {
        self.sent.contains_key(id)
    }

    pub fn forget(&mut self, id: &str) {
        self.sent.remove(id);
    }

    pub fn forget_all(&mut self) {
        self.sent.clear();
    }

    /// Whether the members make for another discovery message than when this was last asked.
    pub fn has_new_discovery(
        &mut self,
        id: &UnitId,
        members: &[UnitView],
        discovery: impl FnOnce() -> Option<Discovery>,
    ) -> bool {
        let sent = self.sent.entry(id.clone()).or_default();
        let address = |info: &Option<Arc<UnitInfo>>| info.as_ref().map(Arc::as_ptr);
        if sent.infos.iter().map(address).eq(members.iter().map(|member| address(&member.info))) {
            return false;
        }
        sent.infos = members.iter().map(|member| member.info.clone()).collect();
        let new = discovery().and_then(|discovery| serde_json::to_vec(&discovery).ok()).unwrap_or_default();
        std::mem::replace(&mut sent.discovery, new) != sent.discovery
    }

    /// The messages for what has changed, or with `again` for everything. A group is online while a member is.
    pub fn update(&mut self, topics: &Topics, id: &UnitId, members: &[UnitView], again: bool) -> Vec<Message> {
        let sent = self.sent.entry(id.clone()).or_default();
        let mut messages = Vec::new();
        let state = common_state(members);
        if let Some(state) = state.as_ref().filter(|_| again || state != sent.state) {
            messages.push(Message::json(topics.state(id), state));
        }
        let online = members.iter().any(|member| member.online);
        if again || sent.online != Some(online) {
            messages.push(Message::text(topics.availability(id), if online { ONLINE } else { OFFLINE }));
        }
        sent.state = state;
        sent.online = Some(online);
        messages
    }
}

/// What the members say of one key.
#[derive(Default)]
enum Agreement {
    #[default]
    Unheard,
    On(Value),
    Broken,
}

impl Agreement {
    fn hear(&mut self, value: &Value) {
        match self {
            Self::Unheard => *self = Self::On(value.clone()),
            Self::On(agreed) if agreed != value => *self = Self::Broken,
            Self::On(_) | Self::Broken => {}
        }
    }

    fn value(self) -> Value {
        if let Self::On(value) = self { value } else { Value::Null }
    }
}

/// Every key of any member, with a value where the online members that have the key agree. `None` until one is read.
fn common_state(members: &[UnitView]) -> Option<State> {
    let read = || members.iter().filter_map(|member| Some((member, member.state.as_deref()?)));
    read().next()?;
    let has_rules = members.iter().any(|member| member.configured.unit().rules.is_some());
    let mut agreements: BTreeMap<&'static str, Agreement> = BTreeMap::new();
    for (member, state) in read() {
        let of_room = if has_rules { room_values(member, state) } else { Vec::new() };
        for (key, value) in state.values.iter().chain(of_room.iter().map(|(key, value)| (*key, value))) {
            let agreement = agreements.entry(key).or_default();
            if member.online {
                agreement.hear(value);
            }
        }
    }
    let online: Vec<_> = read().filter(|(member, _)| member.online).map(|(_, state)| state).collect();
    let values = agreements.into_iter().map(|(key, agreement)| (key, agreement.value())).collect();
    Some(State { values, pending: common_pending(&online) })
}

/// What the member's own card shows: its room's values where it has them, and otherwise the unit's.
fn room_values(member: &UnitView, state: &State) -> Vec<(&'static str, Value)> {
    let room = member.room.as_deref();
    let sources = [
        (ROOM_TEMPERATURE, room.and_then(|room| room.temperature), Role::CurrentTemperature),
        (ROOM_TARGET, room.and_then(|room| room.room_target), Role::TargetTemperature),
    ];
    let own = |role| Some(state.get(member.info.as_ref()?.role(role)?.key).clone());
    sources
        .into_iter()
        .filter_map(|(key, of_room, role)| Some((key, of_room.map(Value::from).or_else(|| own(role))?)))
        .collect()
}

/// The changes after which the members will agree.
fn common_pending(states: &[&State]) -> Vec<Change> {
    let keys: BTreeSet<_> = states.iter().flat_map(|state| &state.pending).map(|change| change.key).collect();
    let agreed = |key: &'static str| {
        let mut agreement = Agreement::default();
        for state in states {
            let pending = state.pending.iter().find(|change| change.key == key).map(|change| &change.value);
            if let Some(value) = pending.or_else(|| state.values.get(key)) {
                agreement.hear(value);
            }
        }
        Change::new(key, agreement.value())
    };
    keys.into_iter().map(agreed).filter(|change| !change.value.is_null()).collect()
}
