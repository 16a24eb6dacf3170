//! Which path gives what.

use std::sync::Arc;

use axum::{
    Json, Router,
    body::Body,
    extract::{Path, State},
    http::{HeaderName, HeaderValue, StatusCode, header},
    middleware,
    response::{IntoResponse, Response, Sse},
    routing::{get, post},
};
use serde_json::json;
use tokio::sync::{Mutex, watch};

use super::{
    Settings,
    buses::Bus,
    chunks, command, events,
    guard::{self, Guard},
    metrics::{self, Tally},
    page,
    trends::Trends,
    units::Unit,
};
use crate::{dump, engine::Engine, health::Health};

/// The one path that needs no password.
pub const HEALTH_PATH: &str = "/healthz";

/// Only the page's own files run, no string can become markup, and only its own site may frame it, as ingress does.
const CONTENT_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'self'; \
    require-trusted-types-for 'script'; trusted-types 'none'";

/// What the routes share.
#[derive(Clone)]
pub struct Site {
    pub engine: Engine,
    pub trends: Arc<Trends>,
    /// Held while a command is handed to the engine, which keeps commands in order and their tasks few.
    pub submitting: Arc<Mutex<()>>,
    /// Held while a dump is made.
    dumping: Arc<Mutex<()>>,
    broker: watch::Receiver<bool>,
    tally: Arc<Tally>,
}

impl Site {
    pub fn new(engine: Engine, broker: watch::Receiver<bool>) -> Self {
        let tally = Arc::<Tally>::default();
        let counter = Arc::clone(&tally);
        engine.observe(Arc::new(move |report| counter.count(&report)));
        Self { engine, trends: Arc::default(), submitting: Arc::default(), dumping: Arc::default(), broker, tally }
    }

    pub fn router(&self, settings: Settings) -> Router {
        Router::new()
            .route("/api/units", get(units))
            .route("/api/units/{id}", get(unit))
            .route("/api/units/{id}/set", post(command::set))
            .route("/api/events", get(events))
            .route("/api/trends", get(trends))
            .route("/api/buses", get(buses))
            .route("/api/dump", post(dump))
            .route(HEALTH_PATH, get(health))
            .route("/metrics", get(metrics))
            .fallback(get(page::file))
            .layer(middleware::from_fn_with_state(Arc::new(Guard::new(settings)), guard::screen))
            .layer(middleware::map_response(harden))
            .with_state(self.clone())
    }
}

async fn harden(mut response: Response) -> Response {
    let headers = [
        (header::CONTENT_SECURITY_POLICY, CONTENT_POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::REFERRER_POLICY, "same-origin"),
        (header::CACHE_CONTROL, "no-store"),
    ];
    response.headers_mut().extend(headers.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}

fn typed(content_type: &'static str, body: Body) -> Response {
    ([(header::CONTENT_TYPE, content_type)], body).into_response()
}

async fn units(State(site): State<Site>) -> Response {
    typed("application/json", chunks::json_array(site.engine.units(), Unit::whole))
}

async fn unit(State(site): State<Site>, Path(id): Path<String>) -> Response {
    match site.engine.unit(&id) {
        Some(view) => Json(Unit::whole(view)).into_response(),
        None => (StatusCode::NOT_FOUND, "No unit has this id: see api/units.\n").into_response(),
    }
}

async fn events(State(site): State<Site>) -> impl IntoResponse {
    // Without this, nginx holds the events back until its buffer is full.
    let unbuffered = [(HeaderName::from_static("x-accel-buffering"), "no")];
    (unbuffered, Sse::new(events::feed(site.engine, site.broker)))
}

async fn trends(State(site): State<Site>) -> Response {
    typed("application/json", chunks::json_array(site.trends.ids(), move |id| site.trends.of(id)))
}

async fn buses(State(site): State<Site>) -> Response {
    typed("application/json", chunks::json_array(site.engine.health(), Bus::from))
}

/// A POST, because it puts the buses to work, which a foreign page must not be able to ask for.
async fn dump(State(site): State<Site>) -> Response {
    let turn = site.dumping.lock_owned().await;
    // In a task of its own, so that clients that hang up cannot pile up requests in the engine.
    let text = tokio::spawn(async move {
        let devices = site.engine.snapshot().await;
        let text = tokio::task::spawn_blocking(move || dump::render(&devices)).await;
        drop(turn);
        text
    });
    match text.await {
        Ok(Ok(text)) => typed("application/toml", text.into()),
        _ => (StatusCode::SERVICE_UNAVAILABLE, "The bridge is stopping.\n").into_response(),
    }
}

/// Names nothing, since anyone may ask.
async fn health(State(site): State<Site>) -> impl IntoResponse {
    let health = Health::of(&site.engine, *site.broker.borrow());
    let (healthy, mqtt_connected, buses_down) =
        (health.trouble().is_none(), health.mqtt_connected, health.buses_down.len());
    let code = if healthy { StatusCode::OK } else { StatusCode::SERVICE_UNAVAILABLE };
    (code, Json(json!({"healthy": healthy, "mqtt_connected": mqtt_connected, "buses_down": buses_down})))
}

async fn metrics(State(site): State<Site>) -> Response {
    let text = metrics::render(*site.broker.borrow(), &site.engine.health(), &site.tally, site.engine.units());
    typed(metrics::CONTENT_TYPE, chunks::body(text))
}
