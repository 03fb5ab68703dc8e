//! Scripts that are called as functions.

use crate::hosting::{MAKE_GARBAGE, Run};
use rex_core::{Fault, LibraryId, Limits, Step, Value, compile_function};

const ADD: (&str, &str) = ("add", "extern a: number\nextern b: number | none\nx = a + (b or 0)\nx");
const DEPTH: (&str, &str) =
    ("math.depth", "extern n: integer\nwhen n == 1 do 1 else lib.math.depth(n - 1) + 1 end");

#[test]
fn externs_are_parameters_in_order() {
    let mut run = Run::with_library(&[ADD]);
    assert_eq!(run.eval("[lib.add(1, 2), lib.add(1), lib.add()]"), "[3,1,null]");
    assert!(
        run.eval("lib.add(1, 2, 3)")
            .starts_with("host.rex:1:1: lib.add takes 2 arguments, but is given 3")
    );
}

#[test]
fn a_name_may_end_in_a_dash_and_digits() {
    let mut run = Run::with_library(&[("sum-2", ADD.1), ("page.error-404", "404")]);
    assert_eq!(run.eval("[lib.sum-2(1, 2) * 2 - 1, lib.page.error-404()]"), "[5,404]");
    assert_eq!(run.eval("lib = {n: 5}; [lib.n-1 (2) lib.n-1-isNumber(3)]"), "[4,2,1]");
}

#[test]
fn a_parameter_cannot_be_declared_twice() {
    let names = crate::hosting::names();
    let error = compile_function("f.rex", "extern a: T\nextern a: T", &names).unwrap_err();
    assert_eq!(error.to_string(), "f.rex:2:8: there is already a parameter `a`");
}

#[test]
fn the_result_follows_the_rule_for_replies() {
    let mut run = Run::with_library(&[
        ("a", "x = 1"),
        ("b", "when 1 do 2 end x = 3"),
        ("c", "for i in 4..9 do return i end"),
    ]);
    assert_eq!(run.eval("[lib.a() lib.b() lib.c()]"), "[null,2,4]");
}

#[test]
fn each_call_has_its_own_variables_and_shares_containers() {
    let mut run =
        Run::with_library(&[("f", "extern list: [unknown]\nlist.push(x) x = 1 list = 2")]);
    assert_eq!(run.eval("x = 9 list = [] lib.f(list) lib.f(list); [x list]"), "[9,[null,null]]");
}

#[test]
fn a_function_sees_the_hosts_names_whatever_its_caller_assigned() {
    let source = "seen = [config.list.size, json.parse('2'), kv.get(3)] body = 0 status = 404 seen";
    let mut run = Run::with_library(&[("f", source)]);
    assert_eq!(
        run.eval("config = json = kv = 5; [lib.f() config body.list.size status]"),
        "[[1,2,[3]],5,1,404]"
    );
}

#[test]
fn a_parameter_may_have_a_host_name() {
    let source = "extern status: T\nextern body: T\nextern kv: T\n[status body kv.get(1)]";
    let mut run = Run::with_library(&[("f", source)]);
    assert_eq!(run.eval("[lib.f('a', 'b') status]"), r#"[["a","b",null],0]"#);
}

#[test]
fn calls_nest_200_deep_and_no_deeper() {
    let mut run = Run::with_library(&[DEPTH]);
    assert_eq!(run.eval("lib.math.depth(200)"), "200");
    assert_eq!(
        run.eval("lib.math.depth(201)"),
        "math.depth.rex:2:23: lib.math.depth: calls are nested more than 200 deep; \
         called from math.depth.rex:2:23 (199 times), from host.rex:1:1"
    );
}

#[test]
fn an_error_gives_every_calling_place_and_leaves_the_chains_variables() {
    let mut run =
        Run::with_library(&[("outer", "x = 2\n lib.inner()"), ("inner", "absent.key = 1")]);
    assert_eq!(
        run.eval("x = 1\n\nlib.outer()"),
        "inner.rex:1:1: can't store `key` in none: it is no object or array; `absent` is none; \
         called from outer.rex:2:2, from host.rex:3:1"
    );
    assert_eq!(run.eval("x"), "1");
}

#[test]
fn an_unknown_function_is_an_error_until_lib_is_assigned() {
    let mut run = Run::with_library(&[ADD, DEPTH]);
    assert!(run.eval("lib.add").contains("not values"));
    assert!(
        run.eval("lib.ad(1)").ends_with("there is no function `lib.ad`; did you mean `lib.add`?")
    );
    assert!(run.eval("lib.text.slug()").ends_with("it would be the file `_lib/text/slug.rex`"));
    assert_eq!(run.eval("a = 'add' m = 'math'; [lib.(a)(1, 2) lib.(m).depth(4)]"), "[3,4]");
    assert_eq!(run.eval("lib = none; [lib.add(1) lib.math.depth(1) lib.ad()]"), "[null,null,null]");
    assert_eq!(run.eval("lib = {math: []} lib.math.push(1)"), "[1]");
}

#[test]
fn a_script_can_be_suspended_or_halted_inside_a_call() {
    let mut run =
        Run::with_library(&[("get", "extern k: T\nk + db.get(k)"), ("stop", "res.abort(403)")]);
    assert!(matches!(run.begin("a = 100 a + lib.get(20)"), Ok(Step::Call)));
    assert_eq!(run.vm.place().to_string(), "get.rex:2:5");
    assert_eq!(run.vm.library_function(), Some(LibraryId(0)));
    assert_eq!(run.vm.program().unwrap().file(), "host.rex");
    run.vm.resume(Ok(Value::Int(3)));
    assert!(matches!(run.vm.run(&mut run.host, 0), Ok(Step::Done(Value::Int(123)))));

    assert!(matches!(run.begin("lib.get(1)"), Ok(Step::Call)));
    run.vm.resume(Err(Fault::runtime("it is down")));
    let error = run.vm.run(&mut run.host, 0).unwrap_err();
    assert_eq!(error.message, "it is down; called from host.rex:1:1");

    assert!(matches!(run.begin("lib.stop() status = 1"), Ok(Step::Halt)));
    assert_eq!(run.eval("[a status]"), "[100,0]");
}

#[test]
fn collections_inside_and_between_calls_keep_what_callers_hold() {
    let churn = format!(
        "extern n: T\nmine = [`own ${{n}}`] {MAKE_GARBAGE} when n > 0 do mine + lib.churn(n - 1) else mine end"
    );
    let mut run = Run::with_library(&[("churn", &churn), ("word", "'a constant'.size")]);
    let source = format!(
        "body = [`shadow ${{1}}`] lib.word() {MAKE_GARBAGE}; [`temporary ${{2}}` lib.churn(1) body lib.word()]"
    );
    assert_eq!(run.eval(&source), r#"["temporary 2",["own 1","own 0"],["shadow 1"],10]"#);
}

#[test]
fn calls_share_the_callers_gas_and_memory() {
    let hold = "extern n: T\nmine = 1..1000 when n > 0 do lib.hold(n - 1) end mine.size";
    let mut run = Run::with_library(&[
        ("fork", "extern n: T\nwhen n > 0 do lib.fork(n - 1) lib.fork(n - 1) end"),
        ("hold", hold),
    ]);
    run.vm.reset(Limits { gas: 5000, memory: 0 });
    assert!(run.eval("lib.fork(100)").contains("out of gas"));
    run.vm.reset(Limits { gas: 0, memory: 1 << 20 });
    assert_eq!(run.eval("for i in 1..100 do lib.hold(10) end"), "1000");
    assert!(run.eval("lib.hold(100)").contains("out of memory"));
}
