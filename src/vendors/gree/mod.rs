//! Gree residential and U-Match units.

mod faults;
mod identify;
mod points;
mod presets;
mod rules;

mod sim;
#[cfg(test)]
mod tests;
use std::time::Duration;

use self::points::{AUTO_ADJUSTABLE, COOLING_ONLY, KEY_CARD_FITTED};
use crate::{
    bus::{LineFormat, Parity, Request, Slave, Span, Table},
    driver::{
        Cadence, Driver, Field, Job, Link, Need, Options, Presence, Procedure, Proposal, ReadLimits, Sighting, Vendor,
        Verdict, View,
    },
    model::{Change, Identity, Number, State},
};

pub static VENDOR: Vendor = Vendor {
    name: "gree",
    maker: "Gree",
    factory_format: LineFormat { baud: 9600, parity: Parity::None, stop_bits: 1 },
    bauds: &[9600],
    parities: &[Parity::None],
    addresses: 1..=255,
    timeout: None,
    confirm_timeout: Duration::from_secs(10),
    turnaround: Duration::from_millis(10),
    limits: ReadLimits { registers: 125, most_registers: 125, bits: 240, word_page: None, bit_page: None },
    finest_step: Number::whole(1),
    gateway: None,
    kinds: &[],
    options: &[],
    slave,
    driver: |_| Box::new(Gree::default()),
    identify: identify::identify,
    simulator: &sim::SIMULATOR,
};

fn slave(slave: &mut Slave, _: LineFormat, _: &Options) {
    // Section 4.4, whatever the baud rate.
    slave.silence = Duration::from_micros(3500);
    slave.fences = [1, 9, 17, 25].map(|count| Span::new(Table::Coil, 24, count)).to_vec();
    // For a unit that refuses those bits.
    slave.fences.push(points::POWER.span(0));
}

/// What the unit last said of itself, which holds while those bits cannot be read.
#[derive(Default)]
struct Gree {
    cooling_only: bool,
    key_card: bool,
}

impl Driver for Gree {
    fn inspect(&mut self, view: View<'_>) -> Sighting {
        // The outdoor unit reports one of these, perhaps late. They lie within the sweep's read, and so cost nothing.
        let abilities = [COOLING_ONLY, KEY_CARD_FITTED, AUTO_ADJUSTABLE];
        let needs = abilities.map(|field| Need { span: field.span(0), cadence: Cadence::Sweep }).to_vec();
        let presence = if abilities.iter().all(|field| view.content(*field).is_some()) {
            self.cooling_only = view.flag(COOLING_ONLY).unwrap_or(self.cooling_only);
            self.key_card = view.flag(KEY_CARD_FITTED).unwrap_or(self.key_card);
            let identity = Identity { model: Some("Residential or U-Match".to_owned()), ..Identity::default() };
            Presence::Present(points::profile(!self.cooling_only, self.key_card), identity)
        } else {
            Presence::Arriving
        };
        Sighting { presence, needs }
    }

    fn expand(&self, change: &Change, expected: &State) -> Option<Vec<Change>> {
        presets::expand(change, expected)
    }

    fn lifts_limit(&self, change: &Change, expected: &State) -> bool {
        rules::lifts_limit(change, expected)
    }

    fn facts(&self, _: View<'_>, change: &Change) -> Vec<Span> {
        rules::facts(change).iter().map(|field| field.span(0)).collect()
    }

    fn check(&self, proposal: &Proposal<'_>) -> Verdict {
        rules::check(proposal).map_or_else(Verdict::Reject, |()| presets::await_turbo(proposal))
    }

    /// One request for each point, so that none crosses a reserved word or restates what the wall may have changed.
    fn write(&mut self, job: &Job<'_>, link: Link) -> Procedure {
        let writes: Result<Vec<_>, _> =
            job.changes.iter().map(|change| job.profile.encode(change).map(|write| (change.key, write))).collect();
        Box::pin(async move {
            for (key, (field, raw)) in writes? {
                link.write(request(field, raw), &[key]).await?;
            }
            Ok(())
        })
    }

    fn extras(&self, _: View<'_>) -> Vec<Span> {
        vec![Span::new(Table::Holding, 0, 93), Span::new(Table::Coil, 0, 240)]
    }
}

/// Section 1.10: only functions 15 and 16 write, also a single value.
fn request(field: Field, raw: u16) -> Request {
    let start = field.address;
    if field.table.holds_bits() {
        Request::WriteCoils { start, values: (0..field.width).map(|bit| raw >> bit & 1 == 1).collect() }
    } else {
        Request::WriteRegisters { start, values: vec![raw] }
    }
}
