//! `run`: the bridge.

use super::{BadInput, ConfigFile, bridge::Bridge, health, supervision::Endings};
use crate::{
    store::{Owner, Store},
    web,
};

pub async fn execute(file: ConfigFile) -> anyhow::Result<()> {
    let endings = Endings::watch()?;
    let (path, config) = (file.path()?, file.load()?);
    let services = config.services.map_err(BadInput::from)?;
    tracing::info!("hvac2mqtt {} starts with {}", env!("CARGO_PKG_VERSION"), path.display());
    let ports = config.buses.iter().map(|bus| bus.line.endpoint.to_string());
    let installation = [std::path::absolute(&path)?.display().to_string()].into_iter().chain(ports).collect();
    let store = Store::open(&config.data_dir, Owner { name: services.mqtt.base_topic.to_string(), installation })?;
    let page = match services.http {
        Some(settings) => Some(web::bind(settings).await?),
        None => None,
    };
    if let Some(page) = &page {
        tracing::info!("the web page is at http://{}/", page.address());
    }
    let probes = health::listen(Some(&path));
    let bridge = Bridge::start(config.buses, services.mqtt, services.homeassistant, store, page, probes);
    bridge.run(endings).await
}
