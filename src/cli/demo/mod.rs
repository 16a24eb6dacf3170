//! `demo`: the real bridge on a simulated building.

#[cfg(feature = "embedded-broker")]
mod broker;
mod tour;

use std::{
    io,
    net::{Ipv4Addr, SocketAddr},
    sync::Arc,
};

use anyhow::{Context, anyhow};

use super::{BadInput, bridge::Bridge, health, supervision::Endings};
use crate::{
    bus::{Endpoint, LineSettings},
    driver::Vendor,
    engine::{BusSettings, DeviceSettings},
    homeassistant,
    mqtt::{self, TopicPrefix},
    sim::{self, Exhibit, ShowcaseBus},
    store::Store,
    vendors, web,
};
use tour::Tour;

const BASE_TOPIC: &str = "hvac2mqtt-demo";
const USUAL_PAGE_PORT: u16 = 8099;

#[derive(clap::Args)]
pub struct Args {
    /// The broker to use, as mqtt://[USER:PASSWORD@]HOST[:PORT] [default: an embedded one on loopback]
    // Text, since clap repeats a value that it cannot parse, password and all.
    #[arg(long, value_name = "URL")]
    mqtt: Option<String>,
    /// Where to serve the web page, with no password [default: 127.0.0.1:8099, or a free port]
    #[arg(long, value_name = "ADDRESS")]
    listen: Option<SocketAddr>,
}

pub async fn execute(args: Args) -> anyhow::Result<()> {
    let endings = Endings::watch()?;
    let broker = match &args.mqtt {
        Some(url) => url.parse().map_err(|problem| BadInput(format!("--mqtt: {problem}")))?,
        None => embedded_broker().await?,
    };
    let page = open_page(args.listen).await?;
    let tour = Tour { broker: mqtt::Broker::clone(&broker), is_embedded: args.mqtt.is_none(), page: page.address() };
    let mqtt = mqtt::Settings {
        base_topic: TopicPrefix::known(BASE_TOPIC),
        clear_on_exit: true,
        ..mqtt::Settings::new(broker)
    };
    let homeassistant = homeassistant::Settings::default();
    let bridge = Bridge::start(building()?, mqtt, homeassistant, Store::default(), Some(page), health::listen(None));
    tokio::spawn(tour.give(bridge.engine.clone()));
    bridge.run(endings).await
}

#[cfg(feature = "embedded-broker")]
async fn embedded_broker() -> anyhow::Result<mqtt::Broker> {
    Ok(format!("mqtt://{}", broker::start().await?).parse()?)
}

#[cfg(not(feature = "embedded-broker"))]
async fn embedded_broker() -> anyhow::Result<mqtt::Broker> {
    Err(BadInput("this build has no embedded broker: name one, as in --mqtt mqtt://localhost:1883".into()).into())
}

async fn open_page(listen: Option<SocketAddr>) -> io::Result<web::Listener> {
    let on_loopback = |port| web::bind(web::Settings::new((Ipv4Addr::LOCALHOST, port).into()));
    match listen {
        // Nothing real is behind the page.
        Some(listen) => web::bind(web::Settings { allow_anonymous: true, ..web::Settings::new(listen) }).await,
        None => match on_loopback(USUAL_PAGE_PORT).await {
            Err(_) => on_loopback(0).await,
            page => page,
        },
    }
}

/// One bus for each vendor, whose units are also a group.
fn building() -> anyhow::Result<Vec<BusSettings>> {
    let models = vendors::ALL.iter().map(|vendor| (vendor.name, vendor.simulator));
    let bus = |ShowcaseBus { name, driver, line, devices }| {
        let vendor = vendors::find(driver).with_context(|| format!("there is no driver {driver}"))?;
        let (endpoint, format) = (Endpoint::Simulated(Arc::new(line)), vendor.simulator.format);
        let line = LineSettings { name: name.into(), endpoint, format, gap: Default::default(), echo: None };
        let devices = devices.iter().map(|exhibit| device(name, vendor, exhibit)).collect();
        Ok(BusSettings { devices, ..BusSettings::new(line) })
    };
    sim::building(models).map_err(|problem| anyhow!(problem))?.into_iter().map(bus).collect()
}

fn device(bus: &str, vendor: &'static Vendor, exhibit: &Exhibit) -> DeviceSettings {
    let mut device = DeviceSettings::new(bus, vendor, exhibit.address);
    for (slot, unit) in device.units.iter_mut().enumerate() {
        let label = vendor.unit_address(slot).unwrap_or_default();
        if let Some(named) = exhibit.units.iter().find(|named| named.label == label) {
            (unit.id, unit.name, unit.area) = (named.id.into(), named.name.into(), Some(named.area.into()));
            (unit.kind, unit.expected) = (named.kind, true);
            unit.groups.extend((slot > 0 || vendor.gateway.is_none()).then(|| bus.to_owned()));
        }
    }
    device
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_building_has_every_vendor_and_only_kinds_that_its_driver_knows() {
        let buses = building().unwrap();
        let devices: Vec<_> = buses.iter().flat_map(|bus| &bus.devices).collect();
        assert!(vendors::ALL.iter().all(|vendor| devices.iter().any(|device| device.vendor.name == vendor.name)));
        for device in &devices {
            let kinds: Vec<_> = device.units.iter().filter_map(|unit| unit.kind).collect();
            assert!(kinds.iter().all(|kind| device.vendor.kinds.contains(kind)), "{kinds:?} of {:?}", device.vendor);
        }
        assert!(devices.iter().flat_map(|device| &device.units).any(|unit| &*unit.id == tour::UNIT));
    }
}
