//! A seeded soak: look-alike reads of one gateway whose replies are late, doubled and dropped.

use std::{collections::BTreeMap, sync::Arc};

use parking_lot::Mutex;
use tokio::time::Instant;

use super::peer::*;
use crate::bus::{Failure, Request};

const UNITS: u16 = 12;

#[derive(Debug, Default)]
struct Score {
    right: u32,
    /// The value that this read gave last time, which is on show already.
    stale: u32,
    wrong: u32,
    failed: u32,
    repeated_writes: u32,
}

struct Scene {
    seed: u64,
    spoil_one_in: u32,
    /// Units choose among three values that they share, one of them an exception, rather than among their own.
    shared: bool,
    /// Reads alternate between this many lengths.
    shapes: u16,
    undefended: bool,
}

async fn soak(scene: Scene, requests: u16) -> Score {
    let (peer, mut line) = Peer::with_line();
    peer.0.lock().undefended = scene.undefended;
    let values: Arc<Mutex<BTreeMap<u16, u16>>> = Arc::default();
    let mut rng = fastrand::Rng::with_seed(scene.seed);
    let (served, mut faults, mut busy_until) = (Arc::clone(&values), rng.fork(), Instant::now());
    peer.always(move |heard| {
        let (start, count) = heard.words();
        let reply = match served.lock().get(&start).filter(|_| heard.frame.function() == 4) {
            Some(0) => heard.exception(7),
            Some(&value) => heard.registers(vec![value; count.into()]),
            None => heard.reply(),
        };
        let fault = (faults.u32(..scene.spoil_one_in) == 0).then(|| faults.u8(..5));
        let delay = match fault {
            Some(0) => return vec![],
            Some(1) => faults.u64(300..700),
            Some(2) => faults.u64(700..3000),
            _ => PROMPT,
        };
        // The gateway answers in order; only copies overtake.
        busy_until = busy_until.max(heard.at) + ms(delay);
        let after = (busy_until - heard.at).as_millis() as u64;
        let copy = matches!(fault, Some(3 | 4)).then(|| (after + faults.u64(0..=60), reply.clone()));
        [(after, reply)].into_iter().chain(copy).collect()
    });

    let (mut score, mut shown) = (Score::default(), BTreeMap::new());
    for turn in 0..requests {
        // Now and then a unit is read out of turn, as a confirmation would.
        let unit = if rng.u8(..8) == 0 { rng.u16(..UNITS) } else { turn % UNITS };
        if rng.u8(..20) == 0 {
            let _ = ask(&mut line, &slave(1), &Request::WriteRegister { address: unit, value: turn }).await;
            score.repeated_writes +=
                u32::from(peer.take_heard().iter().filter(|h| h.frame.function() == 6).count() > 1);
        }
        let value = {
            let fresh = if scene.shared { rng.u16(..3) } else { 1 + unit * 100 + rng.u16(..100) };
            let mut values = values.lock();
            let value = values.entry(unit).or_insert(fresh);
            *value = if rng.u8(..5) == 0 { fresh } else { *value };
            *value
        };
        let count = 2 + unit % scene.shapes;
        let truth = if value == 0 { Err(Failure::Exception(7)) } else { Ok(vec![value; count.into()]) };
        match ask(&mut line, &slave(1), &read(unit, count)).await {
            Err(Failure::NoReply | Failure::NotSent | Failure::OutOfStep) => score.failed += 1,
            got => {
                let before = shown.insert(unit, got.clone());
                match () {
                    () if got == truth => score.right += 1,
                    () if Some(got) == before => score.stale += 1,
                    () => score.wrong += 1,
                }
            }
        }
        peer.take_heard();
    }
    score
}

#[tokio::test(start_paused = true)]
async fn look_alike_reads_give_no_wrong_value() {
    let mut seed = 0;
    for (spoil_one_in, shared, shapes) in
        [8, 3].into_iter().flat_map(|rate| [(rate, false, 1), (rate, false, 2), (rate, true, 1), (rate, true, 2)])
    {
        seed += 1;
        let score = soak(Scene { seed, spoil_one_in, shared, shapes, undefended: false }, 2000).await;
        println!("1 in {spoil_one_in}, shared {shared}, {shapes} shapes: {score:?}");
        assert_eq!((score.wrong, score.repeated_writes), (0, 0), "seed {seed}: {score:?}");
        assert!(score.right > score.failed && score.stale * 50 < score.right, "seed {seed}: {score:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn without_the_defence_they_give_many() {
    let score = soak(Scene { seed: 1, spoil_one_in: 8, shared: false, shapes: 1, undefended: true }, 2000).await;
    println!("undefended: {score:?}");
    assert!(score.wrong > 100, "{score:?}");
}
