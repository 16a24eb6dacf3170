//! The rules for ids, and the check that none is used twice.

use std::collections::HashMap;

use super::{
    node::Node,
    problem::{Problem, quoted},
};
use crate::{engine::UnitSettings, model::UnitId};

pub const MAX_ID_BYTES: usize = 64;
const RESERVED: [&str; 2] = ["bridge", "all"];
/// Eight times what the bridge is built for. A few lines of ranges must not use up the memory.
const MOST_UNITS: usize = 32_768;

fn is_plain(c: char) -> bool {
    c.is_ascii_lowercase() || c.is_ascii_digit()
}

/// For the id of a unit, a group or a bus.
pub fn check_id(id: &str, node: &Node) -> Result<(), Problem> {
    if RESERVED.contains(&id) {
        return Err(node.problem(format!("{} is reserved, since it has topics of its own", quoted(id))));
    }
    if id.len() <= MAX_ID_BYTES && id.starts_with(is_plain) && id.chars().all(|c| is_plain(c) || matches!(c, '-' | '_'))
    {
        return Ok(());
    }
    let lower = id.to_ascii_lowercase();
    let near = lower.split(|c| !is_plain(c)).filter(|word| !word.is_empty()).collect::<Vec<_>>().join("-");
    let can_suggest = id.is_ascii() && !id.contains(['@', '{']) && (1..=MAX_ID_BYTES).contains(&near.len());
    let hint = if can_suggest { format!("did you mean \"{near}\"?") } else { "a unit's name can be any text".into() };
    Err(node.problem(format!(
        "{} goes into topics, so it takes up to {MAX_ID_BYTES} of a-z, 0-9, - and _, and starts with a letter or a digit; {hint}",
        quoted(id)
    )))
}

/// Home Assistant's rule, for `climate.study` or just `study`.
pub fn check_entity_id(id: &str, node: &Node) -> Result<(), Problem> {
    let is_slug = |part: &str| part.split('_').all(|word| !word.is_empty() && word.chars().all(is_plain));
    if id.splitn(2, '.').all(is_slug) {
        return Ok(());
    }
    Err(node.problem(format!("{} is not an entity id such as \"climate.living_room\"", quoted(id))))
}

/// Who has taken which name, by the section that did.
#[derive(Default)]
pub struct Names<'a> {
    units: HashMap<UnitId, &'a Node>,
    groups: HashMap<String, &'a Node>,
    entities: HashMap<String, &'a Node>,
}

impl<'a> Names<'a> {
    /// `section` describes the unit, and `grouped_by` gave it its groups.
    pub fn claim(&mut self, unit: &UnitSettings, section: &'a Node, grouped_by: &'a Node) -> Result<(), Problem> {
        let at = |section: &Node, key| section.get(key).unwrap_or(section).place.briefly();
        let twice = |key, name: &str, first: &Node| {
            section.problem_with(
                key,
                if std::ptr::eq(first, section) {
                    format!(
                        "several units would have the {key} {}; with several addresses, put {{n}} in it",
                        quoted(name)
                    )
                } else {
                    format!("the {key} {} is already that of the unit at {}", quoted(name), at(first, key))
                },
            )
        };
        let shared = |name: &str, what, place| {
            format!("{} is also the {what} at {place}; they would share topics", quoted(name))
        };
        if self.units.len() >= MOST_UNITS {
            return Err(section.problem(format!("one bridge takes {MOST_UNITS} units at most: run several")));
        }
        if let Some(first) = self.units.insert(unit.id.clone(), section) {
            return Err(twice("id", &unit.id, first));
        }
        if let Some(group) = self.groups.get(&*unit.id) {
            return Err(section.problem_with("id", shared(&unit.id, "name of a group", at(group, "groups"))));
        }
        for group in &unit.groups {
            if let Some(namesake) = self.units.get(group.as_str()) {
                return Err(grouped_by.problem_with("groups", shared(group, "id of a unit", at(namesake, "id"))));
            }
            self.groups.entry(group.clone()).or_insert(grouped_by);
        }
        let entity = unit.entity_id.as_ref();
        match entity.and_then(|id| Some((id, self.entities.insert(id.clone(), section)?))) {
            Some((id, first)) => Err(twice("entity_id", id, first)),
            None => Ok(()),
        }
    }
}
