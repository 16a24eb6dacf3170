//! A bus's `devices`, and a gateway's `units`.

use std::{collections::HashMap, time::Duration};

use super::{
    keys,
    names::{self, Names},
    node::Node,
    notation,
    problem::{Problem, quoted},
};
use crate::{
    driver::Vendor,
    engine::{DeviceSettings, UnitSettings},
    model::Number,
    vendors,
};

const MAX_TEXT_BYTES: usize = 200;
const MOST_GROUPS: usize = 16;
const COARSEST_STEP: Number = Number::whole(5);

/// The section that has each address.
type Taken<'a> = HashMap<usize, &'a Node>;

/// One device for each of the section's addresses.
pub fn read<'a>(
    section: &'a Node,
    bus: &str,
    taken: &mut Taken<'a>,
    names: &mut Names<'a>,
) -> Result<Vec<DeviceSettings>, Problem> {
    let vendor = read_vendor(section)?;
    let (first, last) = (*vendor.addresses.start(), *vendor.addresses.end());
    let wanted = format!("a {} address from {first} to {last}, or a rising range of them", vendor.name);
    let address = |text: &str| {
        u8::try_from(notation::whole(text)?).ok().filter(|address| vendor.addresses.contains(address)).map(usize::from)
    };
    let mut devices = Vec::new();
    for (address, number) in addresses(section, &wanted, address, |address| address.to_string(), taken)? {
        let mut device = DeviceSettings::new(bus, vendor, u8::try_from(address).unwrap_or(last));
        read_options(section, &mut device)?;
        read_units(&Numbered { section, number }, &mut device, names)?;
        devices.push(device);
    }
    Ok(devices)
}

/// Also checks the section's keys, which depend on the driver.
fn read_vendor(section: &Node) -> Result<&'static Vendor, Problem> {
    let vendor = section.read("driver", |node| node.choice(vendors::ALL, |vendor| vendor.name))?;
    let mut keys = [keys::DEVICE, keys::UNIT].concat();
    // With no driver, a misspelt key is the likelier mistake, and is told first.
    for vendor in vendor.as_ref().map_or(vendors::ALL, std::slice::from_ref) {
        let of_units = if vendor.gateway.is_some() { Some("units") } else { kind_key(vendor) };
        for key in of_units.into_iter().chain(vendor.options.iter().map(|option| option.key)) {
            if !keys.contains(&key) {
                keys.push(key);
            }
        }
    }
    section.allow(&keys)?;
    vendor.ok_or_else(|| {
        let names: Vec<_> = vendors::ALL.iter().map(|vendor| vendor.name).collect();
        section.problem(format!("driver is missing; the choices are {}", names.join(", ")))
    })
}

fn kind_key(vendor: &Vendor) -> Option<&'static str> {
    (!vendor.kinds.is_empty()).then_some("kind")
}

/// The addresses that a section lists, each with its `{n}`.
fn addresses<'a>(
    section: &'a Node,
    wanted: &str,
    parse: impl Fn(&str) -> Option<usize>,
    print: impl Fn(usize) -> String,
    taken: &mut Taken<'a>,
) -> Result<Vec<(usize, String)>, Problem> {
    let node = section.require("address", format!("give {wanted}"))?;
    let first_number = section.read("first_number", |node| node.whole(0..=1_000_000_usize))?;
    let mut found = Vec::new();
    for word in node.words()? {
        for address in
            notation::range(word, &parse).ok_or_else(|| node.problem(format!("{} is not {wanted}", quoted(word))))?
        {
            if let Some(first) = taken.insert(address, node) {
                return Err(node.problem(format!(
                    "the address {} is already used at {}",
                    print(address),
                    first.place.briefly()
                )));
            }
            found.push((
                address,
                first_number.map_or_else(|| print(address), |first| (first + found.len()).to_string()),
            ));
        }
    }
    if found.is_empty() { Err(node.problem(format!("this is empty; give {wanted}"))) } else { Ok(found) }
}

fn read_options(section: &Node, device: &mut DeviceSettings) -> Result<(), Problem> {
    let vendor = device.vendor;
    if let Some(node) = section.get("confirm_timeout") {
        device.confirm_timeout = node.duration(Duration::from_millis(100)..=Duration::from_secs(600))?;
    }
    if let Some(node) = section.get("max_registers") {
        device.max_registers = node.whole(1..=vendor.limits.most_registers)?;
    }
    for option in vendor.options {
        if let Some(node) = section.get(option.key) {
            device.options.0.insert(option.key, node.choice(option.choices, |choice| choice)?);
        }
    }
    Ok(())
}

