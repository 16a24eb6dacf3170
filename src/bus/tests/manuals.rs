//! Every worked frame in the manuals, and frames from a real MD1001 board (wesdre/MD1001-fancoil).

use super::peer::*;
use crate::bus::{Failure, Request, Slave, Span, Table, frame::CRC};

async fn converse(slave: Slave, request: Request, sent: &str, reply: Vec<u8>) -> Result<Vec<u16>, Failure> {
    let (peer, mut line) = Peer::with_line();
    ask(&mut line, &slave, &fence(4)).await.unwrap();
    peer.take_heard();
    peer.next(move |_| vec![(PROMPT, reply.clone())]);
    let result = ask(&mut line, &slave, &request).await;
    assert_eq!(peer.take_heard().into_iter().map(|heard| heard.bytes).collect::<Vec<_>>(), [hex(sent)]);
    result
}

fn with_crc(text: &str) -> Vec<u8> {
    let bytes = hex(text);
    [&bytes[..], &CRC.checksum(&bytes).to_le_bytes()].concat()
}

fn span(table: Table, start: u16, count: u16) -> Request {
    Request::Read(Span::new(table, start, count))
}

fn words(start: u16, values: &[u16]) -> Request {
    Request::WriteRegisters { start, values: values.to_vec() }
}

#[tokio::test(start_paused = true)]
async fn daikins_frames_match() {
    // Section 2.2.1 leaves the values of this reply open.
    let reply = with_crc("01 04 06 00 01 00 02 00 03");
    assert_eq!(converse(slave(1), read(1000, 3), "01 04 03 E8 00 03 30 7B", reply).await, Ok(vec![1, 2, 3]));

    let (write, frame) = (Request::WriteRegister { address: 2001, value: 2 }, "01 06 07 D1 00 02 59 46");
    assert_eq!(converse(slave(1), write, frame, hex(frame)).await, Ok(vec![]));

    let (sent, reply) = ("01 10 07 D0 00 02 04 00 10 00 01 18 C6", hex("01 10 07 D0 00 02 41 45"));
    assert_eq!(converse(slave(1), words(2000, &[0x10, 1]), sent, reply).await, Ok(vec![]));

    let write = Request::WriteRegister { address: 2001, value: 0x010F };
    let refused = converse(slave(1), write, "01 06 07 D1 01 0F 99 13", hex("01 86 03 02 61")).await;
    assert_eq!(refused, Err(Failure::Exception(3)));
}

#[tokio::test(start_paused = true)]
async fn grees_frames_match() {
    let bits = converse(slave(10), span(Table::Coil, 5, 10), "0A 01 00 05 00 0A AD 77", hex("0A 01 02 AA 02 E3 5C"));
    assert_eq!(bits.await, Ok(vec![0, 1, 0, 1, 0, 1, 0, 1, 0, 1]));

    let write = Request::WriteCoils { start: 6, values: vec![true; 11] };
    let (sent, reply) = ("0A 0F 00 06 00 0B 02 FF 07 97 A0", hex("0A 0F 00 06 00 0B F5 76"));
    assert_eq!(converse(slave(10), write, sent, reply).await, Ok(vec![]));

    let (sent, reply) = ("0A 03 00 01 00 02 94 B0", hex("0A 03 04 AA 55 55 AA CE 14"));
    assert_eq!(converse(slave(10), span(Table::Holding, 1, 2), sent, reply).await, Ok(vec![0xAA55, 0x55AA]));

    let (sent, reply) = ("0A 10 00 02 00 03 06 00 12 00 23 00 34 15 DF", hex("0A 10 00 02 00 03 20 B3"));
    assert_eq!(converse(slave(10), words(2, &[0x12, 0x23, 0x34]), sent, reply).await, Ok(vec![]));

    let (sent, reply) = ("0A 03 00 00 00 80 45 11", hex("0A 83 03 70 F3"));
    assert_eq!(converse(slave(10), span(Table::Holding, 0, 128), sent, reply).await, Err(Failure::Exception(3)));
}

