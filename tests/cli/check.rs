//! `check`.

use crate::harness::*;
use std::fs;
use std::os::unix::fs::PermissionsExt;

#[test]
fn check_reports_every_error_at_once_as_text_or_json() {
    let project = Project::new(&[
        ("routes/a.rex", "1 + )"),
        ("routes/b.rex", "\nbreak"),
        ("routes/[x].rex", "1"),
        ("routes/[y].rex", "2"),
        ("routes/types.rexd", "not ) read"),
    ]);
    let text = project.rex(&["check"]).failure(1);
    for part in ["a.rex:1:5", "b.rex:2:1", "[x].rex", "[y].rex", "3 errors"] {
        assert_contains(&text, part);
    }
    let outcome = project.rex(&["check", "--format", "json"]);
    let report: Value = serde_json::from_str(&outcome.stdout).unwrap();
    assert_eq!((outcome.code, &report["errors"]), (Some(1), &json!(3)));
    let first = report["diagnostics"]
        .as_array()
        .unwrap()
        .iter()
        .find(|it| it["file"] == "routes/a.rex")
        .unwrap();
    assert_eq!([&first["line"], &first["column"]], [1, 5]);
}

#[test]
fn check_warns_of_likely_mistakes_with_their_fix_and_exits_0() {
    for (script, fix) in [
        ("db.gte('k')", "db.get"),
        ("db.get()", "argument"),
        ("usr.name", "usr"),
        ("a = 2 b = 1 a-b", "a - b"),
        ("x = [1] x[0]", "x.0"),
        ("when headers.key != 'secret' do res.abort(401, 'no') end", "!="),
        ("when query.a do {error: 'no'} end\n{ok: true}", "return"),
    ] {
        let text = Project::new(&[("routes/index.rex", script)]).rex(&["check"]).success();
        assert_contains(&text, "warning: routes/index.rex:1:");
        assert_contains(&text, fix);
    }
}

#[test]
fn check_knows_the_variables_of_a_scripts_own_chain_only() {
    let files = [
        ("routes/a/_middleware.rex", "user = 1"),
        ("routes/a/page.rex", "user"),
        ("routes/b.rex", "user"),
    ];
    let text = Project::new(&files).rex(&["check"]).success();
    assert_contains(&text, "b.rex:1:1");
    assert_lacks(&text, "page.rex");
}

#[test]
fn strict_makes_a_warning_exit_1() {
    let project = Project::new(&[("routes/a.rex", "1"), ("tests/a.rex", "assert(nobody)")]);
    project.rex(&["check"]).success();
    assert_contains(&project.rex(&["check", "--strict"]).failure(1), "warning: tests/a.rex:1:8");
    project.write("tests/a.rex", "assert(1)");
    project.rex(&["check", "--strict"]).success();
}

#[test]
fn a_strict_project_fails_check_and_bundle_on_a_warning_outside_its_tests() {
    let project = Project::new(&[
        ("rex-serve.toml", "routes.strict = true"),
        ("routes/a.rex", "1"),
        ("tests/a.rex", "assert(nobody)"),
    ]);
    project.rex(&["check"]).success();
    project.write("routes/a.rex", "db.ste('k', 1)");
    assert_contains(&project.rex(&["check"]).failure(1), "[routes] strict = true");
    assert_contains(&project.rex(&["bundle", "-o", "app"]).failure(1), "db.set");
    assert!(!project.path("app").exists());
}

#[test]
fn a_link_that_leads_outside_is_a_warning_that_says_why() {
    let project = Project::new(&[("site/routes/index.rex", "1"), ("shared/a.png", "")]);
    project.link("site/routes/uploads", "../../shared");
    let text = project.rex(&["check", "--dir", "site"]).success();
    assert_contains(&text, "warning: routes/uploads");
    assert_contains(&text, "outside the project");
}

#[test]
fn jobs_sockets_and_shared_code_are_checked_too() {
    let files =
        ["routes/_jobs/a.rex", "routes/_sockets/a.rex", "routes/_ws/a.rex", "routes/_lib/a.rex"];
    let text = Project::new(&files.map(|file| (file, "1 + )"))).rex(&["check"]).failure(1);
    for file in files {
        assert_contains(&text, &format!("error: {file}:1:5"));
    }
}

