//! The demo's embedded broker.

use std::{
    net::{Ipv4Addr, SocketAddr, TcpListener},
    thread,
    time::Duration,
};

use anyhow::bail;
use rumqttd::{Broker, Config, ConnectionSettings, RouterConfig, ServerSettings};

/// The usual port, then a few tries at any free one.
const PORTS: [u16; 4] = [1883, 0, 0, 0];
const TIME_TO_BIND: Duration = Duration::from_millis(200);
const MAX_PACKET_BYTES: usize = 4 << 20;

/// Starts a broker for MQTT 3.1.1 on loopback, which lasts as long as the process.
pub async fn start() -> anyhow::Result<SocketAddr> {
    for port in PORTS {
        // rumqttd takes no open socket, and does not tell which port it was given.
        let Ok(address) = TcpListener::bind((Ipv4Addr::LOCALHOST, port)).and_then(|trial| trial.local_addr()) else {
            continue;
        };
        let running =
            thread::Builder::new().name("broker".into()).spawn(move || Broker::new(config(address)).start().is_ok())?;
        // If the port has been taken meanwhile, rumqttd reports success and returns.
        tokio::time::sleep(TIME_TO_BIND).await;
        if !running.is_finished() {
            return Ok(address);
        }
    }
    bail!("the embedded broker finds no free port on loopback: name another broker with --mqtt")
}

fn config(listen: SocketAddr) -> Config {
    let connections = ConnectionSettings {
        connection_timeout_ms: 10_000,
        max_payload_size: MAX_PACKET_BYTES,
        max_inflight_count: 100,
        auth: None,
        external_auth: None,
        dynamic_filters: true,
    };
    let server = ServerSettings { name: "broker".into(), listen, tls: None, next_connection_delay_ms: 1, connections };
    let router = RouterConfig {
        max_connections: 100,
        // Also the most retained messages that a new subscriber is sent.
        max_outgoing_packet_count: 1000,
        max_segment_size: 1 << 20,
        max_segment_count: 4,
        ..RouterConfig::default()
    };
    Config { router, v4: Some([(server.name.clone(), server)].into()), ..Config::default() }
}
