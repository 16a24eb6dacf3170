//! What a unit is.

use std::sync::Arc;

use serde::{Serialize, Serializer};

use super::{Bounds, PointSpec, Role, RoomRules};

pub type UnitId = Arc<str>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum UnitKind {
    Gateway,
    /// Heats or cools a room's air.
    Air,
    /// Heat-recovery ventilation.
    Hrv,
    /// Heats or cools water.
    Water,
    /// General inputs and outputs.
    Io,
    /// Measures electricity, heat or water.
    Meter,
}

/// What a unit says about itself. The strings come from the device, and may hold anything.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Identity {
    pub model: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub serial_number: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub software_version: Option<String>,
    /// The limits that an installer has set for every set-point, where they can be read. `info` offers these instead
    /// of all that the registers could hold.
    #[serde(skip)]
    pub set_point_limits: Option<Bounds>,
    /// Further facts for `info`, such as a capacity.
    #[serde(flatten)]
    pub details: serde_json::Map<String, serde_json::Value>,
}

/// Serializes as the payload of `<id>/info`.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct UnitInfo {
    pub id: UnitId,
    pub name: String,
    pub area: Option<String>,
    pub kind: UnitKind,
    pub vendor: &'static str,
    #[serde(flatten)]
    pub identity: Arc<Identity>,
    pub bus: Arc<str>,
    /// The Modbus address of the device.
    pub address: u8,
    /// The unit's address behind its gateway.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unit_address: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub gateway: Option<UnitId>,
    pub groups: Vec<String>,
    #[serde(skip)]
    pub entity_id: Option<String>,
    #[serde(skip)]
    pub rules: Option<Arc<RoomRules>>,
    #[serde(serialize_with = "by_key")]
    pub points: Arc<[PointSpec]>,
}

fn by_key<S: Serializer>(points: &[PointSpec], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_map(points.iter().map(|point| (point.key, point)))
}

impl UnitInfo {
    pub fn role(&self, role: Role) -> Option<&PointSpec> {
        self.points.iter().find(|point| point.role == Some(role))
    }
}
