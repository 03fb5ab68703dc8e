//! Refusals that a `none` would skip. In these cases `http.fetch(null)` fails.

use crate::hosting::Run;

const LIBRARY: [(&str, &str); 4] = [
    ("refuse", "res.abort(403)"),
    ("forbid", "status = 200 lib.refuse()"),
    ("find", "when 1 do return 1 end res.abort(404)"),
    ("no", "false"),
];

fn eval(source: &str) -> String {
    Run::with_library(&LIBRARY).eval(&format!("{source}; 'passed'"))
}

#[test]
fn a_refusal_that_is_skipped_for_the_left_of_not_equal_is_an_error() {
    for source in [
        "when user.role != 'admin' do res.abort(403) end",
        "when user.role != other do x = 1 res.status = 403 return 1 end",
        "when user.role != 1 do status = 302 end",
        "when user.role != 1 do return res.redirect('/') end",
        "when user.role != 1 do when 1 do jobs.fail(1) else status = 500 end end",
        "when 1 > 2 do 1 else when user.role != 1 do res.abort(403) else 2 end",
        "when user.role != 1 or 1 > 2 do res.abort(403) end",
        "when 1 and user.role != 1 do res.abort(403) end",
        "unless user.role != 1 do 1 else res.abort(403) end",
        "user.role != 1 and res.abort(403)",
        "when user.role != 1 do lib.forbid() end",
    ] {
        let error = eval(source);
        assert!(error.contains("write `unless user.role == … do`"), "{source}: {error}");
    }
}

#[test]
fn a_refusal_that_is_skipped_for_a_failed_fetch_is_an_error() {
    for test in
        ["sent.status >= 400", "400 <= sent.status", "code > 399", "[500].contains(sent.status)"]
    {
        let error = eval(&format!(
            "sent = http.fetch(null) code = sent.status when {test} do jobs.fail(1) end"
        ));
        assert!(error.contains("a fetch failed"), "{test}: {error}");
    }
}

#[test]
fn other_tests_fail_as_they_always_do() {
    for source in [
        "when 1 != 1 do res.abort(403) end",
        "when user.role != 1 do x = 1 end",
        "when user.role != 1 do status = 201 end",
        "when user.role != 1 do when x do res.abort(403) end end",
        "when user.role != 1 do lib.find() end",
        "when user.role != none or x != null or x != '' do res.abort(403) end",
        "when user and user.role != 1 do res.abort(403) end",
        "when (x != 1 or 1) and 1 > 2 do res.abort(403) end",
        "when x != 1 or 1 do status = 403 end",
        "when limit > 100 do res.abort(400) end",
        "for x in [1 1] do when x != 1 do res.abort(403) end end",
        "when order.status >= 400 do res.abort(409) end",
        "r = http.fetch(null) when r and r.status >= 400 do jobs.fail(1) end",
        "r = http.fetch(null) when (r.status or 200) >= 400 do jobs.fail(1) end",
        "r = http.fetch(null) when r.status >= 400 do x = 1 end",
        "http.fetch(null) o = {} when o.status >= 400 or x.status == 'shut' do res.abort(409) end",
    ] {
        assert_eq!(eval(source), "\"passed\"", "{source}");
    }
}

#[test]
fn a_library_function_that_gives_false_is_no_test() {
    assert!(eval("unless lib.no() do 1 end").contains("write `lib.no() == true`"));
    assert_eq!(eval("when json.parse('false') do 1 end"), "\"passed\"");
}
