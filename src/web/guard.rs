//! Decides which requests are answered at all.

use std::{
    net::{IpAddr, Ipv4Addr, Ipv6Addr},
    sync::Arc,
};

use axum::{
    Extension,
    extract::{Request, State},
    http::{HeaderMap, StatusCode, header, request::Parts, uri::Authority},
    middleware::Next,
    response::{IntoResponse, Response},
};
use base64::{Engine as _, prelude::BASE64_STANDARD};
use parking_lot::Mutex;
use subtle::ConstantTimeEq;
use tokio::time::{Instant, sleep_until};

use super::{
    Settings,
    connections::Peer,
    guesses::{Guesses, LONGEST_WAIT},
    routes::HEALTH_PATH,
};
use crate::repeats::Repeats;

#[derive(Debug, thiserror::Error)]
enum Denial {
    #[error("This needs the password, with any user name.")]
    Password,
    #[error("Too many wrong passwords came from this address. Try again in a few seconds.")]
    Guessing,
    #[error("Only the trusted proxy is let in. To come in directly, set http.password.")]
    Stranger,
    #[error("This host name is not known. Use the IP address, add the name to http.allowed_hosts, or set a password.")]
    Host,
    #[error("A command from another site's page is refused.")]
    Origin,
}

impl IntoResponse for Denial {
    fn into_response(self) -> Response {
        let text = format!("{self}\n");
        match self {
            Self::Password => {
                let challenge = [(header::WWW_AUTHENTICATE, r#"Basic realm="hvac2mqtt", charset="UTF-8""#)];
                (StatusCode::UNAUTHORIZED, challenge, text).into_response()
            }
            Self::Guessing => {
                let retry = [(header::RETRY_AFTER, LONGEST_WAIT.as_secs().to_string())];
                (StatusCode::TOO_MANY_REQUESTS, retry, text).into_response()
            }
            Self::Stranger | Self::Host | Self::Origin => (StatusCode::FORBIDDEN, text).into_response(),
        }
    }
}

pub struct Guard {
    settings: Settings,
    guesses: Mutex<Guesses>,
    wrong_passwords: Mutex<Repeats>,
}

/// The middleware in front of every route.
pub async fn screen(
    State(guard): State<Arc<Guard>>,
    Extension(peer): Extension<Peer>,
    request: Request,
    next: Next,
) -> Response {
    let (head, body) = request.into_parts();
    if let Err(denial) = guard.check(peer.address, &head).await {
        return denial.into_response();
    }
    if head.uri.path() != HEALTH_PATH {
        peer.admit();
    }
    next.run(Request::from_parts(head, body)).await
}

impl Guard {
    pub fn new(settings: Settings) -> Self {
        Self { settings, guesses: Mutex::default(), wrong_passwords: Mutex::default() }
    }

    async fn check(&self, peer: IpAddr, request: &Parts) -> Result<(), Denial> {
        let headers = &request.headers;
        let is_proxy = self.settings.trusted_proxy.is_some_and(|proxy| proxy.to_canonical() == peer);
        let is_public = request.uri.path() == HEALTH_PATH;
        match &self.settings.password {
            // Every browser on this machine has that address too, so it does not vouch for the host name.
            _ if is_proxy && (peer == Ipv4Addr::LOCALHOST || peer == Ipv6Addr::LOCALHOST) => {
                self.check_host(headers)?
            }
            // The proxy's login is tied to its own names, whichever they are.
            _ if is_proxy => {}
            Some(_) if is_public => {}
            Some(password) => self.check_password(peer, headers, password).await?,
            None if is_public || peer.is_loopback() || self.settings.allow_anonymous => self.check_host(headers)?,
            None => return Err(Denial::Stranger),
        }
        if request.method.is_safe() || is_same_origin(headers, is_proxy) { Ok(()) } else { Err(Denial::Origin) }
    }

    /// Stops DNS rebinding, where a foreign page has its own name pointed at the bridge.
    fn check_host(&self, headers: &HeaderMap) -> Result<(), Denial> {
        let authority: Authority = text(headers, "host").and_then(|host| host.parse().ok()).ok_or(Denial::Host)?;
        let host = authority.host();
        let is_address = host.trim_matches(['[', ']']).parse::<IpAddr>().is_ok();
        let mut names = self.settings.allowed_hosts.iter().map(String::as_str).chain(["localhost"]);
        let is_named = names.any(|name| name.trim_end_matches('.').eq_ignore_ascii_case(host.trim_end_matches('.')));
        if is_address || is_named { Ok(()) } else { Err(Denial::Host) }
    }

    async fn check_password(&self, peer: IpAddr, headers: &HeaderMap, password: &str) -> Result<(), Denial> {
        // A browser always asks without one first, which is no guess.
        let given = basic_password(headers).ok_or(Denial::Password)?;
        let is_right = given.ct_eq(password.as_bytes()).into();
        let answer_at = self.guesses.lock().answer_at(peer, is_right, Instant::now()).ok_or(Denial::Guessing)?;
        if !is_right {
            self.wrong_passwords.lock().warn(format_args!("wrong HTTP password from {peer}"));
        }
        sleep_until(answer_at).await;
        if is_right { Ok(()) } else { Err(Denial::Password) }
    }
}

fn text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    // One that is not text must not pass for an absent one.
    headers.get(name).map(|value| value.to_str().unwrap_or_default())
}

fn basic_password(headers: &HeaderMap) -> Option<Vec<u8>> {
    let (scheme, encoded) = text(headers, "authorization")?.split_once(' ')?;
    let credentials = BASE64_STANDARD.decode(encoded.trim()).ok().filter(|_| scheme.eq_ignore_ascii_case("basic"))?;
    credentials.splitn(2, |byte| *byte == b':').nth(1).map(<[u8]>::to_vec)
}

/// Browsers send `Sec-Fetch-Site` only over HTTPS and to localhost, but `Origin` with every POST. Other clients send
/// neither, and cannot be steered by a foreign page.
fn is_same_origin(headers: &HeaderMap, is_proxy: bool) -> bool {
    if let Some(site) = text(headers, "sec-fetch-site") {
        return site == "same-origin";
    }
    let Some(origin) = text(headers, "origin") else { return true };
    let forwarded = text(headers, "x-forwarded-host").filter(|_| is_proxy).and_then(|hosts| hosts.split(',').next());
    let host = forwarded.or_else(|| text(headers, "host"));
    origin.split_once("://").zip(host).is_some_and(|((_, origin), host)| origin.eq_ignore_ascii_case(host.trim()))
}
