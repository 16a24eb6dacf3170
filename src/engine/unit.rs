//! One slot of a device: what it needs read, and what is shown of it.

use std::sync::Arc;

use tokio::time::Instant;

use super::{Configured, UnitView, board::Board, commands::Desk};
use crate::{
    bus::Span,
    driver::{Cadence, Content, Need, Presence, Profile, Registers, Sighting, View},
    model::{Identity, Reason, Refusal, State, UnitInfo},
};

pub(super) fn offline() -> Refusal {
    Refusal::new(Reason::Offline, "the unit is offline: check its power and wiring, and send the command again")
}

/// Reads that someone has asked for. They do not hold up the unit's state.
struct Errand {
    spans: Vec<Span>,
    since: Instant,
    is_refresh: bool,
}

pub(super) struct Unit {
    pub slot: usize,
    pub desk: Desk,
    /// As last posted.
    pub view: UnitView,
    /// The driver may have a chore for it from then on.
    pub chore_at: Option<Instant>,
    /// No chore starts before then, so that one that keeps failing cannot fill the line.
    pub chore_rest: Option<Instant>,
    needs: Vec<Need>,
    presence: Presence,
    /// Since when it has not been absent. Older readings are not its own.
    present_since: Option<Instant>,
    /// Needs that must be read before anything more is shown, and from when a reading counts.
    lacking: Vec<(Span, Option<Instant>)>,
    errand: Option<Errand>,
    /// What `view` was made from.
    shown: Option<(Arc<Profile>, Identity)>,
    /// Its registers have changed since they were decoded.
    outdated: bool,
}

impl Unit {
    pub fn new(slot: usize, configured: Configured) -> Self {
        Self {
            slot,
            desk: Desk::default(),
            view: UnitView::unread(configured),
            chore_at: None,
            chore_rest: None,
            needs: Vec::new(),
            presence: Presence::Absent,
            present_since: None,
            lacking: Vec::new(),
            errand: None,
            shown: None,
            outdated: false,
        }
    }

    pub fn needs(&self) -> &[Need] {
        &self.needs
    }

    pub fn depends_on(&self, read: Span, changed: &[u16]) -> bool {
        let is_hit =
            |span: Span| span.overlaps(read) && changed.iter().any(|address| span.addresses().contains(address));
        !changed.is_empty() && (!self.desk.is_idle() || self.needs.iter().any(|need| is_hit(need.span)))
    }

    /// Takes in what the driver saw after the reading that began `at`. True if the needs are other than before.
    pub fn sight(&mut self, sighting: Sighting, at: Instant) -> bool {
        let Sighting { presence, needs: own } = sighting;
        let mut needs = Vec::new();
        let of_points =
            if let Presence::Present(profile, _) = &presence { Some(profile.needs(self.slot)) } else { None };
        for need in own.into_iter().chain(of_points.into_iter().flatten()) {
            if !needs.iter().any(|known: &Need| known.cadence == need.cadence && known.span.covers(need.span)) {
                needs.push(need);
            }
        }
        needs.shrink_to_fit();
        self.present_since = if let Presence::Absent = presence { None } else { self.present_since.or(Some(at)) };
        let counts_from = |need: &Need| match need.cadence {
            Cadence::Since(since) => self.present_since.max(Some(since)),
            _ => self.present_since,
        };
        self.lacking = needs.iter().map(|need| (need.span, counts_from(need))).collect();
        (self.presence, self.outdated) = (presence, true);
        self.chore_at = Some(self.chore_rest.map_or(at, |rest| rest.max(at)));
        std::mem::replace(&mut self.needs, needs) != self.needs
    }

    /// For a unit whose device has gone offline: whatever comes back may be another.
    pub fn lose(&mut self, board: &Board) {
        (self.presence, self.present_since, self.outdated) = (Presence::Absent, None, true);
        self.lacking.clear();
        self.end_errand(board);
    }

    /// Reads `spans` once more. A refresh that is under way serves for a second one too.
    pub fn send_on_errand(&mut self, spans: impl IntoIterator<Item = Span>, is_refresh: bool, now: Instant) {
        let errand = self.errand.get_or_insert(Errand { spans: Vec::new(), since: now, is_refresh });
        errand.is_refresh |= is_refresh;
        for span in spans {
            if !errand.spans.contains(&span) {
                errand.spans.push(span);
            }
        }
    }

    pub fn is_settled(&self) -> bool {
        self.lacking.is_empty() && self.errand.is_none()
    }