#[test]
fn settings_that_would_stop_a_start_are_errors() {
    for (config, cause) in [
        ("schedule = [{job = 'sweep', cron = '@daily'}]", "_jobs/sweep.rex"),
        ("db = {backend = 'redis', url = 'redis+cluster://127.0.0.1:1', prefix = 'a:'}", "{tag}"),
    ] {
        let project = Project::new(&[("rex-serve.toml", config), ("routes/index.rex", "1")]);
        assert_contains(&project.rex(&["check"]).failure(1), cause);
    }
}

#[test]
fn programs_are_listed_with_what_keeps_them_from_running() {
    let project = Project::new(&[
        ("rex-serve.toml", "exec.enabled = true"),
        ("routes/fine.cgi", "#!/bin/sh\n"),
        ("routes/lost.cgi", "#!/no/such/python\n"),
        ("routes/plain.cgi", "#!/bin/sh\n"),
        ("routes/resize.rex", "// exec.run('bin/unused')\nexec.run('bin/resize', {stdin: body})"),
        ("bin/resize", "#!/bin/sh\n"),
        ("bin/unused", "#!/bin/sh\n"),
    ]);
    for file in ["routes/fine.cgi", "routes/lost.cgi"] {
        fs::set_permissions(project.path(file), fs::Permissions::from_mode(0o755)).unwrap();
    }
    let text = project.rex(&["check", "--strict"]).failure(1);
    assert_contains(&text, "routes/plain.cgi has no run bit");
    assert_contains(&text, "routes/lost.cgi needs the interpreter /no/such/python");
    assert_contains(&text, "program: routes/fine.cgi");
    assert_contains(&text, "bin/resize has no run bit");
    assert_contains(&text, "3 warnings");
}

#[test]
fn exec_run_is_warned_of_while_programs_are_off() {
    let project = Project::new(&[
        ("rex-serve.toml", "routes.strict = true"),
        ("routes/a.rex", "exec.run(query.program)"),
        ("routes/b.rex", "// exec.run('a')\n'exec.run()'"),
    ]);
    // A load doesn't refuse it, so turning programs off never keeps a server from starting.
    project.rex(&["check"]).success();
    let text = project.rex(&["check", "--strict"]).failure(1);
    assert_contains(&text, "routes/a.rex calls `exec.run`");
    assert_contains(&text, "1 warning");
    project.write("rex-serve.toml", "exec.enabled = true");
    project.rex(&["check", "--strict"]).success();
}

#[test]
fn a_site_that_turns_programs_on_is_told_that_only_the_server_can() {
    let sites = "sites = [{domains = ['*'], dir = 'a'}]";
    let project = Project::new(&[
        ("rex-serve.toml", sites),
        ("a/rex-serve.toml", "exec.enabled = true"),
        ("a/routes/index.rex", "1"),
    ]);
    assert_contains(&project.rex(&["check"]).success(), "exec.enabled has no effect");
    project.write("rex-serve.toml", format!("{sites}\nexec.enabled = true"));
    project.rex(&["check", "--strict"]).success();
}

#[test]
fn check_knows_the_projects_files_routes_declarations_and_shared_code() {
    let project = Project::new(&[
        ("types.rexd", "type Count = integer"),
        ("notes/a.md", ""),
        ("routes/_lib/twice.rex", "extern n: Count\nn * 2"),
        ("routes/users/[id].post.rex", "fs.read('notes/a.md')"),
        ("routes/old.rex", "res.rewrite('/users/1')"),
        ("tests/a.rex", "assert-equal(lib.twice(1), 2)"),
    ]);
    project.rex(&["check", "--strict"]).success();
    project.write("routes/a.rex", "fs.read('notes/b.md')");
    project.write("routes/old.rex", "res.rewrite('/user/1')");
    project.write("tests/a.rex", "assert-equal(lib.twice('1'), 2)");
    let text = project.rex(&["check"]).success();
    for part in ["no file `notes/b.md`", "no route for `/user/1`", "tests/a.rex:1:", "3 warnings"] {
        assert_contains(&text, part);
    }
}
