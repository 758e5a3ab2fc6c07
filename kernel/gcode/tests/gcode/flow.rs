//! Subroutines, loops and conditions.

use tactus_gcode::{Cause, Event, Interpreter, limits};

use crate::rig::*;

/// The X of each move, for a job with `|` between its lines.
#[track_caller]
fn xs(job: &str) -> Vec<f64> {
    moves(&format!("G0|{job}").replace('|', "\n"))
        .iter()
        .map(|step| step.to[0])
        .collect()
}

#[test]
fn a_subroutine_runs_at_each_call_and_not_where_it_is_defined() {
    assert_eq!(
        xs("O100 sub|X#1|O100 endsub|X9|N5 o0100 call [1] (one)|O100 call [2]|X8"),
        [9.0, 1.0, 2.0, 8.0]
    );
}

#[test]
fn a_subroutine_may_be_defined_after_a_loop_has_run() {
    assert_eq!(
        xs(
            "o1 sub|X1|o1 endsub|o2 repeat [2]|o1 call|o2 endrepeat|o3 sub|X3|o3 endsub|o3 call|o1 call"
        ),
        [1.0, 1.0, 3.0, 1.0]
    );
}

#[test]
fn commands_name_the_line_inside_the_subroutine() {
    assert!(
        matches!(events("o1 sub\nG0 X1\no1 endsub\no1 call")[0], Event::Command(command) if command.line == 2)
    );
}

#[test]
fn arguments_and_plain_names_are_local() {
    let job = "o<s> sub|X[exists[#<a>]]|#1=7 #31=7 #<a>=7 #<_g>=7|o<s> endsub|#1=1 #<a>=2|o<S> call [5]|X#1|X#<a>|X#31|X#<_g>";
    assert_eq!(xs(job), [0.0, 1.0, 2.0, 7.0, 7.0]);
}

#[test]
fn a_subroutine_can_call_itself_and_return_a_value() {
    let factorial =
        "o1 sub|o2 if [#1 le 1]|o1 return [1]|o2 endif|o1 call [#1-1]|o1 endsub [#1*#<_value>]";
    assert_eq!(xs(&format!("{factorial}|o1 call [5]|X#<_value>")), [120.0]);
}

#[test]
fn only_the_first_true_branch_runs() {
    for (value, x) in [(1, 10.0), (2, 20.0), (3, 30.0)] {
        let job = format!(
            "#1={value}|o1 if [#1 eq 1]|X10|o2 if [0]|o2 endif|o1 elseif [#1 le 2]|X20|o1 else|X30|o1 endif"
        );
        assert_eq!(xs(&job), [x]);
    }
}

#[test]
fn loops_run_their_rounds() {
    assert_eq!(
        xs("o1 while [#1 lt 2]|#1=[#1+1]|X#1|o1 endwhile"),
        [1.0, 2.0]
    );
    assert_eq!(xs("o1 do|#1=[#1+1]|X#1|o1 while [#1 lt 2]"), [1.0, 2.0]);
    assert_eq!(
        xs("G91|o1 repeat [2]|o2 repeat [2]|X1|o2 endrepeat|o1 endrepeat"),
        [1.0, 2.0, 3.0, 4.0]
    );
    assert_eq!(
        xs("o1 repeat [0]|X1|o1 endrepeat|o2 while [0]|X2|o2 endwhile|X3"),
        [3.0]
    );
}

#[test]
fn break_continue_and_m2_cut_a_loop_short() {
    let job = "o1 while [1]|#1=[#1+1]|o2 if [#1 eq 2]|o1 continue|o2 elseif [#1 eq 4]|o1 break|o2 endif|X#1|o1 endwhile|X9";
    assert_eq!(xs(job), [1.0, 3.0, 9.0]);
    assert_eq!(xs("o1 while [1]|X1 M2|o1 endwhile|X2"), [1.0]);
}

#[test]
fn bad_blocks_are_refused_at_their_line() {
    for (job, line, phrase) in [
        ("G21|o1 sub|G0 X1|M2", 2, "o1 is never closed"),
        ("o<a> call", 1, "o<a> is not defined"),
        ("o1 endif", 1, "matches no open block"),
        ("o1 return", 1, "matches no open block"),
        ("o1 do|o2 if [1]|o1 while [0]", 3, "block inside it is open"),
        ("o1 if [1]|o2 sub", 2, "inside another block"),
        ("o1 sub|o1 endsub|o1 sub", 3, "defined twice"),
        ("o1 if|o1 endif", 1, "wrong number"),
        ("o1 if [1] G0 X1|o1 endif", 1, "only values in brackets"),
        ("o1 sub|G1 X1|o1 endsub|o1 call", 2, "no feed rate"),
        ("o1 sub|o1 call|o1 endsub|o1 call", 2, "endless recursion"),
        ("o1 while [1]|o1 endwhile", 1, "endless loop"),
        (&"o1 do|".repeat(99), 65, "nested over 64"),
        (
            &format!("o1 sub{}", "|G0".repeat(limits::STORED_LINES)),
            100_001,
            "hold over",
        ),
    ] {
        let error = run(job.replace('|', "\n"), mill()).unwrap_err();
        assert!(
            error.line == line && error.to_string().contains(phrase),
            "{phrase}: {error}"
        );
    }
}

#[test]
fn a_single_line_cannot_open_a_block() {
    assert_eq!(
        Interpreter::new(mill()).execute(1, "o1 sub", &mut Vec::new()),
        Err(Cause::ControlFlow)
    );
}
