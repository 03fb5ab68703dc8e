//! The host's names as variables, and the keys that it hides.

use crate::hosting::{MAKE_GARBAGE, Run};

fn gives(cases: &[(&str, &str)]) {
    for (source, expected) in cases {
        assert_eq!(Run::new().eval(source), *expected, "{source}");
    }
}

#[test]
fn a_misspelt_function_of_a_host_name_is_an_error() {
    for (source, part) in [
        ("kv.gte(1)", "did you mean `kv.get`?"),
        ("name = 'gets' kv.(name)(1)", "did you mean `kv.get`?"),
        ("lib.guard()", "there is no function `lib.guard`"),
        ("copy = lib copy.guard()", "not values"),
    ] {
        let error = Run::new().eval(source);
        assert!(error.contains(part), "{source}: {error}");
    }
}

#[test]
fn a_script_may_assign_any_host_name() {
    gives(&[
        ("copy = kv get = kv.get; [copy.get(1) get(2)]", "[[1],[2]]"),
        ("kv = [] kv.push(1)", "[1]"),
        ("kv = none kv.get(1)", "none"),
        ("[1 for kv, v in [1]]; kv", "0"),
        ("isBytes = json.parse isBytes('7')", "7"),
        ("lib = {a: {b: json.parse}, c: []}; [lib.a.b('7') lib.c.push(1)]", "[7,[1]]"),
    ]);
}

#[test]
fn a_host_name_stays_assigned_along_the_chain() {
    let mut run = Run::new();
    run.eval("kv = none bytes = 3");
    run.eval("unrelated = 1");
    assert_eq!(run.eval("[kv.get(1) bytes]"), "[null,3]");
    run.vm.clear_variables();
    assert_eq!(run.eval("kv.get(1)"), "[1]");
}

#[test]
fn a_hidden_key_is_read_but_not_walked_spread_compared_or_written() {
    gives(&[
        ("r = http.fetch(); [r.bytes.hex() r.('bytes').size]", r#"["6f6b",2]"#),
        (
            "r = http.fetch(); [[k for k of r] {...r}.bytes `${r}`.contains('bytes')]",
            r#"[["headers"],null,null]"#,
        ),
        ("r = http.fetch(); r == {headers: r.headers} and 1", "1"),
        ("r = http.fetch(); {bytes: r.bytes} == r", "none"),
        ("r = http.fetch() r.bytes = 2 delete r.headers r", r#"{"bytes":2}"#),
        ("r = http.fetch() delete r.bytes r.bytes", "none"),
        (&format!("r = http.fetch() {MAKE_GARBAGE} r.bytes.text()"), r#""ok""#),
    ]);
}
