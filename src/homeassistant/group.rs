//! A group as a device, whose thermostat offers what all its members can do.

use std::sync::Arc;

use super::{
    Discovery, Settings, climate, identity,
    message::Entity,
    platform::{Platform, Slider},
    unit::Unit,
};
use crate::{
    model::{Bounds, Identity, Kind, Placement, PointSpec, ROOM_TARGET, Role, UnitId, UnitInfo, UnitKind},
    topics::{BRIDGE, Topics},
};

/// The key of `<group>/state` under which the members' rooms' temperatures are compared.
pub const ROOM_TEMPERATURE: &str = "temperature";

const CONTROLS: [Role; 7] = [
    Role::Power,
    Role::Mode,
    Role::TargetTemperature,
    Role::FanMode,
    Role::SwingMode,
    Role::SwingHorizontalMode,
    Role::PresetMode,
];

/// `members` are those that have been read. `has_unread` tells that there are others.
///
/// Gives `None` while it may only be for those others that the group has no set-point: at a start, the ventilator that
/// happens to be read first must not remove its group's thermostat.
pub fn group(
    settings: &Settings,
    topics: &Topics,
    id: &UnitId,
    members: &[Arc<UnitInfo>],
    has_unread: bool,
) -> Option<Discovery> {
    let members: Vec<_> = members.iter().map(|info| Unit { settings, topics, info, group: None }).collect();
    let is_regulated = members.iter().any(Unit::is_regulated);
    let info = as_unit(id, &members);
    let unit = Unit { settings, topics, info: &info, group: Some(Group { is_regulated }) };
    let thermostat = climate::thermostat(&unit);
    let set_point = set_point(&unit).filter(|_| thermostat.is_some());
    if members.is_empty() || (has_unread && set_point.is_none()) {
        return None;
    }

    let availability = vec![topics.status(), topics.availability(id)];
    let mut discovery = Discovery::new(topics, id, id, unit.state_topic(), availability);
    discovery.device.model = Some("Group".to_owned());
    discovery.device.via_device = Some(identity::device_id(topics.base(), BRIDGE));
    if let Some(thermostat) = thermostat {
        discovery.add("climate", Entity::new(None, Placement::Primary, false, thermostat.platform));
    }
    if let Some(set_point) = set_point {
        discovery.add("target_temperature", set_point);
    }
    discovery.add("command_problem", unit.problem_event());
    Some(discovery)
}

/// How a group's thermostat differs from a unit's.
#[derive(Clone, Copy)]
pub(super) struct Group {
    /// Some member's room has a target of its own.
    is_regulated: bool,
}

impl Group {
    /// The key of `<group>/state` that the card shows in place of a point's own.
    pub fn room_key(self, role: Role) -> Option<&'static str> {
        (role == Role::TargetTemperature && self.is_regulated).then_some(ROOM_TARGET)
    }

    /// A command for a set-point. A member's range in its present mode may be narrower than the card's.
    pub fn set_point_template(self, point: &PointSpec) -> String {
        let keys = [point.key].into_iter().chain(point.role.and_then(|role| self.room_key(role)));
        let values: Vec<_> = keys.map(|key| format!("\"{key}\":{{{{value}}}}")).collect();
        format!("{{{},\"nearest\":true}}", values.join(","))
    }
}

fn as_unit(id: &UnitId, members: &[Unit<'_>]) -> UnitInfo {
    let mut points: Vec<_> = CONTROLS.into_iter().filter_map(|role| common_control(members, role)).collect();
    let has_ranges = |point: &PointSpec| climate::choices(point).contains(&"heat_cool");
    if points.iter().any(has_ranges) {
        points.extend([Role::TargetLow, Role::TargetHigh].into_iter().filter_map(|role| common_control(members, role)));
    }
    let reading = |role| members.iter().find_map(|member| member.info.role(role)).cloned();
    points.extend(reading(Role::Action));
    if let Some(mut temperature) = reading(Role::CurrentTemperature) {
        if members.iter().any(|member| member.info.rules.is_some()) {
            temperature.key = ROOM_TEMPERATURE;
        }
        points.push(temperature);
    }
    let only_ventilates = members.iter().all(|member| member.info.kind == UnitKind::Hrv);
    UnitInfo {
        id: id.clone(),
        name: id.to_string(),
        area: None,
        kind: if only_ventilates { UnitKind::Hrv } else { UnitKind::Air },
        vendor: "",
        identity: Identity::default().into(),
        bus: "".into(),
        address: 0,
        unit_address: None,
        gateway: None,
        groups: Vec::new(),
        entity_id: None,
        rules: None,
        points: points.into(),
    }
}

/// The point with `role`, narrowed to what every member that has it can be set to. A command skips the others.
fn common_control(members: &[Unit<'_>], role: Role) -> Option<PointSpec> {
    let mut points = members.iter().filter_map(|member| Some((member, member.control(role)?)));
    let mut common = points.clone().next()?.1.clone();
    match &mut common.kind {
        Kind::Choice(choices) => {
            choices.retain(|choice| points.clone().all(|(_, point)| climate::choices(point).contains(choice)));
        }
        Kind::Number { bounds, step, .. } => {
            // With a finer step, the members would round to different values.
            *step = points.clone().filter_map(|(_, point)| Some(climate::scale(point)?.1)).max()?;
            let ranges: Vec<_> = points.by_ref().filter_map(|(member, point)| member.bounds(point)).collect();
            *bounds = Some(common_range(&ranges)?.in_whole_steps(*step));
        }
        _ => {}
    }
    Some(common)
}

/// What lies in all `ranges`. If that leaves no choice, all that lies in any.
fn common_range(ranges: &[Bounds]) -> Option<Bounds> {
    let min = ranges.iter().map(|range| range.min).max()?;
    let max = ranges.iter().map(|range| range.max).min()?;
    if min < max { Some(Bounds { min, max }) } else { ranges.iter().copied().reduce(Bounds::union) }
}

/// A thermostat card hides its dial while the set-point is unknown, as it is whenever the members disagree. A number
/// can be entered even then.
fn set_point(unit: &Unit<'_>) -> Option<Entity> {
    let point = unit.control(Role::TargetTemperature)?;
    let Kind::Number { quantity, bounds: Some(bounds), step } = point.kind else { return None };
    let slider = Slider {
        template: unit.reading(point).within(bounds),
        command_topic: unit.topics.set(&unit.info.id),
        command_template: Some(unit.group?.set_point_template(point)),
        mode: Some("box"),
        min: bounds.min,
        max: bounds.max,
        step,
        measure: quantity.into(),
    };
    Some(Entity::new(Some(point.label.to_owned()), Placement::Primary, false, Platform::Number(slider)))
}
