//! Real jobs, against what LinuxCNC's interpreter makes of them.

use std::fs;
use std::path::Path;

use serde_json::{Map, Value};
use tactus_motion::{Feed, Point};

use crate::rig::{mill, moves_in, run};

#[test]
#[ignore = "needs the job files in ../shared/gcode"]
fn real_jobs_follow_the_same_path_as_in_linuxcnc() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../shared/gcode");
    let expected: Map<String, Value> =
        serde_json::from_slice(&fs::read(folder.join("expected.json")).unwrap()).unwrap();
    assert!(expected.len() >= 17);
    for (name, expected) in expected {
        let events = run(fs::read(folder.join(&name)).unwrap(), mill())
            .unwrap_or_else(|error| panic!("{name}: {error}"));
        let [mut at, mut low, mut high] = [Point::default(); 3];
        let (mut feed, mut rapid) = (0.0, 0.0);
        for step in moves_in(&events) {
            let bounds = step.bounds(&at);
            low = std::array::from_fn(|axis| low[axis].min(bounds.0[axis]));
            high = std::array::from_fn(|axis| high[axis].max(bounds.1[axis]));
            let total = if step.feed == Feed::Rapid {
                &mut rapid
            } else {
                &mut feed
            };
            *total += step.length(&at, |axis| axis < 3);
            at = step.to;
        }
        for (key, point) in [
            ("final_position_mm", at),
            ("bbox_min_mm", low),
            ("bbox_max_mm", high),
        ] {
            for (axis, actual) in point[..3].iter().enumerate() {
                let wanted = expected[key][axis].as_f64().unwrap();
                assert!(
                    (actual - wanted).abs() <= 0.005,
                    "{name}: {key}[{axis}] is {actual}, not {wanted}"
                );
            }
        }
        for (key, actual) in [("feed_length_mm", feed), ("rapid_length_mm", rapid)] {
            let wanted = expected[key].as_f64().unwrap();
            assert!(
                (actual - wanted).abs() <= 0.01 + wanted * 1e-4,
                "{name}: {key} is {actual}, not {wanted}"
            );
        }
    }
}
