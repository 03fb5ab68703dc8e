//! The `jobs` command, and what the admin listener and `test` show of jobs.

use super::{Backend, SHORT_LEASE};
use crate::harness::*;

on_both_backends!(running_server_follows_enqueue_retry_and_delete);

fn running_server_follows_enqueue_retry_and_delete(backend: Backend) {
    let job = format!(
        "db.incr('tries') unless db.get('mended') do jobs.fail('broken') end {GATE} db.incr('end')"
    );
    let app = backend.app(&format!("{SHORT_LEASE}\njobs.attempts = 1"), &job);
    let server = app.serve();
    let id = app.enqueue();
    app.until_failed();

    app.set("mended", "yes");
    assert_contains(&app.project.rex(&["jobs", "retry", &id]).success(), "from the top");
    app.until_stored("arrived");
    assert_eq!(app.value("tries"), "2");
    assert_eq!([&app.jobs()[0]["attempt"], &app.jobs()[0]["error"]], [&json!(1), &Value::Null]);

    app.project.rex(&["jobs", "delete", &id]).success();
    server.open_gate();
    until("the attempt is over", || server.count("/workers/0/in_flight") == 0);
    assert_eq!(app.value("end"), "");
    app.assert_nothing_is_left();
}

#[test]
fn list_filters_by_state_and_keeps_each_job_on_one_line() {
    let app = Backend::sqlite().app("jobs.attempts = 1", "jobs.fail('one\\ntwo \\u001b[2J')");
    let failed = app.enqueue();
    let mut server = app.serve();
    app.until_failed();
    server.stop().success();
    let waiting = app.enqueue();

    let list =
        |arguments: &[&str]| app.project.rex(&[&["jobs", "list"], arguments].concat()).success();
    let all = list(&[]);
    let ids: Vec<&str> = all.lines().map(|line| line.split(' ').next().unwrap()).collect();
    assert_eq!(ids, ["ID", &failed, &waiting]);
    assert_lacks(&all, "\x1b");
    assert_lacks(&list(&["--state", "failed"]), &waiting);
    assert_lacks(&list(&["--state", "waiting"]), &failed);
    assert_eq!(list(&["--state", "running", "--format", "json"]), "[]\n");
}

#[test]
fn mistakes_are_named_and_change_nothing() {
    let app = Backend::sqlite().app(super::LONG_LEASE, GATE);
    let refusal =
        |arguments: &[&str], code| app.project.rex(&[&["jobs"], arguments].concat()).failure(code);
    assert_contains(&refusal(&["enqueue", "wrok"], 1), "_jobs/wrok.rex");
    assert_contains(&refusal(&["enqueue", "work", "{a: 1}"], 1), "not JSON");
    assert_contains(&refusal(&["retry", "nothing"], 1), "no job \"nothing\"");
    assert_contains(&refusal(&["delete", "nothing"], 1), "no job \"nothing\"");
    assert_contains(&refusal(&["show", "nothing"], 1), "no job \"nothing\"");
    assert_contains(&refusal(&["signal", "nothing", "go"], 1), "no job \"nothing\"");
    assert_contains(&refusal(&["signal", "nothing", "go", "yes"], 1), "not JSON");
    assert_contains(&refusal(&["delete"], 2), "required");
    assert_contains(&refusal(&["delete", "nothing", "--name", "work"], 2), "cannot be used");
    assert_contains(&refusal(&["list", "--state", "done"], 2), "waiting");
    assert_contains(&refusal(&["list", "--db", "memory"], 2), "memory");
    assert_eq!(app.jobs().len(), 0);
    assert!(!app.project.path("data.db").exists());

    let id = app.enqueue();
    let _server = app.serve();
    app.until_stored("arrived");
    assert_contains(&refusal(&["retry", &id], 1), "is running");
}

#[test]
fn retry_does_not_put_two_jobs_under_one_key() {
    let app = Backend::sqlite().app("jobs.attempts = 1", "jobs.fail('broken')");
    let route =
        "jobs.enqueue('work', none, {key: 'k', at: time.now() + number.parse(query.delay)})";
    app.project.write("routes/once.rex", route);
    let server = app.serve();
    let first = server.get("/once?delay=0").ok();
    app.until_failed();
    let second = server.get("/once?delay=100000000").ok();
    assert_contains(&app.project.rex(&["jobs", "retry", &first]).failure(1), &second);
    for id in [first, second] {
        app.project.rex(&["jobs", "delete", &id]).success();
    }
    app.assert_nothing_is_left();
}

