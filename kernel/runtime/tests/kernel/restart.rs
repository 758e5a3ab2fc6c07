//! Starting a job from a line.

use tactus_runtime::*;

use crate::operator::*;
use crate::rig::*;

const POCKET: &str = "G10 L2 P2 X10 Y10 Z-20\nG55 G20\nT2 M6\nG43\nM4 S12000 M8\nM64 P0\n\
                      G0 X0 Y0\nG1 Z-0.5 F60\nG91 X1\nY1\nX-1\n";

#[test]
fn a_router_rises_crosses_spins_up_and_only_then_goes_down() {
    let mut rig = Rig::homed(ROUTER);
    let job = rig.job(POCKET).start_at(10, &[]).unwrap();
    rig.send("G0 X70 Y3 Z-9");
    rig.handle.run(job).unwrap();
    rig.settle();
    assert!(rig.notices.contains(&Notice::Paused {
        line: 10,
        tool: Some(2)
    }));
    assert_near(rig.place(), [70.0, 3.0, 0.0], 0.0);
    rig.handle.resume().unwrap();
    rig.until(Rig::tool_is_on);
    let above = rig.place();
    assert_near(above, [35.4, 10.0, 0.0], 0.0);
    rig.assert_stays(1990.0, |rig| rig.place() == above);
    rig.until(|rig| rig.place()[..2] != above[..2]);
    assert_near([rig.place()[2]], [-20.2], 0.0);
    let wires = ["tool_reverse", "tool_power", "flood", "digital_out.0"].map(|name| rig.load(name));
    assert_eq!(wires, [1.0, 0.5, 1.0, 1.0]);
    rig.assert_ends_at([10.0, 35.4, -20.2]);
}

#[test]
fn a_laser_is_dark_until_it_is_on_the_path_and_a_checkpoint_leaves_nothing_out() {
    let moves: String = (1..=400)
        .map(|i| format!("X{} Y{}\n", f64::from(i) / 4.0, f64::from(i % 2) / 80.0))
        .collect();
    let text = format!("M3 S400 G1 F6000\n{moves}");
    for milliseconds in [300, 517, 733] {
        let mut rig = Rig::homed(LASER);
        rig.start(&text);
        rig.wait_ms(milliseconds);
        let (checkpoint, cut_to) = (rig.handle.details().job.unwrap(), rig.place()[0]);

        // The power has gone, and come back.
        let mut rig = Rig::homed(LASER);
        let job = Job::check(
            "job.nc",
            text.as_bytes(),
            rig.handle.machine(),
            checkpoint.setup,
        );
        rig.handle
            .run(
                job.unwrap()
                    .start_at(checkpoint.line, &checkpoint.readings)
                    .unwrap(),
            )
            .unwrap();
        rig.until(Rig::tool_is_on);
        assert!(
            (cut_to - 1.2..=cut_to).contains(&rig.place()[0]),
            "{cut_to} {:?}",
            rig.place()
        );
        assert_near([rig.load("tool_power")], [0.4], 0.21);
        rig.assert_ends_at([100.0, 0.0, 0.0]);
    }
}

#[test]
fn a_job_that_probed_starts_again_only_with_its_readings() {
    let text = "G0 Z-28\nG38.2 Z-35 F120\nG10 L20 P1 Z0\nG0 Z5\nM0\nG0 X3 Z2\n";
    let mut rig = Rig::homed(ROUTER);
    assert_eq!(rig.job(text).start_at(6, &[]).unwrap_err().line, Some(2));
    rig.start(text);
    rig.settle();
    let checkpoint = rig.handle.details().job.unwrap();
    assert_eq!(checkpoint.line, 5);

    let mut rig = Rig::homed(&edit(ROUTER, "probe_z = -30", ""));
    rig.handle
        .run(rig.job(text).start_at(6, &checkpoint.readings).unwrap())
        .unwrap();
    rig.assert_ends_at([3.0, 0.0, -28.0]);
}

#[test]
fn a_line_past_the_end_is_refused() {
    let rig = Rig::homed(LASER);
    let error = rig.job("G0 X1\nG0 X2\n").start_at(9, &[]).unwrap_err();
    assert!(error.cause.contains("before line 9"), "{error}");
}

#[test]
fn a_stop_during_the_approach_leaves_the_checkpoint_where_it_was() {
    let mut rig = Rig::homed(LASER);
    let job = rig
        .job("M3 S9 F600\nG0 X200\nG1 X201\nG1 X202\n")
        .start_at(4, &[])
        .unwrap();
    rig.handle.run(job).unwrap();
    rig.assert_stays(300.0, |rig| rig.handle.details().job.unwrap().line == 4);
    rig.handle.stop();
    rig.assert_stays(300.0, |rig| !rig.tool_is_on());
    assert!(rig.notices.contains(&Notice::JobEnded(Outcome::Stopped)));
}

#[test]
fn the_checkpoint_is_where_the_beam_was_cut_and_not_where_braking_ended() {
    let moves: String = (1..=200).map(|i| format!("X{i}\n")).collect();
    let open_lid = |rig: &Rig| rig.press("lid", true);
    let stop = |rig: &Rig| rig.handle.stop();
    for cut in [open_lid, stop] {
        let mut rig = Rig::homed(LASER);
        rig.start(&format!("M3 S400 G1 F12000 {moves}"));
        rig.until(|rig| rig.place()[0] > 50.4);
        cut(&rig);
        rig.settle();
        assert!(rig.place()[0] > 58.0);
        assert_eq!(rig.handle.status().line, 51);
    }
}
