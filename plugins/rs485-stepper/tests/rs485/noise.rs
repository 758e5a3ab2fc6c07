//! Random jobs on a line that drops, flips, repeats and delays bytes.
//!
//! The bench fails on a panic, and on a call that outlasts the driver's declared limit.

use fastrand::Rng;
use tactus_abi::sdk::*;
use tactus_abi::sim::Noise;
use tactus_abi::testkit::Bench;

use crate::rig::*;

const BOARDS: [u8; 2] = [2, 3];
const SPAN: i64 = 150;

#[derive(Debug, Default)]
struct Tally {
    exchanges: i64,
    damaged_bytes: u64,
    arrivals: u64,
    false_arrivals: u64,
    /// Moves in which the motor was, at some time, not between its start and its target.
    detours: u64,
    jams: u64,
    other_faults: u64,
}

/// Every query and setter that a board has run since it was last reset.
fn commands(bench: &Bench) -> i64 {
    BOARDS
        .iter()
        .map(|it| model(bench, &format!("board{it}.commands")))
        .sum()
}

/// Moves one motor and waits for it. Its steps are the truth, whatever its board reports.
fn one_move(bench: &mut Bench, random: &mut Rng, tally: &mut Tally) -> Result<(), Fault> {
    let address = BOARDS[random.usize(..BOARDS.len())];
    let (name, steps) = (format!("p{address}"), format!("board{address}.x.steps"));
    let (from, to) = (model(bench, &steps), random.i64(-SPAN..=SPAN));
    if random.u8(..4) == 0 {
        bench.set(&format!("{name}.speed"), random.i64(500..=1000))?;
    }
    if random.u8(..4) == 0 {
        // Towards the same side, so that the whole way is still between `from` and `to`.
        bench.set(&format!("{name}.target"), (from + to) / 2)?;
        bench.run_for(random.u64(..50 * MS))?;
        bench.set(&format!("{name}.stop"), random.bool())?;
    }
    bench.set(&format!("{name}.target"), to)?;
    let mut detour = false;
    let done = bench.run_until(60 * SECOND, |bench| {
        detour |= !(from.min(to)..=from.max(to)).contains(&model(bench, &steps));
        arrived(bench, &name)
    })?;
    assert!(done, "{name} neither arrived nor failed");
    tally.arrivals += 1;
    tally.false_arrivals += u64::from(model(bench, &steps) != to);
    tally.detours += u64::from(detour);
    Ok(())
}

/// Runs jobs until `exchanges` commands have reached the boards, with new boards after a fault.
fn run(seed: u64, chance: f64, exchanges: i64) -> Tally {
    let mut random = Rng::with_seed(seed);
    let mut tally = Tally::default();
    while tally.exchanges < exchanges {
        let mut bench = start(&format!(
            "poll_ms = 0\nsim.echo = {}\n{}",
            random.bool(),
            boards(2)
        ));
        let quiet = commands(&bench);
        // Half of the delays outlast the timeout.
        bench
            .sim()
            .set_noise(Noise::uniform(random.u64(..), chance, 60 * MS));
        let mut outcome = Ok(());
        let mut reached = 0;
        while outcome.is_ok() && tally.exchanges + reached < exchanges {
            // Counted before the move, since a jammed board runs one command for ever.
            reached = commands(&bench) - quiet;
            outcome = one_move(&mut bench, &mut random, &mut tally);
        }
        let start_ns = bench.now_ns();
        let stopped = bench.safe_state();
        assert!(bench.now_ns() - start_ns <= bench.instance().max_call_ns());
        for fault in [&outcome, &stopped]
            .into_iter()
            .filter_map(|it| it.as_ref().err())
        {
            assert_ne!(fault.kind, FaultKind::INTERNAL, "{fault}");
        }
        match outcome {
            Err(fault) if fault.message.contains("jammed") => tally.jams += 1,
            Err(_) => tally.other_faults += 1,
            Ok(()) => {}
        }
        tally.exchanges += reached;
        tally.damaged_bytes += bench.sim().noise_hits();
    }
    println!("{chance} of each kind a byte: {tally:?}");
    tally
}

#[test]
fn in_100_000_noisy_exchanges_nothing_panics_hangs_or_arrives_in_the_wrong_place() {
    let tally = run(1, 1e-4, 100_000);
    assert!(
        tally.damaged_bytes > 500 && tally.arrivals > 1000,
        "{tally:?}"
    );
    assert_eq!(tally.false_arrivals, 0, "{tally:?}");
}

#[test]
fn a_line_too_noisy_to_use_gives_faults_and_no_false_arrival() {
    let tally = run(2, 1e-3, 10_000);
    assert!(tally.other_faults > 0 && tally.arrivals > 0, "{tally:?}");
    assert_eq!(tally.false_arrivals, 0, "{tally:?}");
}

#[test]
#[ignore = "it takes about 20 seconds"]
fn two_million_noisy_exchanges_give_no_false_arrival() {
    let tally = run(3, 3e-4, 2_000_000);
    assert_eq!(tally.false_arrivals, 0, "{tally:?}");
}
