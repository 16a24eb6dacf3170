//! What a vendor's simulator offers, and the building that shows them all.

use std::ops::RangeInclusive;

use super::{Device, Handle, Line, Options};
use crate::bus::LineFormat;

/// Makes a device for an address, taking the options that it knows.
type Build = fn(u8, &mut Options) -> Result<Box<dyn Device>, String>;

#[derive(Debug)]
pub struct Model {
    /// The factory setting of the line.
    pub format: LineFormat,
    pub addresses: RangeInclusive<u16>,
    pub build: Build,
    pub showcase: Showcase,
}

/// One bus with a few units of every kind.
#[derive(Debug)]
pub struct Showcase {
    pub bus: &'static str,
    pub devices: &'static [Exhibit],
}

#[derive(Debug)]
pub struct Exhibit {
    pub address: u8,
    /// The simulator's options.
    pub options: &'static str,
    /// The empty label names the device itself.
    pub units: &'static [Named],
}

#[derive(Debug)]
pub struct Named {
    pub label: &'static str,
    pub id: &'static str,
    pub name: &'static str,
    pub area: &'static str,
    /// The unit option `kind`, where the driver cannot tell it from the registers.
    pub kind: Option<&'static str>,
}

impl Named {
    pub const fn new(label: &'static str, id: &'static str, name: &'static str, area: &'static str) -> Self {
        Self { label, id, name, area, kind: None }
    }

    pub const fn of_kind(self, kind: &'static str) -> Self {
        Self { kind: Some(kind), ..self }
    }
}

impl Model {
    /// Starts a device. `options` are `key=value` pairs joined by commas.
    pub fn device(&self, address: u8, options: &str) -> Result<Handle, String> {
        if !self.addresses.contains(&address.into()) {
            return Err(format!("address {address} is outside {}-{}", self.addresses.start(), self.addresses.end()));
        }
        let mut options = Options::new(options);
        Handle::new(address, (self.build)(address, &mut options)?, options)
    }
}

/// One running bus of the showcase building.
pub struct ShowcaseBus {
    pub name: &'static str,
    /// The driver of all its devices.
    pub driver: &'static str,
    pub line: Line,
    pub devices: &'static [Exhibit],
}

/// Starts the showcase of each driver's model on a line of its own, with rooms that move and a little lag.
pub fn building(models: impl IntoIterator<Item = (&'static str, &'static Model)>) -> Result<Vec<ShowcaseBus>, String> {
    let start = |(driver, model): (&'static str, &'static Model)| {
        let Showcase { bus: name, devices } = model.showcase;
        let start = |shown: &Exhibit| model.device(shown.address, &format!("rooms,lag=300ms,{}", shown.options));
        let handles: Vec<_> = devices.iter().map(start).collect::<Result<_, _>>()?;
        Ok(ShowcaseBus { name, driver, line: Line::new(model.format, handles), devices })
    };
    models.into_iter().map(start).collect()
}
