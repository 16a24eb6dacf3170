//! Whether the bridge is healthy: it has its broker and all its ports. A device that is offline does not count.

use std::sync::Arc;

use crate::engine::Engine;

pub struct Health {
    pub mqtt_connected: bool,
    /// The buses whose ports are not open.
    pub buses_down: Vec<Arc<str>>,
}

impl Health {
    pub fn of(engine: &Engine, mqtt_connected: bool) -> Self {
        let down = engine.health().into_iter().filter(|bus| !bus.line.connected);
        Self { mqtt_connected, buses_down: down.map(|bus| bus.name).collect() }
    }

    /// What is wrong, in words; `None` while the bridge is healthy.
    pub fn trouble(&self) -> Option<String> {
        let ports = self.buses_down.iter().map(|bus| format!("the port of bus {bus} is not open"));
        let broker = (!self.mqtt_connected).then(|| "the broker is not connected".to_owned());
        ports.chain(broker).reduce(|all, next| format!("{all}; {next}"))
    }
}
