//! The `--config` option.

use std::path::PathBuf;

use super::BadInput;
use crate::config::{self, Config, Problem};

#[derive(clap::Args)]
pub struct ConfigFile {
    /// The config file [default: $HVAC2MQTT_CONFIG, then ./hvac2mqtt.toml, then /etc/hvac2mqtt/hvac2mqtt.toml]
    #[arg(long, short, value_name = "FILE", value_hint = clap::ValueHint::FilePath)]
    config: Option<PathBuf>,
}

impl ConfigFile {
    pub(super) fn path(&self) -> Result<PathBuf, BadInput> {
        let from_variable = || std::env::var_os("HVAC2MQTT_CONFIG").filter(|path| !path.is_empty()).map(PathBuf::from);
        self.config.clone().or_else(from_variable).map_or_else(config::usual_file, Ok).map_err(BadInput)
    }

    pub(super) fn is_named(&self) -> bool {
        self.config.is_some()
    }

    /// Logs the config's warnings.
    pub(super) fn load(&self) -> Result<Config, BadInput> {
        let config = config::load(&self.path()?)?;
        config.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        Ok(config)
    }
}

impl From<Problem> for BadInput {
    fn from(problem: Problem) -> Self {
        Self(problem.to_string())
    }
}
