//! A sound board, through its ports.

use tactus_abi::{Clock, PortError};

use crate::support::{Bench, ENABLE, MS, SIXTEENTH, move_words, wire};

#[test]
fn a_transfer_takes_its_time_on_the_bus_and_has_taken_effect_after_it() {
    let mut bench = Bench::new(2, 12e6);
    bench.queue(0, 5000, 0);
    assert!(bench.dtr.level().unwrap());
    let start = bench.clock.now_ns();
    bench.queue(0, 5000, 0);
    assert!((640_000..640_500).contains(&(bench.clock.now_ns() - start)));
    assert!(!bench.dtr.level().unwrap());
}

#[test]
fn an_impossible_transfer_is_refused() {
    let mut bench = Bench::new(2, 12e6);
    for (hz, received) in [(0, &mut [][..]), (1_000_000, &mut [0; 3][..])] {
        let result = bench.spi.transfer(hz, [0; 8][..].into(), received.into());
        assert_eq!(result.into_result(), Err(PortError::INVALID));
    }
}

#[test]
fn edges_keep_the_time_of_the_crystal() {
    for (clock_hz, second_ns) in [(12_002_400.0, 999_800_040), (11_997_600.0, 1_000_200_040)] {
        let mut bench = Bench::new(2, clock_hz);
        bench.queue(0, 1000, 0);
        bench.queue(0, 1_000_000, 0);
        let [first, second] = [(); 2].map(|()| bench.done.next_edge(u64::MAX).unwrap().unwrap());
        assert!(first.level && !second.level);
        assert!((second.time_ns - first.time_ns).abs_diff(second_ns) <= 1);
        assert_eq!(bench.clock.now_ns(), second.time_ns);
    }
}

#[test]
fn waiting_for_an_edge_ends_at_the_timeout() {
    let mut bench = Bench::new(2, 12e6);
    bench.queue(0, 5000, 0);
    let start = bench.clock.now_ns();
    assert!(bench.done.next_edge(0).unwrap().is_none());
    assert!(bench.done.next_edge(2_500_000).unwrap().is_none());
    assert_eq!(bench.clock.now_ns(), start + 2_500_000);
}

#[test]
fn only_the_oldest_sixteen_unread_edges_are_kept() {
    let mut bench = Bench::new(2, 12e6);
    let mut sent_at = vec![];
    for _ in 0..21 {
        bench.queue(0, 10, 0);
        sent_at.push(bench.clock.now_ns());
    }
    bench.wait(MS);
    let edges: Vec<_> =
        std::iter::from_fn(|| bench.done.next_edge(0).unwrap().into_option()).collect();
    assert_eq!(edges.len(), 16);
    assert!(edges[15].time_ns < sent_at[16]);
    assert!(bench.done.level().unwrap());
}

#[test]
fn running_dry_is_an_underrun_only_if_it_does_harm() {
    let underruns_after = |moves: &[(u32, i64, i64)]| {
        let mut bench = Bench::new(4, 12e6);
        bench.queue(0, 2000, 0);
        for &(ticks, inc, incinc) in moves {
            bench.send(&move_words(0, ticks, &[(inc, incinc); 4]));
        }
        bench.wait(10 * MS);
        bench.board.stats().underruns
    };
    assert_eq!(underruns_after(&[]), 0);
    assert_eq!(underruns_after(&[(160, SIXTEENTH, 0), (10, 0, 0)]), 0);
    assert_eq!(
        underruns_after(&[(32, 63 << 54, -1 << 55)]),
        0,
        "a ramp to rest on a whole step"
    );
    assert_eq!(underruns_after(&[(160, SIXTEENTH, 0)]), 1, "still turning");
    assert_eq!(
        underruns_after(&[(164, SIXTEENTH, 0), (10, 0, 0)]),
        1,
        "at rest on a quarter step"
    );
}

#[test]
fn a_move_into_a_full_queue_is_an_overrun_and_stalls_it() {
    let mut bench = Bench::new(2, 12e6);
    for _ in 0..3 {
        bench.queue(0, 5000, 0);
    }
    bench.wait(100 * MS);
    let stats = bench.board.stats();
    assert_eq!((stats.moves, stats.overruns, stats.segments), (3, 1, 0));
    assert!(bench.dtr.level().unwrap());
}

#[test]
fn an_encoder_follows_the_shaft_and_not_the_step_pin() {
    let mut bench = Bench::new(4, 12e6);
    bench.board.couple_encoder(0, 2.5);
    bench.board.couple_encoder(1, -1.0);
    bench.hundred_steps(0xf);
    assert_eq!(
        bench.queue(0, 1, 0)[2..8],
        [100, 250, 100, u64::from(-100i32 as u32), 100, 0]
    );
    // A step in 192 clocks is a count in 77.
    assert_eq!(bench.send(&[3 << 56, 0])[1], 76 << 32 | 250);

    bench.board.slip(0, 10);
    bench.send(&[ENABLE | 0b1101]);
    bench.hundred_steps(0);
    let behind = |counts: i32| u64::from(-counts as u32);
    assert_eq!(bench.queue(0, 1, 0)[2..6], [0, behind(25), 0, behind(100)]);
    assert_eq!(bench.board.enabled(), 0b1101);
    assert_eq!(bench.board.stats().disabled_steps, 100);
}

#[test]
fn the_longest_segment_is_exact() {
    let mut bench = Bench::new(4, 12e6);
    let (ticks, inc, incinc) = (u32::MAX, i64::MAX, -i64::from(i32::MAX));
    bench.queue(1, 1000, 0);
    bench.send(&move_words(1, ticks, &[(inc, incinc); 4]));
    bench.queue(1, 10, 0);
    bench.wait(5_000_000 * MS);
    let n = i128::from(ticks);
    let distance = n * i128::from(inc) + i128::from(incinc) * n * (n - 1) / 2;
    assert_eq!(
        bench.board.steps()[0],
        (distance as u128).div_ceil(1 << 64) as i64
    );
}

/// Streams moves of a millisecond and 125 steps each, paced by BUFFER_DTR.
fn stream(moves: i64) {
    let mut bench = Bench::new(2, 12_002_400.0);
    bench.queue(0b0101, 1000, 0);
    let [cruise, rest] = [1 << 61, 0].map(|inc| wire(&move_words(0b0101, 1000, &[(inc, 0); 4])));
    let mut received = [0; 80];
    for sent in std::iter::repeat_n(&cruise, moves as usize).chain([&rest]) {
        while !bench.dtr.level().unwrap() {
            bench.done.next_edge(2 * MS).unwrap().unwrap();
        }
        bench
            .spi
            .transfer(1_000_000, sent[..].into(), (&mut received[..]).into())
            .unwrap();
    }
    bench.wait(10 * MS);
    assert_eq!(
        bench.board.steps(),
        [125, -125, 125, -125, 0, 0, 0, 0].map(|steps| steps * moves)
    );
    let stats = bench.board.stats();
    assert_eq!((stats.underruns, stats.overruns), (0, 0));
}

#[test]
fn an_hour_of_moves_ends_on_the_exact_step() {
    stream(3_600_000);
}
