//! `scan`: finds the devices on a line, and prints a config for them.

use std::{
    collections::BTreeSet,
    env,
    io::{self, Write},
    path::Path,
    time::Duration,
};

use anyhow::{anyhow, bail, ensure};
use indicatif::{HumanDuration, ProgressBar, ProgressStyle};
use tokio::signal::unix::{SignalKind, signal};

use super::BadInput;
use crate::{
    bus::{Endpoint, Parity},
    config::notation,
    scan::{self, Findings, Progress, Search},
};

const DEV: &str = "/dev";
const LONGEST_TIMEOUT: Duration = Duration::from_secs(30);

#[derive(clap::Args)]
#[command(after_help = "It only reads. The config goes to stdout and progress to stderr; Ctrl-C keeps what was found.")]
pub struct Args {
    /// A serial port, tcp://HOST:502 or rtu+tcp://HOST:8899; leave it out to list the serial ports
    port: Option<String>,
    /// The line's speed [default: each usual one]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(300..=1_000_000))]
    baud: Option<u32>,
    /// none, even or odd [default: each]
    #[arg(long, value_name = "P")]
    parity: Option<Parity>,
    /// Numbers and ranges, such as 1-4,9
    #[arg(long, value_name = "LIST", default_value = "1-32", value_parser = parse_addresses)]
    addresses: BTreeSet<u8>,
    /// How long to wait at each address [default: as long as a device that could be there may take]
    #[arg(long, value_name = "TIME", value_parser = parse_timeout)]
    timeout: Option<Duration>,
}

pub async fn execute(Args { port, baud, parity, addresses, timeout }: Args) -> anyhow::Result<()> {
    let Some(port) = port else { return list_ports() };
    let endpoint = match notation::endpoint(&port, &env::current_dir()?).map_err(|problem| BadInput(problem.into()))? {
        Endpoint::Serial(path) => {
            Endpoint::Serial(scan::stable_name(Path::new(DEV), Path::new(&path)).to_string_lossy().into())
        }
        networked => networked,
    };
    let search = Search { endpoint, baud, parity, addresses, timeout };
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);

    let mut display = Display::new(&search)?;
    let mut findings = Findings::default();
    let ending = tokio::select! {
        ending = scan::scan(&search, &mut findings, |progress| display.show(progress)) => Some(ending),
        _ = interrupt.recv() => None,
        _ = terminate.recv() => None,
    };
    display.bar.finish_and_clear();

    let config = scan::config(&search, &findings);
    if let Some(config) = &config {
        io::stdout().write_all(config.as_bytes())?;
    }
    match (ending, config) {
        (Some(Err(problem)), _) => Err(problem.into()),
        (Some(Ok(())), None) => Err(anyhow!(scan::advice(&search, &findings))),
        (None, None) => bail!("stopped before a device was found"),
        (None, Some(_)) => Ok(writeln!(io::stderr(), "Stopped early: the config has what was found so far.")?),
        (Some(Ok(())), Some(_)) => Ok(writeln!(io::stderr(), "Done. Set the broker's url in the config, and run it.")?),
    }
}

fn list_ports() -> anyhow::Result<()> {
    let ports = scan::serial_ports(Path::new(DEV));
    ensure!(
        !ports.is_empty(),
        "there is no serial port. Plug the adapter in (a container needs the device passed in), or name a port, \
         tcp://HOST:502 or rtu+tcp://HOST:8899"
    );
    writeln!(io::stderr(), "Give one of these ports to `hvac2mqtt scan`:")?;
    Ok(ports.iter().try_for_each(|port| writeln!(io::stdout(), "{}", port.display()))?)
}

/// A bar on a terminal, and everywhere a line for each setting and each find.
struct Display {
    bar: ProgressBar,
    is_networked: bool,
    trying: String,
}

impl Display {
    fn new(search: &Search) -> anyhow::Result<Self> {
        let bar = ProgressBar::no_length().with_style(ProgressStyle::with_template("{bar:24} {wide_msg}")?);
        Ok(Self { bar, is_networked: search.is_networked(), trying: String::new() })
    }

    fn show(&mut self, progress: Progress<'_>) {
        match progress {
            Progress::Asking { format, address, left } => {
                let trying = if self.is_networked { "the gateway's line".to_owned() } else { format.to_string() };
                if trying != self.trying {
                    self.say(&format!("Trying {trying}; up to {} left", HumanDuration(left)));
                    self.trying = trying;
                }
                let spent = self.bar.elapsed();
                self.bar.update(|bar| {
                    bar.set_len((spent + left).as_secs());
                    bar.set_pos(spent.as_secs());
                });
                self.bar.set_message(format!("address {address}, up to {} left", HumanDuration(left)));
            }
            Progress::Found(device) => self.say(&format!("  address {}: {}", device.address, device.vendor.maker)),
            Progress::Unknown(address) => self.say(&format!("  address {address}: an unknown Modbus device")),
            Progress::ReadingUnits => {
                self.bar.finish_and_clear();
                self.say("Reading the units");
            }
        }
    }

    fn say(&self, line: &str) {
        // A closed stderr is no reason to lose the config.
        self.bar.suspend(|| writeln!(io::stderr(), "{line}")).ok();
    }
}

fn parse_addresses(text: &str) -> Result<BTreeSet<u8>, &'static str> {
    let address = |text: &str| u8::try_from(notation::whole(text)?).ok().filter(|address| *address > 0);
    let ranges: Option<Vec<_>> = text.split(',').map(|part| notation::range(part, address)).collect();
    Ok(ranges.ok_or("expected addresses from 1 to 255, such as 1-32 or 1-4,9")?.into_iter().flatten().collect())
}

fn parse_timeout(text: &str) -> Result<Duration, &'static str> {
    let timeout = notation::duration(text).filter(|timeout| !timeout.is_zero() && *timeout <= LONGEST_TIMEOUT);
    timeout.ok_or("expected a time such as 500ms or 2s, of at most 30s")
}
