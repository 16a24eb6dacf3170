//! Reads the config file and the environment into checked settings.

mod bus;
mod device;
mod keys;
mod layers;
mod names;
mod node;
pub mod notation;
mod problem;
mod services;
#[cfg(test)]
mod tests;
mod text;

use std::{
    env,
    fs::File,
    io::Read,
    path::{Path, PathBuf},
};

pub use problem::Problem;
pub use services::Services;

use crate::engine::BusSettings;
use problem::Place;

const MAX_FILE_BYTES: usize = 1 << 20;
const USUAL_FILES: [&str; 2] = ["hvac2mqtt.toml", "/etc/hvac2mqtt/hvac2mqtt.toml"];

#[derive(Debug)]
pub struct Config {
    pub data_dir: PathBuf,
    pub buses: Vec<BusSettings>,
    /// A problem here stops only those who need a broker.
    pub services: Result<Services, Problem>,
    pub warnings: Vec<Problem>,
}

/// All that a config's meaning depends on, besides its text.
#[derive(Debug, Default)]
pub struct Environment {
    /// Named in messages. Relative paths count from its folder.
    pub file: PathBuf,
    pub variables: Vec<(String, String)>,
    /// Whether to read the password files and certificates that the config names, and to follow its ports' links.
    pub opens_files: bool,
}

impl Environment {
    fn folder(&self) -> &Path {
        self.file.parent().unwrap_or(Path::new(""))
    }

    fn variable(&self, name: &str) -> Option<&str> {
        self.variables.iter().find(|(key, value)| key == name && !value.is_empty()).map(|(_, value)| value.as_str())
    }
}

/// The first of the usual files that exists.
pub fn usual_file() -> Result<PathBuf, String> {
    // A file that cannot be looked at counts, so that the reason is told.
    let found = USUAL_FILES.iter().map(PathBuf::from).find(|file| file.try_exists().unwrap_or(true));
    found.ok_or_else(|| {
        let files = USUAL_FILES.join(" or ");
        format!("there is no {files}: name a config with --config, or make one with `hvac2mqtt scan`")
    })
}

/// Reads `file` under the process's environment.
pub fn load(file: &Path) -> Result<Config, Problem> {
    let whole = |message| Problem::new(Place::File(file.into()), "", message);
    let bytes = read_limited(file).map_err(|error| whole(format!("cannot be read: {error}")))?;
    let mut variables = Vec::new();
    for (name, value) in env::vars_os() {
        match (name.into_string(), value.into_string()) {
            (Ok(name), Ok(value)) => variables.push((name, value)),
            (Ok(name), Err(_)) if name.starts_with(layers::VARIABLE_PREFIX) && name.contains("__") => {
                return Err(Problem::new(Place::Variable(name.into()), "", "the value is not UTF-8"));
            }
            _ => {}
        }
    }
    let file = std::path::absolute(file).map_err(|error| whole(error.to_string()))?;
    parse(&bytes, &Environment { file, variables, opens_files: true })
}

/// Reads one byte more than a config may have, so that an endless file ends.
fn read_limited(file: &Path) -> std::io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(file)?.take(MAX_FILE_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// Depends on nothing but its arguments, unless `environment.opens_files` is set.
pub fn parse(bytes: &[u8], environment: &Environment) -> Result<Config, Problem> {
    if bytes.len() > MAX_FILE_BYTES {
        return Err(Problem::new(Place::File(environment.file.as_path().into()), "", "a config is at most 1 MiB"));
    }
    let mut warnings = Vec::new();
    let root = layers::read(&text::decode(bytes), environment, &mut warnings)?;
    root.allow(keys::TOP)?;
    let data_dir = match (root.get("data_dir"), environment.variable("STATE_DIRECTORY")) {
        (Some(node), _) => node.path(environment)?,
        // systemd joins several folders with colons.
        (None, Some(folders)) => folders.split(':').next().unwrap_or(folders).into(),
        (None, None) => environment.folder().into(),
    };
    let buses = bus::read_all(&root, environment, &mut warnings)?;
    Ok(Config { data_dir, buses, services: services::read(&root, environment), warnings })
}
