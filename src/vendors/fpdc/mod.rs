//! FPDC fan-coil controllers.

mod identify;
mod points;
mod rules;
mod sim;
#[cfg(test)]
mod tests;
mod write;

use std::time::Duration;

use self::points::{IDLE_FAN, POWER};
use crate::{
    bus::{LineFormat, Parity, Slave, Span, Table},
    driver::{
        Cadence, Content, Driver, DriverOption, Job, Link, Need, Options, Presence, Procedure, Proposal, ReadLimits,
        Sighting, Vendor, Verdict, View,
    },
    model::{Change, Identity, Number, State},
};

pub static VENDOR: Vendor = Vendor {
    name: "fpdc",
    maker: "FPDC",
    factory_format: LineFormat { baud: 9600, parity: Parity::None, stop_bits: 1 },
    bauds: &[9600],
    parities: &[Parity::None],
    addresses: 1..=32,
    timeout: None,
    confirm_timeout: Duration::from_secs(5),
    turnaround: Duration::from_millis(10),
    limits: ReadLimits { registers: 27, most_registers: 27, bits: 1, word_page: None, bit_page: None },
    finest_step: Number::whole(1),
    gateway: None,
    kinds: &[],
    options: &[VARIANT],
    slave,
    driver: |setup| Box::new(Fpdc { md1001: is_md1001(&setup.options) }),
    identify: identify::identify,
    simulator: &sim::SIMULATOR,
};

const VARIANT: DriverOption = DriverOption { key: "variant", choices: &["standard", "md1001"] };

fn is_md1001(options: &Options) -> bool {
    options.get(&VARIANT) == "md1001"
}

fn slave(slave: &mut Slave, _: LineFormat, options: &Options) {
    slave.fences = (1..=4).map(|count| Span::new(Table::Holding, POWER.address, count)).collect();
    slave.replies_as_zero = is_md1001(options);
    slave.zero_reply_advice = Some(r#"this looks like an MD1001 board: set variant = "md1001" for the device"#);
}

struct Fpdc {
    /// This board has no input registers, and applies a set-point only when the mode is written after it.
    md1001: bool,
}

impl Driver for Fpdc {
    fn inspect(&mut self, view: View<'_>) -> Sighting {
        let needs = vec![Need { span: IDLE_FAN.span(0), cadence: Cadence::Once }];
        // Some boards end at P21.
        let presence = view.content(IDLE_FAN).map_or(Presence::Arriving, |p27| {
            let model = if self.md1001 { "MD1001 fan coil" } else { "Fan coil" };
            let identity = Identity {
                model: Some(model.to_owned()),
                set_point_limits: points::limits(view),
                ..Identity::default()
            };
            Presence::Present(points::profile(!self.md1001, p27 != Content::Refused), identity)
        });
        Sighting { presence, needs }
    }

    fn resolve(&self, change: Change, expected: &State) -> Change {
        rules::resolve(change, expected)
    }

    fn foresee(&self, view: View<'_>, expected: &mut State) {
        rules::foresee(view, expected);
    }

    fn lifts_limit(&self, change: &Change, _: &State) -> bool {
        rules::lifts_limit(change)
    }

    fn facts(&self, view: View<'_>, change: &Change) -> Vec<Span> {
        let offered = rules::facts(change).iter().filter(|field| view.content(**field) != Some(Content::Refused));
        offered.map(|field| field.span(0)).collect()
    }

    fn check(&self, proposal: &Proposal<'_>) -> Verdict {
        rules::check(proposal).into()
    }

    fn write(&mut self, job: &Job<'_>, link: Link) -> Procedure {
        Box::pin(write::run(write::steps(job, self.md1001), link))
    }

    /// P25 and P26, the keyboard's password.
    fn secrets(&self) -> Vec<Span> {
        vec![Span::new(Table::Holding, 28325, 2)]
    }

    /// P01 to P21, which every board has.
    fn extras(&self, _: View<'_>) -> Vec<Span> {
        vec![Span::new(Table::Holding, POWER.address, 21)]
    }
}
