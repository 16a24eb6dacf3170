//! What a sweep and a command cost on the wire. Time is paused, so these are counts, not a stopwatch.

use std::collections::BTreeMap;

use super::*;

/// Each full bus, with the reads in its sweep and the floor of that sweep in milliseconds.
const FULL: [(&str, u8, usize, u64); 4] =
    [("daikin", 64, 12, 1660), ("toshiba", 64, 128, 2820), ("gree", 32, 64, 4270), ("fpdc", 32, 64, 3400)];

/// The reads of the last while that went out in every sweep, the number of sweeps, and the number of other requests.
fn traffic(rig: &Rig) -> (usize, usize, usize) {
    let mut counts = BTreeMap::<_, usize>::new();
    for heard in rig.line.take_requests() {
        *counts.entry((heard.query.slave, heard.query.function, heard.query.start, heard.query.count)).or_default() +=
            1;
    }
    let sweeps = *counts.values().max().unwrap();
    let (swept, others): (Vec<usize>, Vec<usize>) = counts.values().partition(|count| **count + 1 >= sweeps);
    (swept.len(), sweeps, others.iter().sum())
}

/// The facts, the write and the confirmation. A Gree's energy-saving limit and flag take a read each.
fn set_point_cost(driver: &str) -> usize {
    match driver {
        "gree" => 5,
        "fpdc" => 3,
        _ => 4,
    }
}

/// A gateway is a unit too.
fn is_all_shown(rig: &Rig, count: u8) -> bool {
    rig.engine.units().iter().filter(|view| view.online).count() >= usize::from(count) + usize::from(count == 64)
}

async fn settled(bench: Bench) -> Rig {
    let rig = bench.start().await;
    sleep(seconds(20)).await;
    rig.line.take_requests();
    rig
}

#[tokio::test(start_paused = true)]
async fn a_full_bus_is_shown_within_20_s_and_swept_with_the_fewest_reads() {
    for (driver, count, reads, floor) in FULL {
        let rig = full_bus(driver, count, "").launch();
        rig.until(seconds(20), |rig| is_all_shown(rig, count)).await;
        sleep(seconds(10)).await;
        rig.line.take_requests();
        sleep(seconds(290)).await;
        let (swept, sweeps, others) = traffic(&rig);
        println!("{swept} reads, {sweeps} sweeps of {} ms against {floor}, {others} others", 290_000 / sweeps);
        assert_eq!(swept, reads);
        assert!(others * 10 <= sweeps * reads, "{others} other reads in {sweeps} sweeps");
    }
}