    /// What is to be read once, and from when a reading counts.
    pub fn wanted_once(&self) -> impl Iterator<Item = (Span, Option<Instant>)> {
        let errand = self.errand.iter().flat_map(|errand| errand.spans.iter().map(|span| (*span, Some(errand.since))));
        self.lacking.iter().copied().chain(errand)
    }

    /// Every address that may be read for its sake.
    pub fn wanted_at_all(&self) -> impl Iterator<Item = Span> {
        let needs = self.needs.iter().map(|need| need.span);
        needs.chain(self.wanted_once().map(|(span, _)| span)).chain(self.desk.spans())
    }

    /// Decodes and posts what has changed, once nothing is lacking.
    pub fn show(
        &mut self,
        registers: &Registers,
        board: &Board,
        describe: impl FnOnce(&Arc<Profile>, &Identity) -> UnitInfo,
    ) {
        if !self.lacking.is_empty() {
            self.lacking.retain(|(span, since)| !registers.is_tried(*span, *since));
            self.lacking.shrink_to_fit();
        }
        if self.outdated {
            match self.presence.clone() {
                Presence::Present(profile, identity) if self.lacking.is_empty() => {
                    self.decode(profile, identity, registers, board, describe);
                }
                Presence::Present(..) => {}
                Presence::Absent | Presence::Arriving => self.go_offline(board),
            }
        }
        if let Some(Errand { spans, since, .. }) = &mut self.errand {
            spans.retain(|span| !registers.is_tried(*span, Some(*since)));
            if spans.is_empty() && self.lacking.is_empty() {
                self.end_errand(board);
            }
        }
    }

    /// Its profile, while its state is what the registers say.
    pub fn current_profile(&self) -> Option<&Arc<Profile>> {
        self.shown.as_ref().filter(|_| self.view.online && !self.outdated).map(|(profile, _)| profile)
    }

    /// Its profile while it is online, even if a change is still being read.
    pub fn profile(&self) -> Option<&Arc<Profile>> {
        self.shown.as_ref().filter(|_| self.view.online).map(|(profile, _)| profile)
    }

    /// Posts what is pending, and then sends the results that are in.
    pub fn report(&mut self, board: &Board) {
        let Some(state) = self.view.state.clone() else { return };
        let pending = self.desk.pending(&state);
        if pending != state.pending {
            self.view.state = Some(Arc::new(State { values: state.values.clone(), pending }));
            board.post(self.view.clone());
        }
        self.desk.report(&self.view.id, &state);
    }

    fn decode(
        &mut self,
        profile: Arc<Profile>,
        identity: Identity,
        registers: &Registers,
        board: &Board,
        describe: impl FnOnce(&Arc<Profile>, &Identity) -> UnitInfo,
    ) {
        if self.is_unreadable(registers) {
            return self.go_offline(board);
        }
        self.outdated = false;
        let mut changed = !std::mem::replace(&mut self.view.online, true);
        let mut state = profile.decode(View { registers, slot: self.slot });
        if self.view.state.as_ref().is_none_or(|shown| shown.values != state.values) {
            state.pending = self.desk.pending(&state);
            state.values.shrink_to_fit();
            (self.view.state, changed) = (Some(Arc::new(state)), true);
        }
        if self.shown.as_ref().is_none_or(|(shown, known)| !Arc::ptr_eq(shown, &profile) || *known != identity) {
            let info = describe(&profile, &identity);
            if self.view.info.as_deref() != Some(&info) {
                (self.view.info, changed) = (Some(Arc::new(info)), true);
            }
            self.shown = Some((profile, identity));
        }
        if changed {
            board.post(self.view.clone());
        }
    }

    /// Whether none of what is read in every sweep has a value.
    fn is_unreadable(&self, registers: &Registers) -> bool {
        let swept = || self.needs.iter().filter(|need| need.cadence == Cadence::Sweep).map(|need| need.span);
        let has_value = |span: Span| {
            span.addresses().any(|at| matches!(registers.content(span.table, at), Some(Content::Value(_))))
        };
        swept().next().is_some() && !swept().any(has_value)
    }

    fn go_offline(&mut self, board: &Board) {
        self.outdated = false;
        if std::mem::replace(&mut self.view.online, false) {
            board.post(self.view.clone());
            self.desk.fail_waiting(&offline());
            let message = "the unit went offline before the command could be confirmed: check its power and wiring";
            self.desk.fail_watched(&Refusal::new(Reason::Timeout, message));
            self.report(board);
        }
    }

    fn end_errand(&mut self, board: &Board) {
        if self.errand.take().is_some_and(|errand| errand.is_refresh) {
            self.view.refreshes += 1;
            board.post(self.view.clone());
        }
    }
}
