//! Says in the log what is wrong with the broker, and what to try.

use std::{collections::BTreeMap, io};

use rumqttc::{ClientError, ConnectReturnCode, ConnectionError, StateError, TlsError};
use rustls::CertificateError;
use tokio::time::Instant;
use tracing::info;

use super::{Settings, tls::BadTlsFile};
use crate::repeats::Repeats;

/// The largest packet that is read. A command is far smaller, but only one that has been read can be refused.
pub(super) const MAX_PACKET_BYTES: usize = 4 << 20;

#[derive(Debug, thiserror::Error)]
pub(super) enum Trouble {
    #[error(transparent)]
    File(#[from] BadTlsFile),
    #[error(transparent)]
    Connection(Box<ConnectionError>),
    #[error(transparent)]
    Client(#[from] ClientError),
}

impl From<ConnectionError> for Trouble {
    fn from(error: ConnectionError) -> Self {
        Self::Connection(Box::new(error))
    }
}

/// Each cause is explained once, and then summarised.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Cause {
    Unreachable,
    Silent,
    Login,
    Refused,
    Tls,
    WrongProtocol,
    Oversized,
    Lost,
    Evicted,
    Subscription,
}

pub(super) struct Journal {
    settings: Settings,
    /// What the bridge subscribes to.
    filters: Vec<String>,
    causes: BTreeMap<Cause, Repeats>,
    /// Whether the log's last word is that we are connected.
    said_connected: bool,
    /// How many connections in a row ended soon after they began.
    short_sessions: u32,
}

impl Journal {
    pub fn new(settings: &Settings, filters: Vec<String>) -> Self {
        Self { settings: settings.clone(), filters, causes: BTreeMap::new(), said_connected: false, short_sessions: 0 }
    }

    pub fn connected(&mut self) {
        let (broker, now) = (&self.settings.broker, Instant::now());
        let tallies = self.causes.values_mut().filter_map(|repeats| repeats.recovered(now));
        match (tallies.max_by_key(|tally| tally.count), std::mem::replace(&mut self.said_connected, true)) {
            (_, true) => {}
            (Some(tally), _) => info!("connected to the broker at {broker}, after failing {tally}"),
            (None, _) => info!("connected to the broker at {broker}"),
        }
    }

    pub fn failed(&mut self, trouble: &Trouble, was_connected: bool, was_stable: bool) {
        self.short_sessions = if was_connected && !was_stable { self.short_sessions.saturating_add(1) } else { 0 };
        let (cause, explanation) = self.diagnose(trouble, was_connected);
        if self.log(cause, &explanation) {
            self.said_connected = false;
        }
    }

    pub fn refused(&mut self, filters: impl Iterator<Item = String>) {
        let filters = filters.collect::<Vec<_>>().join(", ");
        if !filters.is_empty() {
            self.log(Cause::Subscription, &format!("it does not let us read {filters}: allow that in its access list"));
        }
    }

    fn log(&mut self, cause: Cause, explanation: &str) -> bool {
        self.causes.entry(cause).or_default().warn(format_args!("broker {}: {explanation}", self.settings.broker))
    }

    fn diagnose(&self, trouble: &Trouble, was_connected: bool) -> (Cause, String) {
        use ConnectionError as E;
        use rumqttc::Error as Wire;
        let error = match trouble {
            Trouble::File(error) => return (Cause::Tls, error.to_string()),
            Trouble::Client(error) => return (Cause::Lost, error.to_string()),
            Trouble::Connection(error) => &**error,
        };
        let io = match error {
            E::Io(io) | E::Tls(TlsError::Io(io)) => Some(io),
            E::MqttState(StateError::Io(io) | StateError::Deserialization(Wire::Io(io))) => Some(io),
            _ => None,
        };
        if let Some(tls) = io.and_then(io::Error::get_ref).and_then(|inner| inner.downcast_ref()) {
            return (Cause::Tls, format!("TLS failed ({tls}): {}", tls_advice(tls)));
        }
        let detail = io.map_or_else(|| error.to_string(), ToString::to_string);
        match error {
            E::ConnectionRefused(ConnectReturnCode::BadUserNamePassword | ConnectReturnCode::NotAuthorized) => {
                (Cause::Login, "it refused the login: check username and password under [mqtt]".into())
            }
            E::ConnectionRefused(code) => {
                (Cause::Refused, format!("it refused the connection ({code:?}): see its log, and check client_id"))
            }
            E::NetworkTimeout | E::FlushTimeout | E::MqttState(StateError::AwaitPingResp) => {
                (Cause::Silent, "it does not answer: check that it is running, and the network in between".into())
            }
            E::MqttState(StateError::Deserialization(Wire::PayloadSizeLimitExceeded(bytes))) if was_connected => {
                (Cause::Oversized, self.oversized(*bytes))
            }
            E::Io(_) if !was_connected => (
                Cause::Unreachable,
                format!("cannot connect ({detail}): check that it is running, and the host and port in the url"),
            ),
            _ if !was_connected => (
                Cause::WrongProtocol,
                format!("the handshake failed ({detail}): check the port, and mqtt:// against mqtts:// in the url"),
            ),
            _ if self.short_sessions > 1 => (
                Cause::Evicted,
                format!(
                    "it keeps closing the connection: another client probably uses the id {:?}; stop the other bridge, \
                     or give each its own base_topic and client_id",
                    self.settings.client_id()
                ),
            ),
            _ => (Cause::Lost, format!("the connection was lost ({detail}); trying again")),
        }
    }

    fn oversized(&self, bytes: usize) -> String {
        let filters: Vec<_> = self.filters.iter().map(|filter| format!("-t '{filter}'")).collect();
        format!(
            "it sent a message of {bytes} bytes, and {MAX_PACKET_BYTES} is the most that is read; if this repeats, the \
             message is retained: delete it with mosquitto_sub {} --retained-only --remove-retained -W 2",
            filters.join(" ")
        )
    }
}

fn tls_advice(error: &rustls::Error) -> &'static str {
    use CertificateError as C;
    match error {
        rustls::Error::InvalidCertificate(error) => match error {
            C::UnknownIssuer | C::BadSignature => "set ca_file to the authority that signed the broker's certificate",
            C::NotValidForName | C::NotValidForNameContext { .. } => {
                "use a host in the url that the certificate lists under subjectAltName, or add this one there"
            }
            C::Expired | C::ExpiredContext { .. } | C::NotValidYet | C::NotValidYetContext { .. } => {
                "renew the broker's certificate, or set this machine's clock"
            }
            _ => {
                "the broker needs an X.509 v3 certificate with subjectAltName that is not an authority's own: sign one \
                 with the authority in ca_file, or make a self-signed one with basicConstraints=CA:FALSE"
            }
        },
        rustls::Error::AlertReceived(_) => {
            "the broker turned us away; if it wants a client certificate, set cert_file and key_file"
        }
        _ => "check the port, and mqtt:// against mqtts:// in the url",
    }
}
