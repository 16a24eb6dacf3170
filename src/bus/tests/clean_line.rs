//! What the checks of replies cost on a line that shows no trouble, and what they still catch there.

use tokio::time::{Instant, sleep};

use super::peer::*;
use crate::bus::{Line, Provisional, Reading, Room, Slave, Span, Stake, Table, WantedRead};

/// A holding register. All below it are inputs.
const STATUS: u16 = 500;
const WARM: [u16; 2] = [250, 18];
const COOL: [u16; 2] = [249, 18];

async fn read_for(stake: Stake, line: &mut Line, start: u16, known: &[u16]) -> Reading {
    let room = Room { before: 0, after: 8, total: 8, may_split: false };
    let span = Span::new(if start == STATUS { Table::Holding } else { Table::Input }, start, known.len() as u16);
    line.ready().await.unwrap();
    line.read(&slave(1), &WantedRead { span, known: Some(known.into()), stake, room }).await.unwrap()
}

async fn poll(line: &mut Line, start: u16, known: &[u16]) -> Reading {
    read_for(Stake::State, line, start, known).await
}

/// A read with another function than the temperatures'.
async fn poll_status(line: &mut Line) {
    assert_eq!(poll(line, STATUS, &[STATUS]).await, Reading::Fresh(vec![STATUS]));
}

/// Every room has just gone from `WARM` to `COOL`, and that at 0 has been read.
async fn cooling_rooms() -> (Peer, Line) {
    let (peer, mut line) = Peer::with_line();
    peer.always(|heard| match heard.words() {
        (..STATUS, 2) => vec![(PROMPT, heard.registers(COOL))],
        _ => promptly(heard),
    });
    assert_eq!(poll(&mut line, 0, &WARM).await, Reading::Fresh(COOL.into()));
    (peer, line)
}

/// Reads rooms until the allowance is used up.
async fn first_provisional(line: &mut Line) -> (u16, Provisional) {
    for room in 1..100 {
        poll_status(line).await;
        match poll(line, 2 * room, &WARM).await {
            Reading::Provisional(reading) => return (room, reading),
            reading => assert_eq!(reading, Reading::Fresh(COOL.into())),
        }
    }
    panic!("every change was read twice");
}

async fn without_allowance() -> (Peer, Line) {
    let (peer, mut line) = cooling_rooms().await;
    let (_, reading) = first_provisional(&mut line).await;
    assert_eq!(line.prove(reading).await, Reading::Fresh(COOL.into()));
    poll_status(&mut line).await;
    peer.take_heard();
    (peer, line)
}

fn duplicate_and_then_own_reply(heard: &Heard) -> Sends {
    vec![(PROMPT, heard.registers(COOL)), (PROMPT + 6, heard.registers(WARM))]
}

#[tokio::test(start_paused = true)]
async fn a_few_look_alike_changes_are_read_twice_and_further_ones_cost_no_time() {
    let (peer, mut line) = cooling_rooms().await;
    let (room, reading) = first_provisional(&mut line).await;
    let requests = peer.take_requests();
    let reads_of = |room: u16| requests.iter().filter(|request| **request == (2 * room, 2)).count();
    assert!(room > 10 && (1..room).all(|room| reads_of(room) == 2) && reads_of(room) == 1, "{requests:?}");

    poll_status(&mut line).await;
    let before = Instant::now();
    assert_eq!(line.prove(reading).await, Reading::Fresh(COOL.into()));
    assert_eq!(before, Instant::now());

    sleep(ms(30_000)).await;
    assert_eq!(poll(&mut line, 400, &WARM).await, Reading::Fresh(COOL.into()));
}

