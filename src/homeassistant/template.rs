//! Jinja templates that pick values from a unit's state. Only declared keys and choices go into them, never a name.
//!
//! Home Assistant keeps showing the old value when it gets one outside the announced list or range, so those become
//! `None`, which it shows as unknown.

use serde_json::json;

use crate::model::{Bounds, PointSpec, Status};

/// The outcomes that fire a unit's event entity.
pub(super) const PROBLEMS: [Status; 4] = [Status::Adjusted, Status::Unconfirmed, Status::Rejected, Status::Failed];
/// Home Assistant takes a select's `none` for unknown.
pub(super) const NONE_OPTION: &str = "(none)";

/// An expression for one point's value.
pub(super) struct Reading(String);

impl Reading {
    /// `get` keeps the log clean while a retained state is older than the discovery message, and lacks the key.
    pub fn of(point: &PointSpec, show_pending: bool) -> Self {
        let key = point.key;
        let read = format!("value_json.get('{key}')");
        Self(if show_pending && point.settable { format!("value_json.pending.get('{key}',{read})") } else { read })
    }

    pub fn plain(&self) -> String {
        format!("{{{{{}}}}}", self.0)
    }

    /// `shown` is an expression in `v`.
    pub fn mapped(&self, shown: &str) -> String {
        format!("{{%set v={}%}}{{{{{shown}}}}}", self.0)
    }

    pub fn among(&self, choices: &[&str]) -> String {
        self.mapped(&format!("v if v in {} else None", list(choices)))
    }

    pub fn option(&self, choices: &[&str]) -> String {
        if choices.contains(&"none") {
            self.mapped(&format!("'{NONE_OPTION}' if v=='none' else v if v in {} else None", list(choices)))
        } else {
            self.among(choices)
        }
    }

    pub fn within(&self, Bounds { min, max }: Bounds) -> String {
        self.mapped(&format!("v if v is number and {min}<=v<={max} else None"))
    }

    /// A state has at most 255 characters.
    pub fn fault_codes(&self) -> String {
        self.mapped("None if v is none else (v|map(attribute='code')|join(', '))[:255] or 'OK'")
    }

    pub fn fault_details(&self) -> String {
        self.mapped("{'faults':v}|tojson")
    }
}

pub(super) fn list(choices: &[&str]) -> String {
    json!(choices).to_string().replace('"', "'")
}

/// Turns a result that needs attention into an event, and any other into nothing.
pub(super) fn problem_event() -> String {
    format!(
        "{{%set r=value_json%}}{{{{{{'event_type':r.status,'message':r.message,'reason':r.reason,\
         'requested':r.requested}}|tojson if r.status in {} else ''}}}}",
        list(&PROBLEMS.map(Status::name))
    )
}
