//! `addon`: turns the Home Assistant add-on's options into a config and an environment, and then becomes `run`.

mod scanning;
mod supervisor;

use std::{env, fs, os::unix::process::CommandExt, path::PathBuf, process::Command};

use anyhow::Context;
use serde::Deserialize;

use super::{BadInput, ConfigFile};

#[derive(clap::Args)]
pub struct Args {
    /// The options.json that the Supervisor writes
    options: PathBuf,
    #[command(flatten)]
    config: ConfigFile,
    /// The Supervisor's API, as HOST:PORT
    #[arg(long, env = "SUPERVISOR_ADDRESS", value_name = "ADDRESS")]
    supervisor: String,
}

/// As `schema` in deploy/addon/config.yaml has them.
#[derive(Default, Deserialize)]
#[serde(default)]
struct Options {
    port: String,
    gateway: String,
    addresses: String,
    scan: bool,
    temperature_unit: String,
    mqtt_url: String,
    log_level: String,
}

impl Options {
    /// The arguments of `scan`, if a line is named.
    fn search(&self) -> Result<Option<Vec<&str>>, BadInput> {
        let line = match (self.port.trim(), self.gateway.trim()) {
            ("", "") => return Ok(None),
            (line, "") | ("", line) => line,
            _ => return Err(BadInput("the options name both a serial port and a gateway: clear one".into())),
        };
        Ok(Some(match self.addresses.trim() {
            "" => vec![line],
            addresses => vec![line, "--addresses", addresses],
        }))
    }
}

pub fn execute(args: Args) -> anyhow::Result<()> {
    let read = || anyhow::Ok(serde_json::from_slice::<Options>(&fs::read(&args.options)?)?);
    let options = read().with_context(|| BadInput(format!("cannot read {}", args.options.display())))?;
    let (program, config) = (env::current_exe()?, args.config.path()?);
    scanning::update(&config, options.search()?.as_deref(), options.scan, |search| scanning::run(&program, search))?;

    let mut run = Command::new(program);
    run.args(["run", "--config"]).arg(config);
    // An empty variable overrides nothing.
    run.env("HVAC2MQTT_HOMEASSISTANT__TEMPERATURE_UNIT", &options.temperature_unit).env("RUST_LOG", &options.log_level);
    if options.mqtt_url.trim().is_empty() {
        let token = env::var(supervisor::TOKEN).context(BadInput(format!("{} is not set", supervisor::TOKEN)))?;
        let broker = supervisor::wait_for_broker(&args.supervisor, &token);
        run.env("HVAC2MQTT_MQTT__URL", broker.url());
        run.env("HVAC2MQTT_MQTT__USERNAME", broker.username).env("HVAC2MQTT_MQTT__PASSWORD", broker.password);
    } else {
        run.env("HVAC2MQTT_MQTT__URL", &options.mqtt_url);
    }
    Err(run.exec()).context("cannot start the bridge")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn options(json: &str) -> Options {
        serde_json::from_str(json).unwrap()
    }

    #[test]
    fn the_options_name_one_line_to_scan() {
        assert_eq!(options(r#"{"scan": true}"#).search().unwrap(), None);
        assert_eq!(options(r#"{"port": "/dev/ttyUSB0"}"#).search().unwrap().unwrap(), ["/dev/ttyUSB0"]);
        let gateway = options(r#"{"gateway": "tcp://gateway.example", "addresses": "1-4"}"#);
        assert_eq!(gateway.search().unwrap().unwrap(), ["tcp://gateway.example", "--addresses", "1-4"]);
        assert!(options(r#"{"port": "/dev/ttyUSB0", "gateway": "tcp://gateway.example"}"#).search().is_err());
    }
}
