//! What a client can hold, and for how long.

use serde_json::json;

use super::*;
use crate::web::{
    command::BODY_TIME,
    connections::{BUFFER_BYTES, HEADER_TIME, MAX_CONNECTIONS},
    stall::STALL_TIME,
};

const SECOND: Duration = Duration::from_secs(1);
const HALF_A_REQUEST: &str = "GET / HTTP/1.1\r\n";

#[tokio::test(start_paused = true)]
async fn a_body_that_is_too_large_is_refused_before_its_end() {
    let mut server = Server::start(local()).await;
    let head = "POST /api/units/all/set HTTP/1.0\r\nHost: localhost\r\nContent-Length: 1000000000\r\n\r\n";
    let answer = Answer::of(server.open(LOCAL, &format!("{head}{}", " ".repeat(4097))).await).await;
    assert_eq!(answer.code, 413);
    assert_eq!(answer.json()["reason"], "invalid_payload");
    assert_eq!(server.set(LOCAL, "all", &[], &format!("{:4096}", r#"{"power": true}"#)).await.code, 200);
}

#[tokio::test(start_paused = true)]
async fn a_body_that_never_comes_is_given_up_on() {
    let mut server = Server::start(local()).await;
    let head = "POST /api/units/all/set HTTP/1.0\r\nHost: localhost\r\nContent-Length: 10\r\n\r\n{";
    let answer = timeout(BODY_TIME + SECOND, Answer::of(server.open(LOCAL, head).await)).await.unwrap();
    assert_eq!(answer.code, 408);
}

#[tokio::test(start_paused = true)]
async fn headers_are_bounded_in_size_and_in_time() {
    let mut server = Server::start(local()).await;
    let cookie = format!("Cookie: {}", "x".repeat(2 * BUFFER_BYTES));
    assert_eq!(server.get(LOCAL, "/", &[&cookie]).await.code, 431);

    let mut dawdler = server.open(LOCAL, HALF_A_REQUEST).await;
    sleep(HEADER_TIME - SECOND).await;
    assert!(!is_closed(&mut dawdler).await);
    sleep(2 * SECOND).await;
    assert!(is_closed(&mut dawdler).await);
}

#[tokio::test(start_paused = true)]
async fn hoarded_connections_give_way_to_each_other_and_to_nobody_else() {
    let mut server = Server::start(with_password()).await;
    let mut page = server.open(NEIGHBOUR, &request("GET /api/events", &[&login(PASSWORD)], "")).await;
    let mut newcomer = server.open(LOCAL, HALF_A_REQUEST).await;
    let mut hoard = Vec::new();
    for _ in 0..3 * MAX_CONNECTIONS {
        hoard.push(server.open(NEIGHBOUR, HALF_A_REQUEST).await);
    }
    let mut held = 0;
    for connection in &mut hoard {
        held += usize::from(!is_closed(connection).await);
    }
    assert_eq!(held, MAX_CONNECTIONS - 2);
    assert!(!is_closed(&mut page).await && !is_closed(&mut newcomer).await);
    assert_eq!(server.get(NEIGHBOUR, "/healthz", &[]).await.code, 200);
}

#[tokio::test(start_paused = true)]
async fn a_client_that_stops_reading_slows_no_bus_and_is_dropped() {
    let mut server = Server::start(local()).await;
    let sweep = |rig: &Rig| rig.engine.health()[0].line.transactions;
    let before = sweep(&server.rig);
    sleep(20 * SECOND).await;
    let usual = sweep(&server.rig) - before;

    let mut stalled = server.open(LOCAL, &request("GET /api/events", &[], "")).await;
    let before = sweep(&server.rig);
    sleep(20 * SECOND).await;
    assert!(sweep(&server.rig) - before >= usual * 9 / 10);
    server.rig.confirm(&server.rooms[0], json!({"target_temperature": 19})).await;
    assert!(!is_closed(&mut stalled).await);
    sleep(STALL_TIME).await;
    assert!(is_closed(&mut stalled).await);
}
