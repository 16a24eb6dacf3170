//! One slot of a device: what it needs read, and what is shown of it.

use std::sync::Arc;

use tokio::time::Instant;

use super::{
    commands::CommandQueue,
    describe::Description,
    origins::{RecentWrites, StateChange},
};
use crate::{
    bus::Span,
    driver::{Cadence, Inspection, Need, Presence, Profile, Registers, View},
    model::{Identity, Reason, Refusal, State},
};

pub(super) fn offline() -> Refusal {
    Refusal::new(Reason::Offline, "the unit is offline: check its power and wiring, and send the command again")
}

/// Whether one of `needs` has an address that `read` has `changed`.
pub(super) fn any_changed(needs: &[Need], read: Span, changed: &[u16]) -> bool {
    let has_changed = |span: Span| changed.iter().any(|address| span.addresses().contains(address));
    needs.iter().any(|need| need.span.overlaps(read) && has_changed(need.span))
}

/// What a bus knows of a unit. `UnitView` explains the fields.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct UnitStatus {
    pub online: bool,
    pub description: Option<Arc<Description>>,
    pub state: Option<Arc<State>>,
    pub refreshes: u64,
}

/// A unit's new status, on its way to the publisher.
pub(super) struct UnitUpdate {
    pub slot: usize,
    pub status: UnitStatus,
    pub changes: Vec<StateChange>,
}

/// Reads that someone has asked for. They do not hold up the unit's state.
struct RequestedRead {
    spans: Vec<Span>,
    since: Instant,
    is_refresh: bool,
}

/// Which registers a unit needs, and which of them have not been read since it appeared.
#[derive(Default)]
struct Needs {
    all: Vec<Need>,
    /// Since when the unit has not been absent. Older readings are not its own.
    present_since: Option<Instant>,
    /// What must be read before anything more is shown, and from when a reading counts.
    unread: Vec<(Span, Option<Instant>)>,
    /// What is needed only once counts from before a short outage, until the unit has been shown again. It is read
    /// anew with the unit's next change.
    trusts_earlier: bool,
}

impl Needs {
    /// True if they are other ones than before.
    fn replace(&mut self, wanted: impl Iterator<Item = Need>, is_absent: bool, at: Instant) -> bool {
        let mut all = Vec::<Need>::new();
        for need in wanted {
            if !all.iter().any(|known| known.cadence == need.cadence && known.span.covers(need.span)) {
                all.push(need);
            }
        }
        all.shrink_to_fit();
        self.present_since = if is_absent { None } else { self.present_since.or(Some(at)) };
        let counts_from = |need: &Need| match need.cadence {
            Cadence::Since(since) => self.present_since.max(Some(since)),
            Cadence::Once if self.trusts_earlier => None,
            _ => self.present_since,
        };
        self.unread = all.iter().map(|need| (need.span, counts_from(need))).collect();
        std::mem::replace(&mut self.all, all) != self.all
    }

    /// Whether none of what is read in every sweep has a value.
    fn are_unreadable(&self, registers: &Registers) -> bool {
        let swept = || self.all.iter().filter(|need| need.cadence == Cadence::Sweep).map(|need| need.span);
        let has_value = |span: Span| span.addresses().any(|address| registers.value(span.table, address).is_some());
        swept().next().is_some() && !swept().any(has_value)
    }
}

pub(super) struct Unit {
    pub slot: usize,
    pub commands: CommandQueue,
    pub recent_writes: RecentWrites,
    /// From then on the driver is to be asked for a follow-up.
    pub follow_up_at: Option<Instant>,
    /// No follow-up starts before then, so that one that keeps failing cannot fill the line.
    pub no_follow_up_before: Option<Instant>,
    needs: Needs,
    requested: Option<RequestedRead>,
    /// What the driver has found, until it has been decoded into `status`. Boxed, as it is large and seldom there.
    undecoded: Option<Box<Presence>>,
    /// What `status` was decoded with.
    profile: Option<Arc<Profile>>,
    status: UnitStatus,
    /// `Some` while `status` has not been published.
    unpublished: Option<Vec<StateChange>>,
}