#[tokio::test(start_paused = true)]
async fn fpdcs_frames_match() {
    let (sent, reply) = ("11 03 00 6B 00 03 76 87", hex("11 03 06 02 2B 00 00 00 64 C8 BA"));
    assert_eq!(converse(slave(17), span(Table::Holding, 0x6B, 3), sent, reply).await, Ok(vec![0x022B, 0, 0x64]));

    let (sent, reply) = ("11 04 00 08 00 01 B2 98", hex("11 04 02 00 0A F8 F4"));
    assert_eq!(converse(slave(17), read(8, 1), sent, reply).await, Ok(vec![10]));

    let (sent, reply) = ("11 10 00 01 00 02 04 00 0A 01 02 C6 F0", hex("11 10 00 01 00 02 12 98"));
    assert_eq!(converse(slave(17), words(1, &[0x0A, 0x0102]), sent, reply).await, Ok(vec![]));
}

#[tokio::test(start_paused = true)]
async fn a_real_md1001s_frames_match() {
    let board = || Slave { replies_as_zero: true, ..slave(15) };
    let dump = [1, 4, 2, 0, 0, 0, 0, 300, 180, 195, 200, 260, 250, 190, 1, 0, 0, 0, 0, 0, 15, 0, 1, 0, 50, 50, 0_u16];
    let data: String = dump.iter().map(|word| format!(" {:X} {:X}", word >> 8, word & 0xFF)).collect();
    let (sent, reply) = ("0F 03 6E 8D 00 1B 88 2C", with_crc(&format!("00 03 36{data}")));
    assert_eq!(converse(board(), span(Table::Holding, 28301, 27), sent, reply).await, Ok(dump.to_vec()));

    let (sent, reply) = ("0F 10 6E 97 00 01 02 00 E6 F8 9B", with_crc("00 10 6E 97 00 01"));
    assert_eq!(converse(board(), words(28311, &[230]), sent, reply).await, Ok(vec![]));

    let (sent, reply) = ("0F 03 00 00 00 08 45 22", hex("00 83 02 91 31"));
    assert_eq!(converse(board(), span(Table::Holding, 0, 8), sent, reply.clone()).await, Err(Failure::Exception(2)));
    assert_eq!(converse(slave(15), span(Table::Holding, 0, 8), sent, reply).await, Err(Failure::NoReply));
}

#[tokio::test(start_paused = true)]
async fn address_255_is_an_ordinary_slave() {
    let (peer, mut line) = Peer::with_line();
    assert_eq!(ask(&mut line, &slave(255), &read(7, 1)).await, Ok(vec![7]));
    assert_eq!(peer.take_heard()[0].bytes, with_crc("FF 04 00 07 00 01"));
}

#[tokio::test(start_paused = true)]
async fn diagnostics_are_read_one_sub_function_at_a_time_and_in_pieces() {
    let (peer, mut line) = Peer::with_line();
    ask(&mut line, &slave(1), &read(0, 1)).await.unwrap();
    peer.take_heard();
    peer.always(|heard| {
        let sub_function = heard.words().0 as u8;
        let reply = heard.reply_with(vec![8, 0, sub_function, 0, sub_function - 0x0B]);
        (PROMPT..).zip(reply).map(|(at, byte)| (at, vec![byte])).collect()
    });
    assert_eq!(ask(&mut line, &slave(1), &span(Table::Diagnostic, 0x0B, 2)).await, Ok(vec![0, 1]));
    assert_eq!(peer.take_heard()[0].bytes, with_crc("01 08 00 0B 00 00"));
}

#[tokio::test(start_paused = true)]
async fn a_request_too_long_for_modbus_is_not_sent() {
    let (peer, mut line) = Peer::with_line();
    assert_eq!(ask(&mut line, &slave(1), &words(0, &[0; 200])).await, Err(Failure::NotSent));
    assert_eq!(peer.take_requests(), []);
}
