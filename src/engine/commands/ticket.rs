//! One message, until its result is in.

use serde_json::Map;
use tokio::time::Instant;

use super::intake::Stage;
use crate::{
    engine::{Reply, millis_since},
    model::{Change, Command, Outcome, Refusal, Report, State, Status, UnitId, UnitReport},
};

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Phase {
    Waiting,
    /// The track of `Goal::point` decides.
    Watched,
    Done(Outcome),
}

#[derive(Debug)]
pub(super) struct Goal {
    pub change: Change,
    /// The point that is written: another than the change's own only where the driver resolves it so.
    pub point: &'static str,
    pub stage: Stage,
    /// Which of the ticket's requests it serves.
    origin: usize,
    /// It was sent as `toggle`.
    pub toggles: bool,
    pub phase: Phase,
}

impl Goal {
    pub fn new(stage: Stage, change: Change, origin: usize) -> Self {
        Self { point: change.key, change, stage, origin, toggles: false, phase: Phase::Waiting }
    }

    pub fn toggling(self, toggles: bool) -> Self {
        Self { toggles, ..self }
    }

    pub fn overruled(self) -> Self {
        let message = format!("the same message sets {} otherwise", self.point);
        Self { phase: Phase::Done(Outcome::explained(Status::Superseded, message)), ..self }
    }

    pub fn watches(&self, point: &str) -> bool {
        self.phase == Phase::Watched && self.point == point
    }

    pub fn supersede(&mut self) {
        let message = format!("a later command replaced {} {}", self.change.key, self.change.value);
        self.phase = Phase::Done(Outcome::explained(Status::Superseded, message));
    }
}

pub(super) struct Ticket {
    pub command: Command,
    pub reply: Reply,
    pub arrived: Instant,
    pub requests: Vec<Change>,
    pub goals: Vec<Goal>,
    /// Why it looked wrong on arrival. The state may have been stale, so fresh facts decide; until then it counts for
    /// nothing.
    pub objection: Option<Refusal>,
}

impl Ticket {
    pub fn waiting(&self) -> impl Iterator<Item = &Goal> {
        self.goals.iter().filter(|goal| goal.phase == Phase::Waiting)
    }

    pub fn is_waiting(&self) -> bool {
        self.waiting().next().is_some()
    }

    pub fn is_done(&self) -> bool {
        self.goals.iter().all(|goal| matches!(goal.phase, Phase::Done(_)))
    }

    pub fn turn_toggles(&mut self, now: &State, stage: impl Fn(&Change) -> Stage) {
        for goal in self.goals.iter_mut().filter(|goal| goal.toggles && goal.phase == Phase::Waiting) {
            if let (Some(flag), Some(request)) = (now.get(goal.point).flag(), self.requests.get_mut(goal.origin)) {
                *request = Change::new(goal.point, !flag);
                (goal.change, goal.stage) = (request.clone(), stage(request));
            }
        }
        self.goals.sort_by_key(|goal| goal.stage);
    }

    /// Ends the goals that are in `phase`.
    pub fn end(&mut self, phase: &Phase, refusal: &Refusal) {
        for goal in self.goals.iter_mut().filter(|goal| goal.phase == *phase) {
            goal.phase = Phase::Done(refusal.clone().into());
        }
    }

    /// What it still asks for: each open goal, and the shorthand that it came from.
    pub fn pending(&self) -> impl Iterator<Item = &Change> {
        let open = self.goals.iter().filter(|goal| self.objection.is_none() && !matches!(goal.phase, Phase::Done(_)));
        open.flat_map(|goal| self.requests.get(goal.origin).into_iter().chain([&goal.change]))
    }

    pub fn report(mut self, unit: UnitId, state: &State) {
        let outcomes = |origin: Option<usize>| {
            let goals = self.goals.iter().filter(move |goal| origin.is_none_or(|origin| goal.origin == origin));
            goals.filter_map(|goal| if let Phase::Done(outcome) = &goal.phase { Some(outcome) } else { None })
        };
        let (mut actual, mut points) = (Map::new(), Map::new());
        for (origin, request) in self.requests.iter().enumerate() {
            let source = self.goals.iter().find(|goal| goal.change == *request).map_or(request.key, |goal| goal.point);
            actual.insert(request.key.to_owned(), serde_json::to_value(state.get(source)).unwrap_or_default());
            points.insert(request.key.to_owned(), Outcome::worst(outcomes(Some(origin))).status.name().into());
        }
        let (outcome, elapsed_ms) = (Outcome::worst(outcomes(None)), millis_since(self.arrived));
        let report = match self.command.refusal.take() {
            Some(refusal) => UnitReport { actual, elapsed_ms, ..UnitReport::refused(unit, self.command, refusal) },
            None => {
                let Command { request_id, requested, .. } = self.command;
                UnitReport { unit, request_id, outcome, requested, actual, points, elapsed_ms }
            }
        };
        let UnitReport { unit, outcome, .. } = &report;
        tracing::debug!(%unit, status = outcome.status.name(), detail = outcome.message, elapsed_ms, "command ended");
        (self.reply)(Report::Unit(report));
    }
}