#[tokio::test(start_paused = true)]
async fn a_duplicate_is_not_proven_whatever_is_read_next() {
    for next in [None, Some((STATUS, &[STATUS][..])), Some((402, &WARM[..]))] {
        let (peer, mut line) = without_allowance().await;
        peer.next(duplicate_and_then_own_reply);
        let Reading::Provisional(reading) = poll(&mut line, 400, &WARM).await else { panic!("not provisional") };
        if let Some((start, known)) = next {
            poll(&mut line, start, known).await;
        }
        assert_eq!(line.prove(reading).await, Reading::Later, "before {next:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn after_another_slave_has_spoiled_a_proof_the_change_is_read_twice() {
    let (peer, mut line) = without_allowance().await;
    let Reading::Provisional(reading) = poll(&mut line, 400, &WARM).await else { panic!("not provisional") };
    peer.next(silence);
    ask(&mut line, &slave(2), &read(500, 3)).await.unwrap_err();
    assert_eq!(line.prove(reading).await, Reading::Later);
    poll_status(&mut line).await;
    assert_eq!(poll(&mut line, 400, &WARM).await, Reading::Fresh(COOL.into()));
}

#[tokio::test(start_paused = true)]
async fn a_change_that_equals_the_very_last_reply_is_always_read_again() {
    let (peer, mut line) = without_allowance().await;
    poll(&mut line, 0, &COOL).await;
    // A gateway that is one reply behind sends nothing more to listen for.
    peer.next(|heard| vec![(PROMPT, heard.registers(COOL))]);
    peer.always(
        |heard| if heard.words() == (400, 2) { vec![(PROMPT, heard.registers(WARM))] } else { promptly(heard) },
    );
    assert_eq!(poll(&mut line, 400, &WARM).await, Reading::Fresh(WARM.into()));
}

#[tokio::test(start_paused = true)]
async fn a_command_is_not_confirmed_by_an_old_reply_of_another_unit_or_of_its_own() {
    for start in [400, 0] {
        let (peer, mut line) = cooling_rooms().await;
        poll_status(&mut line).await;
        sleep(ms(50_000)).await;
        peer.next(duplicate_and_then_own_reply);
        peer.always(|heard| vec![(PROMPT, heard.registers(WARM.into_iter().cycle().take(heard.words().1.into())))]);
        assert_eq!(read_for(Stake::Command, &mut line, start, &WARM).await, Reading::Fresh(WARM.into()));
    }
}

#[tokio::test(start_paused = true)]
async fn where_times_scatter_the_line_listens_past_the_slowest_so_far() {
    let (peer, mut line) = cooling_rooms().await;
    for delay in [60, 100].repeat(20) {
        peer.next(move |heard| vec![(delay, heard.reply())]);
        poll_status(&mut line).await;
    }
    peer.next(|heard| vec![(80, heard.registers(COOL)), (135, heard.registers(WARM))]);
    peer.always(|heard| vec![(80, heard.registers(WARM.into_iter().cycle().take(heard.words().1.into())))]);
    assert_eq!(read_for(Stake::Command, &mut line, 400, &WARM).await, Reading::Fresh(WARM.into()));
}

#[tokio::test(start_paused = true)]
async fn a_long_reply_that_a_harmless_duplicate_has_held_up_is_not_taken_for_the_next() {
    let (peer, mut line) = Peer::with_line();
    let (first, second): (Vec<_>, Vec<_>) = ((0..40).collect(), (100..140).collect());
    // 85 bytes take 49 ms.
    peer.always(|heard| vec![(PROMPT + u64::from(heard.words().1) * 49 / 40, heard.reply())]);
    poll_status(&mut line).await;
    poll(&mut line, 0, &first).await;
    poll(&mut line, 100, &second).await;
    sleep(ms(1000)).await;
    peer.next(|heard| vec![(69, heard.reply()), (69 + 49, heard.registers(1..41))]);
    peer.next(|heard| vec![(96, heard.reply())]);
    assert_eq!(poll(&mut line, 0, &first).await, Reading::Fresh(first));
    assert_eq!(poll(&mut line, 100, &second).await, Reading::Fresh(second));
}

#[tokio::test(start_paused = true)]
async fn a_repeated_exception_is_not_taken_for_a_slow_first_reading() {
    let (peer, mut line) = Peer::with_line();
    let slow = Slave { timeout: ms(2000), ..slave(1) };
    peer.always(|heard| vec![(750, if heard.words().0 == 0 { heard.exception(7) } else { heard.reply() })]);
    ask(&mut line, &slow, &read(0, 2)).await.unwrap_err();
    for count in [3, 4] {
        ask(&mut line, &slow, &read(200, count)).await.unwrap();
    }
    peer.next(|heard| vec![(750, heard.exception(7)), (756, heard.reply())]);
    let span = Span::new(Table::Input, 100, 2);
    let wanted = WantedRead { span, known: None, stake: Stake::State, room: Room::default() };
    assert_eq!(line.read(&slow, &wanted).await, Ok(Reading::Fresh(vec![100, 101])));
}

#[tokio::test(start_paused = true)]
async fn an_outage_is_no_sign_of_trouble_but_for_the_shape_of_a_lost_reply() {
    for (seconds, reads) in [(1, [2, 2]), (25, [1, 2])] {
        let (peer, mut line) = Peer::with_line();
        peer.always(silence);
        let began = Instant::now();
        while began.elapsed() < ms(1000 * seconds) {
            ask(&mut line, &slave(1), &read(0, 6)).await.unwrap_err();
        }
        peer.always(promptly);
        ask(&mut line, &slave(1), &read(0, 8)).await.unwrap();
        let mut counted = Vec::new();
        for count in [5, 6] {
            peer.take_heard();
            assert_eq!(poll(&mut line, 100, &vec![0; count]).await, Reading::Fresh((100..).take(count).collect()));
            let requests = peer.take_requests();
            assert!(requests.iter().skip(1).all(|second| *second != requests[0]), "{requests:?}");
            counted.push(requests.len());
        }
        assert_eq!(counted, reads, "after {seconds} s");
    }
}
