//! The scripts in `_lib`, `_jobs`, `_sockets` and `_ws`.

use crate::harness::*;

const NIGHTLY: &str = "schedule = [{job = 'clean', cron = '0 3 * * *', zone = 'Europe/Paris'}]";

#[test]
fn routes_lists_named_scripts_and_their_schedules() {
    let files = ["_lib/text/slug.rex", "_jobs/clean.rex", "_sockets/chat.rex", "_ws/room.rex"];
    let project = Project::patient(NIGHTLY, &[]);
    for file in files {
        project.write(&format!("routes/{file}"), "1");
    }
    let table = project.rex(&["routes"]).success();
    for part in files.into_iter().chain(["lib.text.slug", "/__ws/room", "0 3 * * * Europe/Paris"]) {
        assert_contains(&table, part);
    }
}

#[test]
fn schedule_without_its_job_is_refused() {
    let project = Project::patient(NIGHTLY, &[("routes/a.txt", "")]);
    assert_contains(&project.launch().refusal(), "routes/_jobs/clean.rex");
}

#[test]
fn shared_code_reloads_and_bundles_with_the_routes() {
    let files = [("routes/a.rex", "lib.text.word()"), ("routes/_lib/text/word.rex", "'one'")];
    let project = Project::patient("", &files);
    project.rex(&["bundle", "-o", "app"]).success();
    let server = project.serve();
    project.save("routes/_lib/text/word.rex", "'two'");
    server.until_serves("/a", "two");
    server.get("/_lib/text/word").expect(404);
    assert_eq!(project.launch().program([project.path("app")]).start().get("/a").ok(), "one");
}

#[test]
fn broken_named_script_is_refused_whether_or_not_anything_uses_it() {
    let server = Project::patient("", &[("routes/_jobs/a.rex", "1")]).serve();
    for file in ["_jobs/a.rex", "_lib/sample.rex", "_sockets/a.rex", "_ws/a.rex"] {
        server.project.write(&format!("routes/{file}"), "1 + )");
        assert_contains(&server.reload().expect(422).text(), &format!("{file}:1:5"));
    }
}

#[test]
fn guard_that_is_missing_from_lib_is_an_error_and_never_a_pass() {
    let files = [
        ("routes/_middleware.rex", "lib.guard()"),
        ("routes/_lib/guard.rex.orig", "res.abort(401)"),
        ("routes/a.rex", "'secret'"),
    ];
    let server = Project::patient("", &files).serve();
    server.get("/a").failure(500, "script_error");
    std::fs::remove_dir_all(server.project.path("routes/_lib")).unwrap();
    server.reload().expect(200);
    server.get("/a").failure(500, "script_error");
}
