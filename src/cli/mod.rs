//! The command line: one file per subcommand, and all the wiring.

mod addon;
mod bridge;
mod check;
mod config_file;
mod demo;
mod dump;
mod health;
mod logging;
mod manual;
mod run;
mod scan;
mod simulate;
mod supervision;

use std::process::ExitCode;

use anyhow::Context;
use clap::{Parser, Subcommand};

use config_file::ConfigFile;

/// A bridge from Modbus air conditioners to MQTT and Home Assistant.
#[derive(Parser)]
#[command(version, after_help = "Exit codes: 0 done, 1 failed while running, 2 bad arguments or config.")]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    /// How much to log on stderr: error, warn, info, debug or trace, or TARGET=LEVEL pairs [default: $RUST_LOG, else info]
    #[arg(long, global = true, value_name = "LEVEL", value_parser = logging::parse_filter)]
    log: Option<logging::Filter>,
}

#[derive(Subcommand)]
enum Command {
    /// Run the bridge
    Run(ConfigFile),
    /// Run the bridge on a simulated building
    Demo(demo::Args),
    /// Validate the config without opening a port, and print what it describes
    Check(ConfigFile),
    /// Find the devices on a line, only by reading, and print a config for them
    Scan(scan::Args),
    /// Read every device once, and print raw registers beside decoded points, for a bug report
    Dump(ConfigFile),
    /// Exit with 0 while the running bridge has its broker and all its ports
    Health(ConfigFile),
    /// Serve simulated devices on a pty or a loopback socket, for any Modbus master
    Simulate(simulate::Args),
    /// Start as the Home Assistant add-on
    #[command(hide = true)]
    Addon(addon::Args),
    /// Print the man page
    #[command(hide = true)]
    Man,
    /// Print a shell's completions
    #[command(hide = true)]
    Completions { shell: clap_complete::Shell },
}

impl Command {
    fn execute(self) -> anyhow::Result<()> {
        match self {
            Self::Run(file) => block_on(run::execute(file)),
            Self::Demo(args) => block_on(demo::execute(args)),
            Self::Check(file) => check::execute(&file),
            Self::Scan(args) => block_on(scan::execute(args)),
            Self::Dump(file) => block_on(dump::execute(file)),
            Self::Health(file) => block_on(health::execute(file)),
            Self::Simulate(args) => block_on(simulate::run(args)),
            Self::Addon(args) => addon::execute(args),
            Self::Man => manual::page(),
            Self::Completions { shell } => manual::completions(shell),
        }
    }
}

/// A mistake in the arguments or the config. As an error or as its context, it makes the exit code 2 instead of 1.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct BadInput(String);

/// Runs the program with the process's arguments.
pub fn main() -> ExitCode {
    let Arguments { command, log } = Arguments::parse();
    logging::start(log);
    match command.execute() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::from(if error.is::<BadInput>() { 2 } else { 1 })
        }
    }
}

/// Runs a subcommand on a current-thread runtime.
fn block_on(subcommand: impl Future<Output = anyhow::Result<()>>) -> anyhow::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().context("cannot start")?;
    let outcome = runtime.block_on(subcommand);
    // A name lookup or a read of stdin may never end, and must not hold up the exit.
    runtime.shutdown_background();
    outcome
}
