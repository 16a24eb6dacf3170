//! What the demo tells a newcomer.

use std::{
    io::{self, Write},
    net::{Ipv4Addr, SocketAddr},
    time::Duration,
};

use super::BASE_TOPIC;
use crate::{
    engine::{Engine, UnitView},
    model::{Role, Value},
    mqtt::Broker,
};

/// The unit that the commands are for. It starts switched off, in a warm room.
pub const UNIT: &str = "living-room";
const COMMAND: &str = r#"{"mode":"cool","target_temperature":22}"#;
const LONGEST_WAIT: Duration = Duration::from_secs(20);

pub struct Tour {
    pub broker: Broker,
    pub is_embedded: bool,
    pub page: SocketAddr,
}

impl Tour {
    /// Prints once every unit has been read, so that the commands work as soon as they show.
    pub async fn give(self, engine: Engine) {
        let watcher = engine.watch();
        let all_read = async {
            while engine.units().iter().any(|unit| unit.state.is_none()) {
                watcher.next().await;
            }
        };
        let _ = tokio::time::timeout(LONGEST_WAIT, all_read).await;
        let text = format!("\n{}\n{}", table(engine.units()), self.directions());
        // The demo is still of use with nobody reading.
        let _ = io::stdout().write_all(text.as_bytes());
    }

    fn directions(&self) -> String {
        let Broker { host, port, username, tls, .. } = &self.broker;
        let page =
            if self.page.ip().is_unspecified() { (Ipv4Addr::LOCALHOST, self.page.port()).into() } else { self.page };
        let login = if username.is_some() { " -u USER -P PASSWORD" } else { "" };
        let client = format!("-h {host} -p {port}{login}{}", if *tls { " --tls-use-os-certs" } else { "" });
        let broker = match self.is_embedded {
            true => format!("{} (embedded; Home Assistant needs a broker of its own, given with --mqtt)", self.broker),
            false => format!("{} (Home Assistant finds the units there by itself)", self.broker),
        };
        format!(
            "\
The bridge is running on a simulated building.
Web page: http://{page}/
Broker:   {broker}

In another terminal, read the living room, and switch it on:
  curl -s http://{page}/api/units/{UNIT}
  curl -s http://{page}/api/units/{UNIT}/set -d '{COMMAND}'

Or with Mosquitto's clients, watch it, and switch it on:
  mosquitto_sub {client} -v -t {BASE_TOPIC}/{UNIT}/state -t {BASE_TOPIC}/{UNIT}/result
  mosquitto_pub {client} -t {BASE_TOPIC}/{UNIT}/set -m '{COMMAND}'

Ctrl-C stops the demo, and leaves nothing behind.
"
        )
    }
}

fn table(mut units: Vec<UnitView>) -> String {
    units.sort_by_key(|unit| unit.info.as_ref().map(|info| (info.vendor, info.address, info.unit_address.clone())));
    let row = |[id, vendor, mode, room, target]: [&str; 5]| {
        format!("  {id:<18} {vendor:<9} {mode:<10} {room:>8} {target:>8}").trim_end().to_owned() + "\n"
    };
    let mut table = row(["Unit", "Vendor", "Mode", "Room", "Set to"]);
    for UnitView { id, info, state, .. } in &units {
        let shown = |role, suffix: &str| {
            let value = info.as_ref()?.role(role).zip(state.as_ref()).map(|(point, state)| state.get(point.key));
            value.filter(|value| !Value::is_null(value)).map(|value| format!("{value}{suffix}"))
        };
        let cells = [
            shown(Role::Mode, "").or_else(|| shown(Role::Power, "")),
            shown(Role::CurrentTemperature, " °C"),
            shown(Role::TargetTemperature, " °C"),
        ];
        let [mode, room, target] = cells.each_ref().map(|cell| cell.as_deref().unwrap_or_default());
        table += &row([id, info.as_ref().map_or("", |info| info.vendor), mode, room, target]);
    }
    table
}