fn read_units<'a>(own: &Numbered<'a>, device: &mut DeviceSettings, names: &mut Names<'a>) -> Result<(), Problem> {
    let vendor = device.vendor;
    let named = named_units(own.section, vendor)?;
    for (slot, unit) in device.units.iter_mut().enumerate() {
        own.read_shared(unit, vendor)?;
        let source = if slot == 0 { Some(own) } else { named.get(&slot) };
        if let Some(source) = source {
            source.read_shared(unit, vendor)?;
            source.read_own(unit, vendor)?;
        }
        if slot == 0 && vendor.gateway.is_some() {
            // These were only its units' defaults.
            (unit.groups, unit.temperature_step) = (Vec::new(), None);
        }
        let grouped_by = source.filter(|source| source.section.get("groups").is_some()).unwrap_or(own);
        names.claim(unit, source.unwrap_or(own).section, grouped_by.section)?;
    }
    Ok(())
}

/// The sections of a gateway's units, by slot.
fn named_units<'a>(gateway: &'a Node, vendor: &Vendor) -> Result<HashMap<usize, Numbered<'a>>, Problem> {
    let Some(sections) = gateway.get("units") else { return Ok(HashMap::new()) };
    let print = |slot| vendor.unit_address(slot).unwrap_or_default();
    // Compared as numbers, so that leading zeros do not matter.
    let numbers = |text: &str| text.split('-').map(notation::whole).collect::<Option<Vec<_>>>();
    let known: Vec<_> = (0..vendor.slots()).map(|slot| numbers(&print(slot))).collect();
    let slot =
        |text: &str| numbers(text).and_then(|numbers| known.iter().position(|known| known.as_ref() == Some(&numbers)));
    let wanted = format!(
        "a unit's address from \"{}\" to \"{}\", or a rising range of them",
        print(1),
        print(vendor.slots() - 1)
    );
    let keys: Vec<_> = keys::UNIT.iter().copied().chain(kind_key(vendor)).collect();
    let (mut named, mut taken) = (HashMap::new(), Taken::new());
    for section in sections.items() {
        section.allow(&keys)?;
        for (slot, number) in addresses(section, &wanted, slot, print, &mut taken)? {
            named.insert(slot, Numbered { section, number });
        }
    }
    Ok(named)
}

/// A section as it reads for one of its addresses.
struct Numbered<'a> {
    section: &'a Node,
    number: String,
}

impl Numbered<'_> {
    fn fill(&self, text: &str, node: &Node) -> Result<String, Problem> {
        if text.len() > MAX_TEXT_BYTES {
            return Err(node.problem(format!("this is longer than {MAX_TEXT_BYTES} bytes")));
        }
        Ok(text.replace("{n}", &self.number).replace("{N}", &self.number))
    }

    fn text(&self, node: &Node) -> Result<String, Problem> {
        self.fill(node.text()?, node)
    }

    /// The keys that a gateway hands down to its units.
    fn read_shared(&self, unit: &mut UnitSettings, vendor: &Vendor) -> Result<(), Problem> {
        if let Some(node) = self.section.get("area") {
            unit.area = Some(self.text(node)?);
        }
        if let Some(node) = self.section.get("groups") {
            unit.groups = self.groups(node)?;
        }
        if let Some(node) = self.section.get("temperature_step") {
            let finest = vendor.finest_step;
            let fits = |step: &Number| (finest..=COARSEST_STEP).contains(step) && step.round_to(finest) == *step;
            let wanted = format!("a multiple of {finest} up to {COARSEST_STEP}, as {} units need", vendor.name);
            let step = |text: &str| Number::from_f64(text.replace(',', ".").parse().ok()?).filter(fits);
            unit.temperature_step = Some(node.convert(wanted, step)?);
        }
        Ok(())
    }

    fn groups(&self, node: &Node) -> Result<Vec<String>, Problem> {
        let mut groups = Vec::new();
        for word in node.words()? {
            let group = self.fill(word, node)?;
            names::check_id(&group, node)?;
            if !groups.contains(&group) {
                groups.push(group);
            }
            if groups.len() > MOST_GROUPS {
                return Err(node.problem(format!("a unit can be in {MOST_GROUPS} groups at most")));
            }
        }
        Ok(groups)
    }

    fn read_own(&self, unit: &mut UnitSettings, vendor: &Vendor) -> Result<(), Problem> {
        if let Some(node) = self.section.get("id") {
            unit.id = self.text(node)?.into();
            names::check_id(&unit.id, node)?;
        }
        if let Some(node) = self.section.get("name") {
            unit.name = self.text(node)?;
        }
        if let Some(node) = self.section.get("entity_id") {
            let id = self.text(node)?.to_ascii_lowercase();
            names::check_entity_id(&id, node)?;
            unit.entity_id = Some(id);
        }
        unit.kind = self.section.read("kind", |node| node.choice(vendor.kinds, |kind| kind))?;
        unit.ignore = self.section.read("ignore", Node::flag)?.unwrap_or(false);
        unit.expected = true;
        Ok(())
    }
}