#[tokio::test(start_paused = true)]
async fn checking_the_changes_of_like_rooms_takes_at_most_a_hundredth_of_the_line() {
    for (driver, count, ..) in FULL {
        let mut useful_reads = Vec::new();
        for options in [IDLE, COOLING] {
            let rig = settled(full_bus(driver, count, options)).await;
            sleep(seconds(290)).await;
            let requests = rig.line.take_requests();
            let mut reads: Vec<_> = requests.iter().map(|heard| &heard.query).collect();
            let fences = rig.bus().slave(&rig.bus().devices[0]).fences;
            reads.retain(|query| !fences.iter().any(|fence| (fence.start, fence.count) == (query.start, query.count)));
            // Without the fences, a second reading comes right after the first.
            reads.dedup();
            useful_reads.push(reads.len());
        }
        println!("{useful_reads:?}");
        assert!(useful_reads[1] * 100 >= useful_reads[0] * 99, "{useful_reads:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn when_a_whole_bus_comes_back_no_unit_is_swept_before_all_are_shown() {
    for (driver, reads_for_each) in [("gree", 3), ("fpdc", 2)] {
        let rig = settled(full_bus(driver, 32, "")).await;
        rig.line.unplug();
        sleep(seconds(70)).await;
        rig.line.plug();
        rig.line.take_requests();
        rig.until(seconds(20), |rig| is_all_shown(rig, 32)).await;
        let slaves: Vec<_> = rig.line.take_requests().iter().map(|heard| heard.query.slave).collect();
        // Each is probed first.
        let in_turn: Vec<_> = (1..=32).flat_map(|slave| vec![slave; 1 + reads_for_each]).collect();
        assert!(slaves.starts_with(&in_turn), "{slaves:?}");
    }
}

/// The fewest are 27, 321, 96 and 64. The rest check replies that equal an earlier one, as those of like units do.
#[tokio::test(start_paused = true)]
async fn a_start_takes_few_more_reads_than_it_must() {
    for ((driver, count, ..), most) in FULL.into_iter().zip([35, 465, 97, 65]) {
        let rig = full_bus(driver, count, "rooms").launch();
        rig.until(seconds(20), |rig| is_all_shown(rig, count)).await;
        let reads = rig.line.take_requests().len();
        assert!(reads <= most, "{reads} reads for {driver}");
    }
}

#[tokio::test(start_paused = true)]
async fn after_an_outage_a_gateway_is_read_anew_and_only_what_has_changed_is_read_twice() {
    let rig = settled(full_bus("daikin", 64, "")).await;
    rig.device(1).set_silent(true);
    sleep(seconds(60)).await;
    let id = rooms(&rig).pop().unwrap();
    rig.wall(&id, "target_temperature", 27);
    rig.device(1).set_silent(false);
    rig.line.take_requests();
    rig.until(seconds(20), |rig| is_all_shown(rig, 64)).await;
    assert_eq!(rig.state(&id)["target_temperature"], 27);
    let reads = rig.line.take_requests().len();
    assert!((27..=35).contains(&reads), "{reads} reads");
}

#[tokio::test(start_paused = true)]
async fn a_sparse_gateway_costs_only_what_its_units_need() {
    for (driver, units, reads) in [("daikin", "units=1-00+1-01+4-15", 2), ("toshiba", "units=1+64", 4)] {
        let rig = settled(Bench::new(&[(driver, 1, units)])).await;
        sleep(seconds(100)).await;
        let (swept, sweeps, _) = traffic(&rig);
        assert_eq!((swept, sweeps), (reads, 100));
    }
}

#[tokio::test(start_paused = true)]
async fn a_set_point_costs_its_facts_one_write_and_one_read() {
    for (driver, id) in UNITS {
        let rig = settled(bench(driver, "").configured(|bus| bus.poll_interval = seconds(600))).await;
        let mut costs = Vec::new();
        for target in [20, 21, 22, 23, 25] {
            sleep(millis(1100)).await;
            let before = rig.line.transactions();
            rig.confirm(id, json!({"target_temperature": target})).await;
            costs.push(rig.line.transactions() - before);
        }
        assert_eq!(costs, [set_point_cost(driver) as u64; 5]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_command_waits_for_one_poll_at_most() {
    for (driver, count, ..) in FULL {
        let rig = settled(full_bus(driver, count, IDLE)).await;
        for (id, pause) in rooms(&rig).iter().zip((0..).step_by(13)).take(16) {
            sleep(millis(pause)).await;
            let sent = Instant::now();
            rig.confirm(id, json!({"target_temperature": 21})).await;
            let requests = rig.line.take_requests().into_iter();
            let since: Vec<_> = requests.filter(|heard| heard.at > sent && heard.at < Instant::now()).collect();
            assert_eq!(since.len(), set_point_cost(driver), "{since:?}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn switching_off_a_full_gateway_shares_its_reads() {
    for (as_group, lag) in [(true, "0s"), (false, "0s"), (true, "3s")] {
        let rig = settled(full_bus("daikin", 64, &format!("set.power=true,lag={lag}"))).await;
        let (began, before) = (Instant::now(), rig.line.transactions());
        let mut targets = if as_group { vec!["all".to_owned()] } else { rooms(&rig) };
        fastrand::Rng::with_seed(1).shuffle(&mut targets);
        let mut promises = Vec::new();
        for target in &targets {
            promises.push(rig.send(target, json!({"power": false})).await);
        }
        for promise in promises {
            assert_ends(&promise.result().await, "confirmed", None);
        }
        let spent = rig.line.transactions() - before;
        println!("{spent} transactions in {:?}", began.elapsed());
        assert!(began.elapsed() < seconds(15) && spent <= 128);
    }
}

#[tokio::test(start_paused = true)]
async fn polls_go_on_under_a_flood_of_commands() {
    let rig = settled(full_bus("gree", 8, IDLE)).await;
    rig.wall("bus-8", "current_temperature", 31);
    for round in 0..400 {
        for address in 1..=7 {
            rig.send(
                &format!("bus-{address}"),
                json!({"power": round % 3 == 0, "target_temperature": 18 + round % 11}),
            )
            .await;
        }
        sleep(millis(50)).await;
    }
    assert_eq!(rig.state("bus-8")["current_temperature"], 31);
}

#[tokio::test(start_paused = true)]
async fn dead_units_do_not_slow_the_others_beyond_a_full_bus() {
    let rig = settled(full_bus("gree", 32, "")).await;
    [3, 11, 12, 30].into_iter().for_each(|address| rig.device(address).set_silent(true));
    sleep(seconds(60)).await;
    rig.line.take_requests();
    sleep(seconds(290)).await;
    let (swept, sweeps, _) = traffic(&rig);
    assert_eq!(swept, 56);
    assert!(290_000 / sweeps <= 4270 * 115 / 100, "{sweeps} sweeps");
}

#[tokio::test(start_paused = true)]
async fn on_a_full_bus_a_fault_shows_within_10_s_whatever_the_poll_interval() {
    for ((driver, count, ..), interval) in FULL.into_iter().flat_map(|bus| [(bus, 1), (bus, 60)]) {
        let rig = settled(full_bus(driver, count, "").configured(|bus| bus.poll_interval = seconds(interval))).await;
        for id in rooms(&rig).iter().step_by(3) {
            rig.wall(id, "fault", true);
            rig.until(seconds(10), |rig| rig.state(id)["fault"] == true).await;
            sleep(millis(700)).await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn on_a_full_bus_a_slow_value_shows_within_a_minute() {
    let rig = settled(full_bus("gree", 32, "")).await;
    for degrees in [-3, 33] {
        let ids = rooms(&rig);
        ids.iter().for_each(|id| rig.wall(id, "outdoor_temperature", degrees));
        sleep(seconds(60)).await;
        assert!(ids.iter().all(|id| rig.state(id)["outdoor_temperature"] == degrees));
    }
}
