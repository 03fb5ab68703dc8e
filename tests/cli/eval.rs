//! `eval`.

use crate::harness::*;

#[test]
fn last_expression_is_printed_as_json() {
    for (source, printed) in [
        ("x = 2 {a: [x * 3, 'b']}", r#"{"a":[6,"b"]}"#),
        ("'text'", r#""text""#),
        ("missing", "none"),
        ("-1", "-1"),
        ("base64.encode('a')", r#""YQ==""#),
    ] {
        assert_eq!(rex(&["eval", "-e", source]).success(), format!("{printed}\n"));
    }
}

#[test]
fn program_may_come_from_a_file_or_standard_input() {
    let project = Project::new(&[("sum.rex", "\u{feff}1 +\r\n2")]);
    assert_eq!(project.rex(&["eval", "sum.rex"]).success(), "3\n");
    assert_eq!(run(command(BINARY).args(["eval", "-"]), "2 * 4").success(), "8\n");
    assert_contains(&project.rex(&["eval", "missing.rex"]).failure(1), "missing.rex");
}

#[test]
fn error_exits_1_with_its_place_and_source_line() {
    let project = Project::new(&[("syntax.rex", "1\n2 + )"), ("runtime.rex", "1\n  missing(2)")]);
    for (file, place, line) in
        [("syntax.rex", "syntax.rex:2:5", "2 + )"), ("runtime.rex", "runtime.rex:2:", "missing(2)")]
    {
        let message = project.rex(&["eval", file]).failure(1);
        assert_contains(&message, place);
        assert_contains(&message, line);
    }
}

#[test]
fn limits_apply_and_effects_are_out_of_reach() {
    assert_contains(&rex(&["eval", "-e", "while true do end"]).failure(1), "gas");
    assert_contains(
        &rex(&["eval", "--gas", "50", "-e", "for i in 1..100 do end"]).failure(1),
        "gas",
    );
    assert_eq!(
        rex(&["eval", "--gas", "0", "-e", "for i in 1..1100000 do i end"]).success(),
        "1100000\n"
    );
    assert_contains(
        &rex(&["eval", "--gas", "0", "-e", "s = 'x' while true do s += s end"]).failure(1),
        "memory",
    );
    rex(&["eval", "-e", "db.get('k')"]).failure(1);
}
