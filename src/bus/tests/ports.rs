//! Real ptys and loopback sockets.

use std::{os::unix::fs::symlink, path::Path};

use tokio::{net::TcpListener, task::JoinHandle};
use tokio_serial::{SerialPort, SerialStream};

use super::peer::*;
use crate::bus::{Endpoint, Failure, Line, Request, Slave, frame::Framing};

/// Patient enough for a busy machine.
fn patient(address: u8) -> Slave {
    Slave { timeout: ms(10_000), ..slave(address) }
}

/// Puts a new pty at `path`, as udev does for an adapter.
pub fn plug_in(peer: &Peer, path: &Path) -> JoinHandle<()> {
    let (master, slave) = SerialStream::pair().unwrap();
    symlink(slave.name().unwrap(), path).unwrap();
    let peer = peer.clone();
    tokio::spawn(async move {
        // The master reads an error whenever no one holds the other end.
        let _held = slave;
        peer.serve(master, Framing::Rtu).await;
    })
}

pub fn serial_line(path: &Path) -> Line {
    Line::new(settings(Endpoint::Serial(path.display().to_string())))
}

async fn gateway(framing: Framing) -> (Peer, Line) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = format!("localhost:{}", listener.local_addr().unwrap().port());
    let peer = Peer::new();
    let served = peer.clone();
    tokio::spawn(async move {
        loop {
            tokio::spawn(served.clone().serve(listener.accept().await.unwrap().0, framing));
        }
    });
    let endpoint = if framing == Framing::Tcp { Endpoint::Tcp(address) } else { Endpoint::RtuOverTcp(address) };
    (peer, Line::new(settings(endpoint)))
}

#[tokio::test]
async fn an_unplugged_adapter_is_opened_again_by_its_path() {
    let (folder, peer) = (tempfile::tempdir().unwrap(), Peer::new());
    let path = folder.path().join("adapter");
    let mut line = serial_line(&path);
    let adapter = plug_in(&peer, &path);
    assert_eq!(ask(&mut line, &patient(1), &read(7, 2)).await, Ok(vec![7, 8]));

    std::fs::remove_file(&path).unwrap();
    adapter.abort();
    adapter.await.unwrap_err();
    assert!(ask(&mut line, &patient(1), &read(7, 2)).await.is_err());
    assert_eq!(line.ready().await, Err(Failure::PortClosed));
    assert!(!line.stats().lock().connected);

    plug_in(&peer, &path);
    assert_eq!(ask(&mut line, &patient(1), &read(9, 2)).await, Ok(vec![9, 10]));
}

#[tokio::test]
async fn both_kinds_of_gateway_read_write_and_come_back_after_a_reset() {
    for (framing, first) in
        [(Framing::Tcp, "00 01 00 00 00 06 01 04 03 E8 00 03"), (Framing::Rtu, "01 04 03 E8 00 03 30 7B")]
    {
        let (peer, mut line) = gateway(framing).await;
        assert_eq!(ask(&mut line, &patient(1), &read(1000, 3)).await, Ok(vec![1000, 1001, 1002]));
        assert_eq!(peer.take_heard()[0].bytes, hex(first));
        assert_eq!(ask(&mut line, &patient(1), &Request::WriteRegister { address: 1, value: 2 }).await, Ok(vec![]));

        peer.next(|_| vec![(0, vec![])]);
        assert_eq!(ask(&mut line, &patient(1), &read(7, 1)).await, Err(Failure::NoReply));
        assert_eq!(ask(&mut line, &patient(1), &read(8, 1)).await, Ok(vec![8]));
    }
}

#[tokio::test]
async fn a_late_reply_under_a_new_transaction_id_is_caught_by_the_fence() {
    let (peer, mut line) = gateway(Framing::Tcp).await;
    peer.next(|heard| vec![(0, heard.exception(0x0B))]);
    assert_eq!(ask(&mut line, &patient(1), &read(10, 1)).await, Err(Failure::NoReply));
    peer.next(|heard| vec![(0, heard.registers([10]))]);
    assert_eq!(ask(&mut line, &slave(1), &read(20, 1)).await, Err(Failure::NotSent));
    assert_eq!(ask(&mut line, &patient(1), &read(20, 1)).await, Ok(vec![20]));
}

#[tokio::test]
async fn a_reply_with_an_old_transaction_id_is_skipped() {
    let (peer, mut line) = gateway(Framing::Tcp).await;
    peer.next(|heard| {
        let mut old = heard.clone();
        old.frame.id += 100;
        vec![(0, old.registers([99])), (PROMPT, heard.reply())]
    });
    assert_eq!(ask(&mut line, &patient(1), &read(20, 1)).await, Ok(vec![20]));
}

#[tokio::test]
async fn a_cut_modbus_tcp_reply_is_not_filled_up_from_the_next() {
    let (peer, mut line) = gateway(Framing::Tcp).await;
    peer.next(|heard| vec![(0, [&heard.reply()[..10], &heard.reply()].concat())]);
    assert_eq!(ask(&mut line, &patient(1), &read(20, 2)).await, Err(Failure::NoReply));
    assert_eq!(ask(&mut line, &patient(1), &read(30, 2)).await, Ok(vec![30, 31]));
}
