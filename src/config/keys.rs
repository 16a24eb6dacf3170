//! The keys of each section.

use crate::vendors;

pub const SECTIONS: &[&str] = &["mqtt", "homeassistant", "http", "buses"];
pub const TOP: &[&str] = &["data_dir", "mqtt", "homeassistant", "http", "buses"];
pub const MQTT: &[&str] =
    &["url", "username", "password", "password_file", "base_topic", "client_id", "ca_file", "cert_file", "key_file"];
pub const HOMEASSISTANT: &[&str] = &["discovery", "prefix", "show_pending", "temperature_unit"];
pub const HTTP: &[&str] = &["listen", "password", "password_file", "allow_anonymous", "allowed_hosts", "trusted_proxy"];
pub const BUS: &[&str] =
    &["port", "baud", "parity", "stop_bits", "poll_interval", "timeout", "gap", "echo", "read_only", "devices"];
/// A device also takes a unit's keys, and its driver's options.
pub const DEVICE: &[&str] = &["driver", "confirm_timeout", "max_registers"];
/// A unit also takes `kind`, if its driver has kinds.
pub const UNIT: &[&str] =
    &["address", "first_number", "id", "name", "area", "groups", "temperature_step", "entity_id", "ignore"];

/// Where `key` is at home, if anywhere.
pub fn homes(key: &str) -> Vec<String> {
    let sections = [
        ("at the top, before any [section]", TOP),
        ("under [mqtt]", MQTT),
        ("under [homeassistant]", HOMEASSISTANT),
        ("under [http]", HTTP),
        ("under [buses.NAME]", BUS),
        ("under [[buses.NAME.devices]]", DEVICE),
        ("under [[buses.NAME.devices]]", UNIT),
    ];
    let shared = sections.into_iter().filter(|(_, keys)| keys.contains(&key)).map(|(home, _)| home.to_owned());
    let own = vendors::ALL.iter().filter_map(|vendor| match key {
        "units" if vendor.gateway.is_some() => Some(format!("to a {} gateway", vendor.name)),
        "kind" if !vendor.kinds.is_empty() => Some(format!("to a {} unit", vendor.name)),
        _ => vendor.options.iter().any(|option| option.key == key).then(|| format!("to a {} device", vendor.name)),
    });
    shared.chain(own).collect()
}
