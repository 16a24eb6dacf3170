//! The `[mqtt]`, `[homeassistant]` and `[http]` sections.

use std::net::{Ipv4Addr, SocketAddr};

use super::{
    Environment, keys,
    node::Node,
    problem::{Place, Problem},
    text,
};
use crate::{
    homeassistant::{self, TemperatureUnit},
    mqtt::{self, Password, TlsFiles},
    web,
};

/// MQTT cannot carry a longer user name or password.
const MAX_LOGIN_BYTES: usize = 65_535;

/// Whom the bridge shows its units to.
#[derive(Debug)]
pub struct Services {
    pub mqtt: mqtt::Settings,
    pub homeassistant: homeassistant::Settings,
    pub http: Option<web::Settings>,
}

pub fn read(root: &Node, environment: &Environment) -> Result<Services, Problem> {
    const ADVICE: &str = "add url = \"mqtt://localhost:1883\" under [mqtt], or set HVAC2MQTT_MQTT__URL";
    let section = root.require("mqtt", ADVICE)?;
    section.allow(keys::MQTT)?;
    Ok(Services {
        mqtt: read_mqtt(section, section.require("url", ADVICE)?, environment)?,
        homeassistant: root.read("homeassistant", read_homeassistant)?.unwrap_or_default(),
        http: root.read("http", |section| read_http(section, environment))?.flatten(),
    })
}

fn read_mqtt(section: &Node, url: &Node, environment: &Environment) -> Result<mqtt::Settings, Problem> {
    let mut settings = mqtt::Settings::new(url.parsed()?);
    settings.username = section.read("username", |node| login(node.verbatim()?, node))?.filter(|name| !name.is_empty());
    settings.password = password(section, environment)?.filter(|password| !password.is_empty()).map(Password);
    login(url.text()?, url)?;
    if settings.password.is_some() && settings.username.is_none() && settings.broker.username.is_none() {
        return Err(section.problem("username is missing, and MQTT sends no password without one"));
    }
    settings.base_topic = section.read("base_topic", Node::parsed)?.unwrap_or(settings.base_topic);
    settings.client_id = section.read("client_id", Node::parsed)?;
    let file = |key| {
        section.read(key, |node| match settings.broker.tls {
            true => node.path(environment),
            false => {
                Err(node.problem("this needs a url that begins with mqtts://; as it is, nothing would be encrypted"))
            }
        })
    };
    settings.tls = TlsFiles { ca_file: file("ca_file")?, cert_file: file("cert_file")?, key_file: file("key_file")? };
    if settings.broker.tls && environment.opens_files {
        settings.tls.load().map_err(|bad| match section.get(bad.key) {
            Some(node) => node.problem(bad.problem),
            None => section.problem(bad),
        })?;
    }
    Ok(settings)
}

fn login(text: &str, node: &Node) -> Result<String, Problem> {
    if text.len() > MAX_LOGIN_BYTES {
        return Err(node.problem(format!("this is longer than {MAX_LOGIN_BYTES} bytes")));
    }
    Ok(text.to_owned())
}

/// From `password` or `password_file`. Either one in the environment overrides the other in the file.
fn password(section: &Node, environment: &Environment) -> Result<Option<String>, Problem> {
    let is_variable = |node: &Node| matches!(node.place, Place::Variable(_));
    let node = match (section.get("password"), section.get("password_file")) {
        (None, None) => return Ok(None),
        (Some(plain), Some(file)) if is_variable(plain) == is_variable(file) => {
            return Err(file.problem("give password or password_file, not both"));
        }
        (Some(plain), file) if !file.is_some_and(is_variable) => return login(plain.verbatim()?, plain).map(Some),
        (_, Some(node)) | (Some(node), None) => node,
    };
    let path = node.path(environment)?;
    if !environment.opens_files {
        return Ok(Some("(not read)".to_owned()));
    }
    // The path stays out of the messages: it may be the password itself, under the wrong key.
    let bytes =
        super::read_limited(&path).map_err(|error| node.problem(format!("the file cannot be read: {error}")))?;
    let text = text::decode(&bytes);
    match text.content.trim_end_matches('\n') {
        _ if text.is_lossy => Err(node.problem(text::SAVE_AS_UTF8)),
        "" => Err(node.problem("the file is empty")),
        password if password.contains('\n') => Err(node.problem("the file must hold the password alone, on one line")),
        password => login(password, node).map(Some),
    }
}

fn read_homeassistant(section: &Node) -> Result<homeassistant::Settings, Problem> {
    section.allow(keys::HOMEASSISTANT)?;
    let unit = |text: &str| match text.trim_start_matches('°').to_ascii_lowercase().as_str() {
        "c" | "celsius" => Some(TemperatureUnit::Celsius),
        "f" | "fahrenheit" => Some(TemperatureUnit::Fahrenheit),
        _ => None,
    };
    let usual = homeassistant::Settings::default();
    Ok(homeassistant::Settings {
        discovery: section.read("discovery", Node::flag)?.unwrap_or(usual.discovery),
        prefix: section.read("prefix", Node::parsed)?.unwrap_or(usual.prefix),
        show_pending: section.read("show_pending", Node::flag)?.unwrap_or(usual.show_pending),
        temperature_unit: section
            .read("temperature_unit", |node| node.convert("C or F", unit))?
            .unwrap_or(usual.temperature_unit),
    })
}

fn read_http(section: &Node, environment: &Environment) -> Result<Option<web::Settings>, Problem> {
    section.allow(keys::HTTP)?;
    let Some(listen) = section.get("listen") else { return Ok(None) };
    let address = |text: &str| match text.to_ascii_lowercase().strip_prefix("localhost:") {
        Some(port) => Some(SocketAddr::from((Ipv4Addr::LOCALHOST, port.parse().ok()?))),
        None => text.parse().ok(),
    };
    let hosts = section.read("allowed_hosts", Node::words)?.unwrap_or_default();
    if hosts.iter().any(|host| host.contains('@')) {
        return Err(section.problem_with("allowed_hosts", "this takes plain host names, with no login"));
    }
    let settings = web::Settings {
        listen: listen.convert("an IP address with a port, such as \"127.0.0.1:8099\"", address)?,
        password: password(section, environment)?,
        allow_anonymous: section.read("allow_anonymous", Node::flag)?.unwrap_or(false),
        allowed_hosts: hosts.into_iter().map(str::to_ascii_lowercase).collect(),
        trusted_proxy: section.read("trusted_proxy", |node| node.convert("an IP address", |text| text.parse().ok()))?,
    };
    settings.check().map_err(|error| {
        let key = match error {
            web::SettingsError::Open(_) => "listen",
            web::SettingsError::EmptyPassword => "password",
            web::SettingsError::NotAHost(_) => "allowed_hosts",
        };
        section.problem_with(key, error)
    })?;
    Ok(Some(settings))
}
