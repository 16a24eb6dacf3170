//! Carries a command from a request to the engine, and its result back.

use std::{sync::Arc, time::Duration};

use axum::{
    Json,
    body::Body,
    extract::{Path, State},
    http::{StatusCode, Uri},
    response::{IntoResponse, Response},
};
use futures_util::StreamExt;
use tokio::{sync::mpsc, time::timeout};

use super::routes::Site;
use crate::{
    engine::Reply,
    model::{Command, MAX_COMMAND_BYTES, Outcome, Reason, Report, Status},
};

pub const BODY_TIME: Duration = Duration::from_secs(10);

/// Answers once the result is in.
pub async fn set(State(site): State<Site>, Path(target): Path<String>, uri: Uri, body: Body) -> Response {
    let payload = match timeout(BODY_TIME, read(body)).await {
        Ok(Ok(payload)) => payload,
        Ok(Err(error)) => return (StatusCode::BAD_REQUEST, format!("The body is broken: {error}\n")).into_response(),
        Err(_) => return (StatusCode::REQUEST_TIMEOUT, "The body did not arrive in time.\n").into_response(),
    };
    let Some(report) = submit(site, target, Command::from_json(&payload)).await else {
        return (StatusCode::SERVICE_UNAVAILABLE, "The bridge is stopping.\n").into_response();
    };
    let code = match uri.query() {
        // A browser logs any other code as an error of the page.
        Some("always_ok") => StatusCode::OK,
        _ if payload.len() > MAX_COMMAND_BYTES => StatusCode::PAYLOAD_TOO_LARGE,
        _ => status_code(report.outcome()),
    };
    (code, Json(report)).into_response()
}

/// Stops as soon as it has too much for a command, which the engine then rejects as it would from MQTT.
async fn read(body: Body) -> Result<Vec<u8>, axum::Error> {
    let (mut chunks, mut payload) = (body.into_data_stream(), Vec::new());
    while payload.len() <= MAX_COMMAND_BYTES
        && let Some(chunk) = chunks.next().await
    {
        payload.extend_from_slice(&chunk?);
    }
    Ok(payload)
}

async fn submit(site: Site, target: String, command: Command) -> Option<Report> {
    let (results, mut result) = mpsc::channel(1);
    let wanted = target.clone();
    let reply: Reply = Arc::new(move |report| {
        if **report.target() == *wanted {
            // Fails only if the client has gone.
            results.try_send(report).ok();
        }
    });
    // In a task of its own, so that a client that hangs up cannot leave a group half switched.
    let turn = site.submitting.lock_owned().await;
    tokio::spawn(async move {
        site.engine.submit(&target, command, reply).await;
        drop(turn);
    });
    result.recv().await
}

fn status_code(outcome: &Outcome) -> StatusCode {
    match (outcome.status, outcome.reason) {
        (Status::Confirmed | Status::Adjusted | Status::Accepted | Status::Superseded, _) => StatusCode::OK,
        (Status::Rejected, Some(Reason::InvalidPayload)) => StatusCode::BAD_REQUEST,
        (Status::Rejected, Some(Reason::UnknownUnit)) => StatusCode::NOT_FOUND,
        (Status::Rejected, Some(Reason::RateLimited)) => StatusCode::TOO_MANY_REQUESTS,
        (Status::Rejected, _) => StatusCode::UNPROCESSABLE_ENTITY,
        (Status::Unconfirmed | Status::Failed, _) => StatusCode::BAD_GATEWAY,
    }
}
