//! Counts the results of commands, whoever sent them.

use parking_lot::Mutex;

use super::text::Lines;
use crate::model::{Report, Status};

/// Each is shown from the start, or Prometheus would miss its first rise.
const STATUSES: [Status; 7] = [
    Status::Confirmed,
    Status::Adjusted,
    Status::Accepted,
    Status::Superseded,
    Status::Unconfirmed,
    Status::Rejected,
    Status::Failed,
];
const BUCKETS_MS: [u64; 9] = [100, 250, 500, 1000, 2500, 5000, 10_000, 30_000, 60_000];

#[derive(Default)]
struct Counts {
    by_status: [u64; STATUSES.len()],
    within: [u64; BUCKETS_MS.len()],
    timed: u64,
    total_ms: u64,
}

#[derive(Default)]
pub struct Tally(Mutex<Counts>);

impl Tally {
    /// A group's command counts once for each member.
    pub fn count(&self, report: &Report) {
        let Report::Unit(report) = report else { return };
        let (mut counts, status) = (self.0.lock(), report.outcome.status);
        for (count, known) in counts.by_status.iter_mut().zip(STATUSES) {
            *count += u64::from(known == status);
        }
        if matches!(status, Status::Confirmed | Status::Adjusted | Status::Accepted) {
            for (count, limit) in counts.within.iter_mut().zip(BUCKETS_MS) {
                *count += u64::from(report.elapsed_ms <= limit);
            }
            counts.timed += 1;
            counts.total_ms = counts.total_ms.saturating_add(report.elapsed_ms);
        }
    }

    pub(super) fn render(&self) -> String {
        let counts = self.0.lock();
        let mut results = Lines::start("commands_total", "Results of commands to units, by status.");
        for (status, count) in STATUSES.iter().zip(counts.by_status) {
            results.add(&[("status", status.name())], count);
        }
        let help = "Time from a command to its result, where the unit took it.";
        let mut times = Lines::of_type("histogram", "command_duration_seconds", help);
        for (limit, count) in BUCKETS_MS.iter().zip(counts.within) {
            times.add_part("_bucket", &[("le", &seconds(*limit).to_string())], count);
        }
        times.add_part("_bucket", &[("le", "+Inf")], counts.timed);
        times.add_part("_sum", &[], seconds(counts.total_ms));
        times.add_part("_count", &[], counts.timed);
        results.text + &times.text
    }
}

fn seconds(milliseconds: u64) -> f64 {
    milliseconds as f64 / 1000.0
}
