//! Sums up the results of a group's members.

use std::sync::Arc;

use parking_lot::Mutex;
use tokio::time::Instant;

use super::{Reply, millis_since};
use crate::model::{Command, Outcome, Report, Summary, UnitId, UnitInfo};

/// How many members a summary's message names.
const NAMED: usize = 8;

/// Whether a group's `command` is meant for this member.
pub(super) fn concerns(command: &Command, info: &UnitInfo) -> bool {
    command.requested.iter().all(|(key, given)| super::commands::point_for(&info.points, key, given).is_some())
}

pub(super) fn summary(group: UnitId, command: Command, outcome: Outcome, since: Instant) -> Summary {
    let Command { request_id, requested, .. } = command;
    Summary { group, request_id, outcome, requested, units: serde_json::Map::new(), elapsed_ms: millis_since(since) }
}

/// Passes each of the `members`' results on to `reply`, and the summary after the last.
pub(super) fn collector(group: UnitId, command: Command, members: usize, reply: Reply) -> Reply {
    let started = Instant::now();
    let outcomes = Mutex::new(Vec::with_capacity(members));
    Arc::new(move |report| {
        let member = (report.target().clone(), report.outcome().clone());
        reply(report);
        let mut outcomes = outcomes.lock();
        outcomes.push(member);
        if outcomes.len() == members {
            outcomes.sort_by(|a, b| a.0.cmp(&b.0));
            let mut summary = summary(group.clone(), command.clone(), overall(&outcomes), started);
            summary.units =
                outcomes.iter().map(|(id, outcome)| (id.to_string(), outcome.status.name().into())).collect();
            reply(Report::Group(summary));
        }
    })
}

fn overall(members: &[(UnitId, Outcome)]) -> Outcome {
    let mut overall = Outcome::worst(members.iter().map(|(_, outcome)| outcome));
    let troubled: Vec<_> = members.iter().filter(|(_, outcome)| outcome.status.needs_attention()).collect();
    if !troubled.is_empty() {
        let named = troubled.iter().take(NAMED).map(|(id, outcome)| format!("{id} ({})", outcome.status.name()));
        let more = (troubled.len() > NAMED).then(|| format!("{} more", troubled.len() - NAMED));
        let names = named.chain(more).collect::<Vec<_>>().join(", ");
        overall.message = Some(format!("{} of {} units did not do as asked: {names}", troubled.len(), members.len()));
    }
    overall
}