#[test]
fn status_and_metrics_count_jobs_and_name_their_errors() {
    let job = "when job.data do jobs.fail('broken') end";
    let app = Backend::sqlite().app("jobs.attempts = 2\njobs.backoff_ms = 0", job);
    let server = app.serve();
    server.get("/add").expect(200);
    server.get("/add?data=fail").expect(200);
    let metrics = || server.admin("GET", "/metrics").send().ok();
    for outcome in ["succeeded", "retried", "failed"] {
        let sample = format!("rex_job_attempts_total{{job=\"work\",outcome=\"{outcome}\"}} 1\n");
        until(&sample, || metrics().contains(&sample));
    }
    assert_contains(&metrics(), "rex_jobs{state=\"failed\"} 1\n");
    assert_contains(&metrics(), "rex_jobs_oldest_due_age_seconds 0\n");
    let status = server.status();
    assert_eq!(status["jobs"], json!({"waiting": 0, "running": 0, "failed": 1}));
    let failed = &status["failed_jobs"][0];
    assert_contains(failed["error"].as_str().unwrap(), "broken");
    let retry = format!("rex-supervisor jobs retry {}", failed["id"].as_str().unwrap());
    assert_eq!([&failed["name"], &failed["retry"]], [&json!("work"), &json!(retry)]);
    assert_eq!(status["errors"][0]["source"], "job work");
    assert_contains(status["errors"][0]["place"].as_str().unwrap(), "routes/_jobs/work.rex:1:");
}

#[test]
fn list_and_show_say_which_job_it_is_and_what_it_has_done() {
    let job = "db.incr('n')\nwhen job.attempt == 1 do jobs.fail('at first') end\njobs.wait('go')";
    let app = Backend::sqlite().app("jobs.backoff_ms = 0", job);
    app.project.write("routes/_jobs/other.rex", "jobs.wait('go')");
    app.project.write("routes/go.rex", "jobs.enqueue('work', {order: 7}, {key: 'cart-1'})");
    let other = app.command(&["enqueue", "other"]);
    let server = app.serve();
    let id = server.get("/go").ok();
    app.until_waiting_for(&id, "the signal \"go\"");
    app.command(&["signal", &id, "early", "[1]"]);

    let listed = app.command(&["list", "--name", "work"]);
    assert_contains(&listed, "cart-1  {\"order\":7}");
    assert_lacks(&listed, other.trim());
    let expected = json!({
        "id": id, "name": "work", "state": "waiting", "attempt": 1, "at": null, "key": "cart-1",
        "data": {"order": 7}, "error": null,
    });
    assert_eq!(app.jobs()[1], expected);
    let shown = app.command(&["show", &id]).split_whitespace().collect::<Vec<_>>().join(" ");
    for part in [
        "at first",
        "early [1]",
        "journal: db.incr routes/_jobs/work.rex:1",
        "jobs.wait routes/_jobs/work.rex:3",
        "failed last: db.incr routes/_jobs/work.rex:1",
    ] {
        assert_contains(&shown, part);
    }
}

#[test]
fn retry_and_delete_take_many_jobs_by_state_and_name() {
    let app = Backend::sqlite().app("jobs.attempts = 1", "jobs.fail('broken')");
    app.project.write("routes/_jobs/other.rex", "jobs.fail('broken')");
    for name in ["work", "other", "work"] {
        app.command(&["enqueue", name]);
    }
    let states = || app.jobs().iter().map(|job| job["state"].clone()).collect::<Vec<_>>();
    let mut server = app.serve();
    until("all have failed", || states() == ["failed"; 3]);
    server.stop().success();

    assert_contains(
        &app.command(&["retry", "--state", "failed", "--name", "work"]),
        "2 jobs in all",
    );
    assert_eq!(states(), ["waiting", "failed", "waiting"]);
    assert_contains(&app.command(&["retry", "--name", "work"]), "0 jobs in all");
    app.command(&["delete", "--state", "failed"]);
    assert_eq!(states(), ["waiting"; 2]);
    app.command(&["delete", "--name", "work"]);
    assert_eq!(app.export(), "");
}
