//! Machine files, and the machines that they describe.

use tactus_runtime::*;

use crate::rig::*;

fn steps_after(machine: &str, job: &str) -> Vec<i64> {
    let mut rig = Rig::new(machine);
    rig.start(job);
    assert_eq!(rig.finish(), Outcome::Done);
    assert_eq!(rig.sim().board().stats().disabled_steps, 0);
    rig.kernel.shutdown().steps
}

#[test]
fn corexy_turns_both_motors_for_each_axis() {
    let machine = MACHINE.replace("\"cartesian\"", "\"corexy\"");
    assert_eq!(
        steps_after(&machine, "G0 X100 Y100\nG0 X10 Y3 Z1\n"),
        [1040, 560, 80]
    );
}

#[test]
fn two_motors_share_an_axis_and_may_turn_opposite_ways() {
    let machine = MACHINE.replace(
        "[axis.y]",
        "[axis.y]\nmotors = [1, 3]\ninvert = [false, true]",
    );
    assert_eq!(
        steps_after(&machine, "G2 X10 Y10 R10 F3000\n"),
        [800, 800, 0, -800]
    );
}

#[test]
fn three_further_axes_may_be_linear_or_rotary() {
    let axis = |name, unit| {
        format!(
            "[axis.{name}]\nsteps_per_{unit} = 10\nmax_velocity = 200\nmax_acceleration = 2000\ntravel = [-900, 900]\n"
        )
    };
    let machine = MACHINE.replace("motors = 4", "motors = 6")
        + &axis("a", "degree")
        + &axis("c", "degree")
        + &axis("u", "mm");
    assert_eq!(
        steps_after(&machine, "G20 G1 X1 A720 C-45.26 U1 F600\n"),
        [2032, 0, 0, 7200, -453, 254]
    );
}

#[test]
fn a_move_after_m18_enables_the_motors_again() {
    assert_eq!(
        steps_after(MACHINE, "G0 X1\nM18\nG0 X2\nM18\n"),
        [160, 0, 0]
    );
}

#[test]
fn a_tool_table_gives_g43_its_length() {
    let machine = format!("{MACHINE}[tool.lengths]\n2 = 12.5\n");
    assert_eq!(steps_after(&machine, "G43 H2 G0 Z1\n"), [0, 0, 1080]);
}

#[test]
fn a_wrong_key_or_value_is_refused_at_its_line() {
    for (right, wrong, cause) in [
        ("format = 1", "format = 2", "later Tactus"),
        ("[motion]", "[moton]", "unknown key `moton`"),
        ("tolerance", "tolerence", "unknown key `tolerence`"),
        ("tolerance = 0.01", "tolerance = 0,01", "decimal comma"),
        ("tolerance = 0.01", "tolerance = nan", "must be from"),
        ("\"cartesian\"", "\"delta\"", "`cartesian` or `corexy`"),
        (
            "max_velocity = 100",
            "max_velocty = 100",
            "unknown key `max_velocty`",
        ),
        ("max_velocity = 100", "max_velocity = -100", "must be from"),
        (
            "max_velocity = 100",
            "max_velocity = \"fast\"",
            "expected f64",
        ),
        ("steps_per_mm = 80", "steps_per_mm = 1e300", "must be from"),
        ("steps_per_mm = 80", "steps_per_degree = 80", "are linear"),
        (
            "travel = [-2000, 2000]",
            "travel = [2000, -2000]",
            "[lowest, highest]",
        ),
        (
            "travel = [-2000, 2000]",
            "travel = [-2,5, 300]",
            "decimal commas",
        ),
        ("[axis.z]", "[axis.q]", "is no axis"),
        ("\"rapcores\"", "\"rapcore\"", "rapcore"),
        ("queue_depth", "queue_dept", "unknown key `queue_dept`"),
        ("queue_depth = 64", "queue_depth = 3", "cannot work"),
        ("motors = 4", "motors = 2", "cannot work"),
        ("\"gpiochip0:24\"", "\"24\"", "is wrong"),
    ] {
        let line = MACHINE[..MACHINE.find(right).unwrap()]
            .matches('\n')
            .count() as u32
            + 1;
        let error = Machine::parse("m.toml", &MACHINE.replacen(right, wrong, 1)).unwrap_err();
        assert!(
            error.line == Some(line) && error.cause.contains(cause),
            "{wrong}, line {line}: {error}"
        );
    }
}

#[test]
fn a_cycle_too_short_for_the_bus_is_refused_with_what_would_work() {
    let error = Machine::parse(
        "m.toml",
        &MACHINE.replace("cycle_us = 1000", "cycle_us = 200"),
    )
    .unwrap_err();
    assert!(
        error.cause.contains("cannot work") && error.cause.contains("cycle_us"),
        "{error}"
    );
}

#[test]
fn endless_nesting_is_refused() {
    let error = Machine::parse("m.toml", &format!("a = {}", "[".repeat(100_000))).unwrap_err();
    assert_eq!(error.line, Some(1));
}