impl Unit {
    pub fn new(slot: usize) -> Self {
        Self {
            slot,
            commands: CommandQueue::default(),
            recent_writes: RecentWrites::default(),
            follow_up_at: None,
            no_follow_up_before: None,
            needs: Needs::default(),
            requested: None,
            undecoded: None,
            profile: None,
            status: UnitStatus::default(),
            unpublished: None,
        }
    }

    pub fn status(&self) -> &UnitStatus {
        &self.status
    }

    pub fn needs(&self) -> &[Need] {
        &self.needs.all
    }

    /// Whether the addresses that `read` has `changed` concern it.
    pub fn depends_on(&self, read: Span, changed: &[u16]) -> bool {
        !changed.is_empty() && (!self.commands.is_idle() || any_changed(self.needs(), read, changed))
    }

    /// Takes in what the driver saw after the reading that began `at`. True if the needs are other than before.
    pub fn take_inspection(&mut self, Inspection { presence, needs }: Inspection, at: Instant) -> bool {
        let of_points = match &presence {
            Presence::Present(profile, _) => Some(profile.needs(self.slot)),
            Presence::Absent | Presence::Arriving => None,
        };
        let wanted = needs.into_iter().chain(of_points.into_iter().flatten());
        let has_new_needs = self.needs.replace(wanted, matches!(presence, Presence::Absent), at);
        self.undecoded = Some(presence.into());
        self.follow_up_at = Some(self.no_follow_up_before.map_or(at, |earliest| earliest.max(at)));
        has_new_needs
    }

    /// For a unit whose device has gone offline: whatever comes back may be another.
    pub fn lose(&mut self) {
        self.undecoded = Some(Presence::Absent.into());
        self.needs.present_since = None;
        self.needs.unread.clear();
        self.end_requested_read();
    }

    /// For a unit whose device is back after a short outage. Gives what need not be read again before it is shown.
    pub fn keep_capabilities(&mut self) -> impl Iterator<Item = Span> {
        self.needs.trusts_earlier = true;
        self.needs.all.iter().filter(|need| need.cadence == Cadence::Once).map(|need| need.span)
    }

    /// Reads `spans` once more. A refresh that is under way serves for a second one too.
    pub fn request_read(&mut self, spans: impl IntoIterator<Item = Span>, is_refresh: bool, now: Instant) {
        let requested = self.requested.get_or_insert(RequestedRead { spans: Vec::new(), since: now, is_refresh });
        requested.is_refresh |= is_refresh;
        for span in spans {
            if !requested.spans.contains(&span) {
                requested.spans.push(span);
            }
        }
    }

    /// Whether all that is wanted once has been read.
    pub fn is_complete(&self) -> bool {
        self.needs.unread.is_empty() && self.requested.is_none()
    }

    /// Whether it has still to be looked for, in a slot where nothing is known to be.
    pub fn is_sought(&self) -> bool {
        let Needs { all, present_since, unread, .. } = &self.needs;
        !unread.is_empty() && present_since.is_none() && all.iter().all(|need| need.cadence == Cadence::Background)
    }

    /// What is to be read once, and from when a reading counts.
    pub fn wanted_once(&self) -> impl Iterator<Item = (Span, Option<Instant>)> {
        let requested = self.requested.iter().flat_map(|read| read.spans.iter().map(|span| (*span, Some(read.since))));
        self.needs.unread.iter().copied().chain(requested)
    }

    /// Every address that may be read for its sake.
    pub fn wanted_at_all(&self) -> impl Iterator<Item = Span> {
        let needs = self.needs().iter().map(|need| need.span);
        needs.chain(self.wanted_once().map(|(span, _)| span)).chain(self.commands.spans())
    }

