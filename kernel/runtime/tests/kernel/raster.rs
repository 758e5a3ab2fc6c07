//! A greyscale raster, with its power on the PWM wire against where the motors really are.

use std::collections::HashMap;

use tactus_gcode::{Event, Program};
use tactus_motion::{Action, CommandKind, Feed};
use tactus_runtime::*;

use crate::rig::*;

/// How far X goes in a cycle at the job's feed, with both ends included whatever the rounding.
const CYCLE_MM: f64 = 0.1 + 1e-9;

/// For each row, by Y in tenths of a millimetre: each move's lowest X, highest X and power.
type Picture = HashMap<i64, Vec<(f64, f64, f64)>>;

struct Look {
    x: f64,
    row: i64,
    duty: f64,
    at_feed: bool,
}

/// The job's time in cycles, and what was seen in each.
fn engrave(text: &str) -> (u64, Vec<Look>) {
    let mut rig = Rig::new(&format!("{MACHINE}[io]\ntool_power = \"pwmchip0:0\"\n"));
    rig.start(text);
    let mut looks = Vec::new();
    while !rig.notices.contains(&Notice::JobEnded(Outcome::Done)) {
        rig.cycle();
        looks.push(Look {
            x: rig.place()[0],
            row: (rig.place()[1] * 10.0).round() as i64,
            duty: rig.load("tool_power"),
            at_feed: rig.handle.status().speed > 99.9,
        });
    }
    (rig.handle.status().segments, looks)
}

fn picture(text: &str) -> Picture {
    let setup = Machine::parse("machine.toml", MACHINE).unwrap().setup();
    let (mut picture, mut x, mut power) = (Picture::new(), 0.0_f64, 0.0);
    for event in Program::new(text.as_bytes(), setup) {
        let Event::Command(command) = event.unwrap() else {
            continue;
        };
        match command.kind {
            CommandKind::Action(Action::Tool { s, .. }) => power = s / 1000.0,
            CommandKind::Move(step) => {
                let row = picture
                    .entry((step.to[1] * 10.0).round() as i64)
                    .or_default();
                if step.feed != Feed::Rapid {
                    row.push((x.min(step.to[0]), x.max(step.to[0]), power));
                }
                x = step.to[0];
            }
            CommandKind::Action(_) => {}
        }
    }
    picture
}

/// How often the power, taken `late` cycles late, is none that belongs within a cycle of there.
fn misplaced(picture: &Picture, looks: &[Look], late: usize) -> usize {
    let wrong = |(place, power): &(&Look, &Look)| {
        let row = picture.get(&place.row).into_iter().flatten();
        let near =
            row.filter(|pixel| pixel.0 <= place.x + CYCLE_MM && pixel.1 >= place.x - CYCLE_MM);
        let (least, most) = near.fold((1.0_f64, 0.0_f64), |(least, most), pixel| {
            (least.min(pixel.2), most.max(pixel.2))
        });
        // Below the feed, M4 dims the beam.
        let least = if place.at_feed { least.min(most) } else { 0.0 };
        !(least - 2e-3..=most + 1e-6).contains(&power.duty)
    };
    looks[late..].iter().zip(looks).filter(wrong).count()
}

fn assert_power_is_free_and_in_place(plain: &str, shaded: &str) {
    let ((plain_cycles, _), (cycles, looks)) = (engrave(plain), engrave(shaded));
    assert_eq!(cycles, plain_cycles);
    let picture = picture(shaded);
    assert_eq!(misplaced(&picture, &looks, 0), 0);
    assert!(misplaced(&picture, &looks, 2) > 100);
    println!(
        "{cycles} cycles, {} of them lit",
        looks.iter().filter(|look| look.duty > 0.0).count()
    );
}

#[test]
fn power_changes_cost_no_time_and_land_within_a_cycle_of_their_place() {
    let job = |shaded: bool| {
        let pixel = |i: i32| {
            let power = if shaded { i * i * 37 % 1000 } else { 0 };
            format!("G1 X{:.2} S{power}\n", f64::from(i) * 0.23)
        };
        format!("M4 F6000\n{}", (1..400).map(pixel).collect::<String>())
    };
    assert_power_is_free_and_in_place(&job(false), &job(true));
}

#[test]
#[ignore = "needs ../shared"]
fn raster_rows_power_takes_the_time_of_raster_rows_with_its_power_in_place() {
    let [plain, shaded] = ["raster_rows.nc", "raster_rows_power.nc"].map(|name| {
        let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/../../../shared/gcode/bench");
        std::fs::read_to_string(format!("{folder}/{name}")).unwrap()
    });
    assert_power_is_free_and_in_place(&plain, &shaded);
}
