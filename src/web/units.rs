//! A unit as the API shows it.

use std::{collections::BTreeMap, sync::Arc};

use serde::Serialize;

use crate::{
    engine::UnitView,
    model::{FlagClass, Kind, Role, State, UnitId, UnitInfo},
};

/// `info` and `state` are what MQTT has, or `null` until the unit has been read.
#[derive(Serialize)]
pub struct Unit {
    id: UnitId,
    online: bool,
    /// Left out for an event stream that has had it.
    #[serde(skip_serializing_if = "Option::is_none")]
    info: Option<Option<Arc<UnitInfo>>>,
    /// Stands in for `info` while that is `null`.
    #[serde(skip_serializing_if = "Option::is_none")]
    configured: Option<Whereabouts>,
    #[serde(skip_serializing_if = "Option::is_none")]
    layout: Option<Layout>,
    state: Option<Arc<State>>,
}

#[derive(Serialize)]
struct Whereabouts {
    name: String,
    area: Option<String>,
    bus: Arc<str>,
}

impl Unit {
    pub fn whole(view: UnitView) -> Self {
        let (unit, bus) = (view.configured.unit(), view.configured.bus());
        let configured = view.info.is_none().then(|| Whereabouts {
            name: unit.name.clone(),
            area: unit.area.clone(),
            bus: Arc::clone(bus),
        });
        Self { id: view.id, online: view.online, info: Some(view.info), configured, layout: None, state: view.state }
    }

    pub fn with_layout(view: UnitView) -> Self {
        Self { layout: view.info.as_deref().map(Layout::of), ..Self::whole(view) }
    }

    pub fn without_info(view: UnitView) -> Self {
        Self { info: None, ..Self::whole(view) }
    }
}

/// What the page needs to know of a unit's points beyond `info`. Each is given by its key.
#[derive(Serialize)]
struct Layout {
    roles: BTreeMap<&'static str, &'static str>,
    rare: Vec<&'static str>,
    /// The flags that mean trouble, other than those with a role.
    problems: Vec<&'static str>,
}

impl Layout {
    fn of(info: &UnitInfo) -> Self {
        let points = || info.points.iter();
        let problems = points().filter(|point| point.kind == Kind::Flag(FlagClass::Problem) && point.role.is_none());
        Self {
            roles: points().filter_map(|point| Some((role_name(point.role?)?, point.key))).collect(),
            rare: points().filter(|point| point.rare).map(|point| point.key).collect(),
            problems: problems.map(|point| point.key).collect(),
        }
    }
}

/// The roles that the page gives a place of their own.
fn role_name(role: Role) -> Option<&'static str> {
    Some(match role {
        Role::Power => "power",
        Role::Mode => "mode",
        Role::SelectedMode => "selectedMode",
        Role::Action => "action",
        Role::CurrentTemperature => "temperature",
        Role::TargetTemperature => "target",
        Role::TargetLow => "low",
        Role::TargetHigh => "high",
        Role::MinTemperature => "min",
        Role::MaxTemperature => "max",
        Role::FanMode => "fan",
        Role::TankTemperature => "tank",
        Role::Fault => "fault",
        Role::Faults => "faults",
        Role::FilterAlert => "filter",
        _ => return None,
    })
}
