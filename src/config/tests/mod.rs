mod examples;
mod mistakes;
mod property;
mod reading;

use super::*;

const MQTT: &str = "[mqtt]\nurl = \"mqtt://localhost\"\n";
const BUS: &str = "[buses.attic]\nport = \"/dev/ttyUSB0\"\n";
const GREE: &str = "[[buses.attic.devices]]\ndriver = \"gree\"\naddress = 5\n";
const DAIKIN: &str = "[[buses.attic.devices]]\ndriver = \"daikin\"\naddress = 1\n";
const UNIT: &str = "[[buses.attic.devices.units]]\n";

fn environment(variables: &[(&str, &str)]) -> Environment {
    let variables = variables.iter().map(|(name, value)| (name.to_string(), value.to_string())).collect();
    Environment { file: "/site/c.toml".into(), variables, opens_files: false }
}

/// As `run` reads it: with the services.
fn whole(bytes: impl AsRef<[u8]>, environment: &Environment) -> Result<Config, String> {
    let config = parse(bytes.as_ref(), environment).map_err(|problem| problem.to_string())?;
    match &config.services {
        Ok(_) => Ok(config),
        Err(problem) => Err(problem.to_string()),
    }
}

#[track_caller]
fn accepted(text: impl AsRef<[u8]>) -> Config {
    whole(text, &environment(&[])).unwrap()
}

#[track_caller]
fn refused(text: impl AsRef<[u8]>) -> String {
    whole(text, &environment(&[])).map(|_| "accepted").unwrap_err()
}

/// All that a config means.
fn meaning(config: &Config) -> String {
    format!("{:?} {:?} {:?}", config.data_dir, config.buses, config.services)
}
