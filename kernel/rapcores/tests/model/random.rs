//! The closed forms against the clock-by-clock reference, on traffic that respects no rule.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use tactus_rapcores::model::{Build, Core, Pin};

use crate::reference::Reference;
use crate::support::{DIVIDER, ENABLE, Recording, move_words, wire};

/// Any size and sign, and often the values at which a half of the circle is just hit or missed.
fn increment() -> impl Strategy<Value = i64> {
    prop_oneof![
        Just(0),
        (any::<i64>(), 0..12).prop_map(|(value, shift)| value >> shift),
        (any::<i64>(), -2..=2i64).prop_map(|(value, off)| (value << 61).wrapping_add(off)),
        (any::<i64>(), -102..=102i64).prop_map(|(value, off)| (value << 63).wrapping_add(off)),
    ]
}

fn message(motors: usize) -> impl Strategy<Value = Vec<u64>> {
    let slope = prop_oneof![
        Just(0),
        increment(),
        increment().prop_map(|value| value >> 7)
    ];
    let ticks = prop_oneof![0..4u32, 0..400u32];
    prop_oneof![
        8 => (any::<u8>(), ticks, vec((increment(), slope), motors))
            .prop_map(|(dir, ticks, motors)| move_words(dir, ticks, &motors)),
        3 => prop_oneof![6 => 0..6u64, 1 => 0..256u64].prop_map(|divider| vec![DIVIDER | divider]),
        1 => (0..256u64).prop_map(|bits| vec![ENABLE | bits]),
        1 => (0..motors as u64, 0..8u64).prop_map(|(m, stride)| vec![0x10 << 56 | m << 48 | stride]),
    ]
}

/// Messages, each with the pause before it and the half period of its SCK.
type Traffic = Vec<(u64, u64, Vec<u64>)>;

fn case() -> impl Strategy<Value = (Build, Traffic)> {
    (1..=3usize, 1..=3u32, 3..=32u32).prop_flat_map(|(motors, depth_bits, count_bits)| {
        let build = Build {
            motors,
            encoders: 0,
            count_bits,
            depth: 1 << depth_bits,
            step_counters: true,
            ..Build::default()
        };
        let pause = prop_oneof![2..10u64, 2..1500u64];
        (
            Just(build),
            vec(
                (pause, prop_oneof![Just(1), Just(6)], message(motors)),
                1..24,
            ),
        )
    })
}

/// The shortest DIR setup and hold times in a recording.
fn dir_timing(pins: &Recording, motors: usize) -> (Option<u64>, Option<u64>) {
    let (mut setups, mut holds) = (vec![], vec![]);
    for m in 0..motors {
        let steps: Vec<_> = pins.of(Pin::Step(m)).iter().step_by(2).collect();
        for turn in pins.of(Pin::Dir(m)) {
            let (before, after) = steps.split_at(steps.partition_point(|step| *step < turn));
            setups.extend(after.first().map(|step| *step - turn));
            holds.extend(before.last().map(|step| turn - *step));
        }
    }
    (setups.into_iter().min(), holds.into_iter().min())
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 1000,
        rng_seed: RngSeed::Fixed(2),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn closed_forms_agree_with_running_every_clock((build, traffic) in case()) {
        let mut core = Core::with_probe(build, Recording::default());
        let mut reference = Reference::new(build);
        let mut at = 0;
        for (pause, half, words) in traffic {
            // Being looked at between transfers must change nothing.
            core.run_until(at + pause / 2);
            at += pause;
            let mut miso = vec![0; 8 * words.len()];
            core.transfer(at, half as f64, &wire(&words), &mut miso);
            let mut replies = vec![];
            for word in words {
                replies.push(reference.reply);
                at += 128 * half;
                while reference.now < at + 4 {
                    reference.clock(None);
                }
                reference.clock(Some(word));
            }
            if half > 5 {
                prop_assert_eq!(miso, wire(&replies));
            }
        }
        core.run_until(at + 3000);
        while reference.now < at + 3000 {
            reference.clock(None);
        }

        prop_assert_eq!(&*core.probe(), &reference.pins);
        prop_assert_eq!(core.steps(), reference.steps);
        let stats = core.stats();
        prop_assert_eq!(stats.disabled_steps, reference.disabled_steps);
        prop_assert_eq!(
            (stats.shortest_dir_setup, stats.shortest_dir_hold),
            dir_timing(&reference.pins, build.motors)
        );
    }
}
