//! Noise, echoes, and replies that are cut, damaged or someone else's.

use tokio::time::Instant;

use super::peer::*;
use crate::bus::{Failure, Line, LineSettings, Request, Span, Table};

const WRITE: Request = Request::WriteRegister { address: 5, value: 22 };

fn echoing(heard: &Heard) -> Sends {
    vec![(5, heard.bytes.clone()), (PROMPT, heard.reply())]
}

fn only_echo(heard: &Heard) -> Sends {
    vec![(5, heard.bytes.clone())]
}

#[tokio::test(start_paused = true)]
async fn a_reply_in_slow_pieces_is_put_together() {
    let (peer, mut line) = Peer::with_line();
    peer.next(|heard| (1..).zip(heard.reply().chunks(3)).map(|(n, piece)| (n * 60, piece.to_vec())).collect());
    assert_eq!(ask(&mut line, &slave(1), &read(10, 2)).await, Ok(vec![10, 11]));
}

#[tokio::test(start_paused = true)]
async fn zeros_around_a_reply_cost_nothing_at_any_address() {
    let (peer, mut line) = Peer::with_line();
    peer.always(|heard| vec![(PROMPT, [vec![0], heard.reply(), vec![0]].concat())]);
    for address in 1..=255 {
        let start = Instant::now();
        assert_eq!(ask(&mut line, &slave(address), &read(10, 2)).await, Ok(vec![10, 11]), "address {address}");
        assert!(start.elapsed() < ms(PROMPT + 5), "address {address}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_spoiled_reply_fails_alone_and_is_counted_by_kind() {
    type Spoil = fn(&Heard) -> Vec<u8>;
    let spoilers: [(&str, Spoil); 6] = [
        ("foreign", |heard| heard.reply_from(2)),
        ("address_zero", |heard| heard.reply_from(0)),
        ("mismatch", |heard| heard.registers([10])),
        ("garbage", |heard| heard.reply()[..30].to_vec()),
        ("gateway", |heard| heard.exception(0x0B)),
        ("crc", |heard| [&heard.reply()[..9], &[0xFF], &heard.reply()[10..]].concat()),
    ];
    for (kind, spoil) in spoilers {
        let (peer, mut line) = Peer::with_line();
        peer.next(move |heard| vec![(PROMPT, spoil(heard))]);
        assert_eq!(ask(&mut line, &slave(1), &read(0, 32)).await, Err(Failure::NoReply), "{kind}");
        assert_eq!(errors(&line, kind), 1, "{kind}");
        assert_eq!(ask(&mut line, &slave(1), &read(32, 32)).await, Ok((32..64).collect()), "{kind}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_plainly_damaged_reply_does_not_cost_the_whole_time_out() {
    let (peer, mut line) = Peer::with_line();
    peer.next(|heard| vec![(PROMPT, [&heard.reply()[..4], &[0xFF], &heard.reply()[5..]].concat())]);
    let start = Instant::now();
    assert_eq!(ask(&mut line, &slave(1), &read(0, 2)).await, Err(Failure::NoReply));
    assert!(start.elapsed() < ms(60));
}

#[tokio::test(start_paused = true)]
async fn a_writes_reply_must_repeat_the_write() {
    let writes = [
        WRITE,
        Request::WriteCoil { address: 5, value: true },
        Request::WriteRegisters { start: 5, values: vec![1, 2] },
        Request::WriteCoils { start: 5, values: vec![true; 8] },
    ];
    let (peer, mut line) = Peer::with_line();
    for (write, wrong_byte) in writes.iter().flat_map(|write| [(write, 2), (write, 3)]) {
        ask(&mut line, &slave(1), &read(0, 8)).await.unwrap();
        assert_eq!(ask(&mut line, &slave(1), write).await, Ok(vec![]));
        peer.next(move |heard| {
            let mut pdu = heard.frame.pdu[..5].to_vec();
            pdu[wrong_byte] ^= 0xFF;
            vec![(PROMPT, heard.reply_with(pdu))]
        });
        assert_eq!(ask(&mut line, &slave(1), write).await, Err(Failure::NoReply), "{write:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn exceptions_keep_their_codes() {
    let (peer, mut line) = Peer::with_line();
    for code in [1, 2, 3, 4, 5, 6, 7, 0x55] {
        peer.next(move |heard| vec![(PROMPT, heard.exception(code))]);
        assert_eq!(ask(&mut line, &slave(1), &read(0, 1)).await, Err(Failure::Exception(code)));
    }
}

#[tokio::test(start_paused = true)]
async fn an_echo_is_found_with_no_setting_and_never_counts_as_an_answer() {
    let own_replies = [
        WRITE,
        Request::WriteCoil { address: 5, value: true },
        Request::Read(Span::new(Table::Diagnostic, 2, 1)),
        // This request reads as a reply with three octets of coils.
        Request::Read(Span::new(Table::Coil, 0x0300, 24)),
    ];
    for request in own_replies {
        let (peer, mut line) = Peer::with_line();
        peer.always(only_echo);
        assert!(ask(&mut line, &slave(1), &request).await.is_err(), "{request:?}");

        peer.always(echoing);
        assert_eq!(ask(&mut line, &slave(1), &read(10, 2)).await, Ok(vec![10, 11]));
        assert_eq!(ask(&mut line, &slave(1), &WRITE).await, Ok(vec![]));
        peer.always(only_echo);
        assert_eq!(ask(&mut line, &slave(1), &request).await, Err(Failure::NoReply), "{request:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_first_write_is_preceded_by_a_read_that_shows_whether_there_is_an_echo() {
    for script in [promptly, echoing] {
        let (peer, mut line) = Peer::with_line();
        peer.always(script);
        assert_eq!(ask(&mut line, &slave(1), &WRITE).await, Ok(vec![]));
        assert_eq!(peer.take_requests(), [(9000, 1), (5, 22)]);
    }
}

#[tokio::test(start_paused = true)]
async fn the_echo_setting_is_taken_at_its_word() {
    for (echo, result) in [(true, Err(Failure::NoReply)), (false, Ok(vec![]))] {
        let peer = Peer::new();
        let mut line = Line::new(LineSettings { echo: Some(echo), ..peer.settings() });
        assert_eq!(ask(&mut line, &slave(1), &WRITE).await, result);
        assert_eq!(peer.take_requests(), [(5, 22)]);
    }
}

#[tokio::test(start_paused = true)]
async fn an_echo_out_of_the_blue_is_known_by_coming_too_soon() {
    let (peer, mut line) = Peer::with_line();
    for start in 0..4 {
        ask(&mut line, &slave(1), &read(start, 1)).await.unwrap();
    }
    peer.next(|heard| vec![(5, heard.bytes.clone()), (PROMPT, heard.exception(3))]);
    assert_eq!(ask(&mut line, &slave(1), &WRITE).await, Err(Failure::Exception(3)));
    assert_eq!(ask(&mut line, &slave(1), &WRITE).await, Ok(vec![]));
}

#[tokio::test(start_paused = true)]
async fn one_lost_echo_does_not_turn_the_next_into_an_answer() {
    let (peer, mut line) = Peer::with_line();
    peer.next(echoing);
    peer.next(promptly);
    peer.always(only_echo);
    for start in 0..2 {
        ask(&mut line, &slave(1), &read(start, 1)).await.unwrap();
    }
    assert!(ask(&mut line, &slave(1), &WRITE).await.is_err());
}

#[tokio::test(start_paused = true)]
async fn endless_noise_holds_up_no_call_for_long() {
    for (pause, size) in [(1, 2), (0, 200)] {
        let (peer, mut line) = Peer::with_line();
        let mut rng = fastrand::Rng::with_seed(1);
        peer.next(move |_| (0..5000).map(|n| (n * pause, (0..size).map(|_| rng.u8(..)).collect())).collect());
        peer.always(silence);
        for _ in 0..3 {
            let start = Instant::now();
            assert!(ask(&mut line, &slave(1), &read(0, 8)).await.is_err());
            assert!(start.elapsed() < ms(1200), "{:?}", start.elapsed());
        }
    }
}

#[tokio::test(start_paused = true)]
async fn the_figures_keep_only_the_latest_exchanges() {
    let (_peer, mut line) = Peer::with_line();
    for start in 0..40 {
        ask(&mut line, &slave(1), &read(start, 1)).await.unwrap();
    }
    let stats = line.stats().lock().clone();
    assert_eq!((stats.connected, stats.transactions, stats.recent.len(), stats.errors.len()), (true, 40, 32, 0));
    assert_eq!(stats.recent.back().unwrap().reply, Ok(vec![39]));
    assert_eq!(stats.busy, (ms(PROMPT) + FORMAT.frame_silence()) * 40);
}
