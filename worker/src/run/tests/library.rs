//! The files of `_lib`, and the names that scripts may already be using.

use super::*;

/// A handler, in a project whose `lib.text.f` is `function`.
fn calling(handler: &str, function: &str) -> Trial {
    let mut trial =
        chain(&[handler, function]).starting(|start| start.chain = vec![ScriptId(0)].into());
    trial.setup.library = vec![("text.f".into(), ScriptId(1))];
    trial
}

#[test]
fn a_function_shares_the_host_but_not_the_variables() {
    let function = "extern key: string\nx = 2 res.headers.a = method db.get(key)";
    calling("x = 1 [lib.text.f('k'), x, res.headers.a]", function)
        .answering([Answer::Bytes("v".into())])
        .gives(r#"["v",1,"GET"]"#);
    calling("lib.text.f() 'unreached'", "res.abort(403)").replies(403, &[], "");
}

#[test]
fn an_error_in_a_function_gives_the_place_of_its_call() {
    let Outcome::Failed { cause, .. } = calling("\n\nlib.text.f()", "\ndb.set(1, 2)").run().outcome
    else {
        panic!("no failure")
    };
    assert_eq!((cause.file.as_str(), cause.line), ("1.rex", 2));
    assert!(cause.message.contains("0.rex:3"), "{}", cause.message);
    calling("lib.other()", "1").fails("other");
}

#[test]
fn a_host_name_is_an_ordinary_variable_to_a_script_that_assigns_it() {
    for name in ["lib", "bytes", "kv", "regex", "jobs", "ws", "exec", "job", "event", "stub"] {
        script(&format!("{name} = [] {name}.push(1)")).gives("[1]");
        chain(&[&format!("{name} = 1"), name]).in_a_test().gives("1");
    }
    assert_eq!(script("kv = none kv.get('k')").run().calls, []);
}

#[test]
fn a_misspelt_function_is_an_error() {
    script("jobs.enqeue('mail')").fails("did you mean `jobs.enqueue`?");
    script("lib.guard()").fails("there is no function `lib.guard`");
}
