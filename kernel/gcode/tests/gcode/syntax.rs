//! Comments, numbers, parameters and expressions.

use crate::rig::*;

#[test]
fn comments_and_labels_are_not_code() {
    let job = "O1234 (name)\nN10 G0 (a (b) X9; c) X1 ; X9 (\n(sad :( )\nN20 X+.5 Y 2. z 1 0";
    assert_eq!(path(job), "r1,0,0 r0.5,2,10");
}

#[test]
fn block_delete_skips_marked_lines_only_when_asked() {
    let job = "G0 X1\n /X2";
    assert_eq!(path(job), "r1,0,0 r2,0,0");
    let mut setup = mill();
    setup.block_delete = true;
    assert_eq!(path_of(&run(job, setup).unwrap()), "r1,0,0");
}

#[test]
fn expressions_have_the_standard_precedence_and_functions() {
    for (text, value) in [
        ("[1+2*3-4/8]", 6.5),
        ("[8-2-1]", 5.0),
        ("[2*3**2]", 18.0),
        ("[2**3**2]", 64.0),
        ("[-2**2]", 4.0),
        ("-[1--2]", -3.0),
        ("[-7 mod 3]", 2.0),
        ("[1 or 0 and 0]", 0.0),
        ("[1 xor 0]", 1.0),
        (
            "[1+1 eq 2 and 3 gt 2 and 2 ge 2 and 1 lt 2 and 2 le 2 and 1 ne 2]",
            1.0,
        ),
        ("[sin[30]+cos[60]+tan[45]]", 2.0),
        ("[asin[0.5]+acos[0.5]]", 90.0),
        ("atan[1]/[-1]", 135.0),
        ("[fix[-2.5]*100+fup[-2.5]*10+round[2.6]]", -317.0),
        ("ln[exp[sqrt[abs[-4]]]]", 2.0),
        ("0.33333333333333333333333333333333333", 1.0 / 3.0),
    ] {
        assert_near(moves(&format!("G0 X{text}"))[0].to[0], value);
    }
}

#[test]
fn parameters_change_only_after_their_line() {
    assert_eq!(
        path("#1=5\n#1=6 #2=#1 G0 X#1\nX#1 Y#2 Z#3"),
        "r5,0,0 r6,5,0"
    );
}

#[test]
fn parameters_can_be_named_or_indirect() {
    assert_eq!(
        path("#<Safe Z>=3 #1=2 #[1+1]=7\nG0 X##1 Y-#<safez> Z[exists[#<safez>]+exists[#<no>]]"),
        "r7,-3,1"
    );
}

#[test]
fn built_in_parameters_show_the_state() {
    assert_eq!(
        path("G10 L2 P2 Y4\nG55 G20 G0 X1\nG21 X#5420 Y#5242 Z#5220\nX#<_y>"),
        "r25.4,0,0 r1,8,2 r4,8,2"
    );
}
