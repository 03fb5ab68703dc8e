//! Names and keys that a host adds without changing scripts that were written before them.

use crate::hosting::{MAKE_GARBAGE, Run};

fn gives(cases: &[(&str, &str)]) {
    for (source, expected) in cases {
        assert_eq!(Run::new().eval(source), *expected, "{source}");
    }
}

#[test]
fn a_reserved_name_is_none_but_for_its_declared_calls() {
    gives(&[
        (
            "[kv kv.get kv.size kv.other(1) kv.push(1) kv.a.get(1) isBytes]",
            "[null,null,null,null,null,null,null]",
        ),
        ("kv.get(1)", "[1]"),
        ("name = 'get'; [kv.(name)(1) kv.(name + 's')(1)]", "[[1],null]"),
        ("copy = kv copy.get(1)", "none"),
        ("isBytes(bytes.from-text('a')).size", "1"),
    ]);
}

#[test]
fn any_assignment_makes_a_reserved_name_the_scripts() {
    gives(&[
        ("kv = kv or [] kv.push(1)", "[1]"),
        ("kv = none kv.get(1)", "none"),
        ("kv := none kv.get(1)", "none"),
        ("kv += 1 kv.get(1)", "none"),
        ("delete kv kv.get(1)", "none"),
        ("for kv in [none] do end kv.get(1)", "none"),
        ("[1 for kv, v in [1]]; kv", "0"),
        ("kv = {get: json.parse} kv.get('7')", "7"),
        ("isBytes = json.parse isBytes('7')", "7"),
        ("when none do kv = 1 end for kv in [] do end kv.get(1)", "[1]"),
        ("kv = kv.get(1) kv", "[1]"),
        ("kv.get(kv = 2)", "[2]"),
    ]);
}

#[test]
fn a_reserved_name_stays_assigned_along_the_chain() {
    let mut run = Run::new();
    run.eval("kv = none bytes = 3");
    run.eval("unrelated = 1");
    assert_eq!(run.eval("[kv.get(1) bytes]"), "[null,3]");
    run.vm.clear_variables();
    assert_eq!(run.eval("kv.get(1)"), "[1]");
}

#[test]
fn a_reserved_name_costs_no_more_gas_than_another_variable() {
    let gas = |name: &str| {
        let mut run = Run::new();
        run.eval(&format!("{name} = 0 for i in 1..1000 do {name} += i end"));
        run.vm.heap().gas_used()
    };
    assert!(gas("bytes") <= gas("total") + 1);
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