    /// Brings the status up to date, once all that it needs has been read.
    pub fn update(
        &mut self,
        registers: &Registers,
        describe: impl FnOnce(&Arc<Profile>, &Identity) -> Arc<Description>,
    ) {
        if !self.needs.unread.is_empty() {
            self.needs.unread.retain(|(span, since)| !registers.is_tried(*span, *since));
            self.needs.unread.shrink_to_fit();
        }
        let is_read = self.needs.unread.is_empty();
        self.needs.trusts_earlier &= !is_read;
        let presence = self.undecoded.take_if(|presence| is_read || !matches!(**presence, Presence::Present(..)));
        match presence.map(|presence| *presence) {
            Some(Presence::Present(profile, identity)) if !self.needs.are_unreadable(registers) => {
                self.decode(&profile, registers);
                self.set_description(describe(&profile, &identity));
                self.profile = Some(profile);
            }
            Some(_) => self.go_offline(),
            None => {}
        }
        if let Some(RequestedRead { spans, since, .. }) = &mut self.requested {
            spans.retain(|span| !registers.is_tried(*span, Some(*since)));
            if spans.is_empty() && is_read {
                self.end_requested_read();
            }
        }
    }

    /// Its profile while it is online, even if a change is still being read.
    pub fn profile(&self) -> Option<&Arc<Profile>> {
        self.profile.as_ref().filter(|_| self.status.online)
    }

    /// Whether it is online, and its state is what the registers say.
    pub fn is_up_to_date(&self) -> bool {
        self.status.online && self.undecoded.is_none()
    }

    /// Has the status published again, if it has one, changed or not.
    pub fn republish(&mut self) {
        if self.status.description.is_some() {
            self.mark_changed();
        }
    }

    /// The status, with what is `pending` now, if that has not been published.
    pub fn take_update(&mut self) -> Option<UnitUpdate> {
        if let Some(state) = self.status.state.as_ref().filter(|_| !self.commands.is_idle()) {
            let pending = self.commands.pending(state);
            if pending != state.pending {
                self.status.state = Some(Arc::new(State { values: state.values.clone(), pending }));
                self.mark_changed();
            }
        }
        let changes = self.unpublished.take()?;
        Some(UnitUpdate { slot: self.slot, status: self.status.clone(), changes })
    }

    /// Call it after `take_update`: the state that shows a change goes before its result.
    pub fn send_results(&mut self) {
        if let Some(state) = self.status.state.as_ref().filter(|_| !self.commands.is_idle()) {
            self.commands.report(state);
        }
    }

    fn decode(&mut self, profile: &Profile, registers: &Registers) {
        if !std::mem::replace(&mut self.status.online, true) {
            self.recent_writes.outage_ended(Instant::now());
            self.mark_changed();
        }
        let mut state = profile.decode(View { registers, slot: self.slot });
        let changes = match &self.status.state {
            Some(old) if old.values == state.values => return,
            Some(old) => self.recent_writes.explain(profile, old, &state, Instant::now()),
            None => Vec::new(),
        };
        state.pending = self.commands.pending(&state);
        self.status.state = Some(Arc::new(state));
        self.mark_changed().extend(changes);
    }

    fn set_description(&mut self, description: Arc<Description>) {
        if self.status.description.as_ref() != Some(&description) {
            self.status.description = Some(description);
            self.mark_changed();
        }
    }

    fn go_offline(&mut self) {
        if std::mem::replace(&mut self.status.online, false) {
            self.recent_writes.outage_began(Instant::now());
            self.mark_changed();
            self.commands.fail_waiting(&offline());
            let message = "the unit went offline before the command could be confirmed: check its power and wiring";
            self.commands.fail_awaiting(&Refusal::new(Reason::Timeout, message));
        }
    }

    fn end_requested_read(&mut self) {
        if self.requested.take().is_some_and(|read| read.is_refresh) {
            self.status.refreshes += 1;
            self.mark_changed();
        }
    }

    fn mark_changed(&mut self) -> &mut Vec<StateChange> {
        self.unpublished.get_or_insert_default()
    }
}
