//! What the supervisor is told of each script.

use rex_protocol::{Script, ScriptFacts, ScriptId, Setup};

const LIBRARY: [(&str, &str); 5] = [
    ("guard", "lib.auth.user()"),
    ("auth.user", "lib.guard() req.path"),
    ("csrf", "lib.form()"),
    ("form", "req.form"),
    ("paid", "jobs.wait('paid')"),
];

fn facts_of(source: &str) -> ScriptFacts {
    let sources = [source].into_iter().chain(LIBRARY.map(|(_, source)| source));
    let setup = Setup {
        scripts: sources.map(|it| Script { path: String::new(), source: it.into() }).collect(),
        library: LIBRARY.iter().map(|(name, _)| (*name).into()).zip((1..).map(ScriptId)).collect(),
        ..Setup::default()
    };
    rex_worker::facts(&setup).of(ScriptId(0)).clone()
}

#[test]
fn only_a_script_that_cannot_reach_the_body_is_said_not_to_read_it() {
    let reading =
        ["1-body", "body += 'a'", "`${req.form.a}`", "req.all('a')", "r = req", "req.(k)"];
    for source in reading.into_iter().chain(["lib.guard() lib.csrf()", "lib.(name)()"]) {
        assert!(facts_of(source).reads_body, "{source}");
    }
    for source in ["", "req.headers.x-a-1", "{body: 'body'}.body // body", "lib.guard(req.target)"]
    {
        assert!(!facts_of(source).reads_body, "{source}");
    }
}

#[test]
fn a_script_can_wait_by_itself_or_through_the_library() {
    for source in ["jobs.wait('a')", "when a do lib.paid() end", "j = jobs j.wait('a')"] {
        assert!(facts_of(source).can_wait, "{source}");
    }
    for source in
        ["jobs.enqueue('wait') // jobs.wait", "lib.guard()", "jobs = [] [j for j in jobs]"]
    {
        assert!(!facts_of(source).can_wait, "{source}");
    }
}

#[test]
fn secrets_are_named_as_the_environment_spells_them() {
    let source = "[secrets.api-key.size, secrets.API_KEY, secrets.('b'), secrets.(c), 'secrets.d']";
    assert_eq!(facts_of(source).secrets, ["API_KEY", "B"]);
}
