//! Enqueueing, options, attempts and limits, with no supervisor killed.

use super::{Backend, LONG_LEASE};
use crate::harness::*;

on_both_backends!(
    job_gets_its_data_and_leaves_nothing_behind,
    failed_attempts_start_from_the_top_and_the_last_is_kept,
    backlog_of_one_name_holds_up_no_other unless "REX_FAULT_NO_TURNS" => "was held up",
    enqueue_in_a_transaction_happens_with_the_commit_or_not_at_all,
    transactions_of_jobs_that_conflict_are_tried_again,
);

fn job_gets_its_data_and_leaves_nothing_behind(backend: Backend) {
    let app = backend.app("", "db.set('seen', [job.id, job.name, job.data, job.attempt])");
    let server = app.serve();
    let id = server.get("/add?data=caf%C3%A9").ok();
    let seen: Value = serde_json::from_str(&app.until_stored("seen")).unwrap();
    assert_eq!(seen, json!([id, "work", "café", 1]));
    app.until_done();
    app.assert_nothing_is_left();
}

fn failed_attempts_start_from_the_top_and_the_last_is_kept(backend: Backend) {
    let job = "db.set(`id:${job.attempt}`, time.uuid())\ndb.incr('tries')\n  jobs.fail('no luck')";
    let app = backend.app("jobs.attempts = 3\njobs.backoff_ms = 1", job);
    let server = app.serve();
    let id = server.get("/add").ok();
    let failed = app.until_failed();
    assert_eq!([&failed["id"], &failed["attempt"]], [&json!(id), &json!(3)]);
    let error = failed["error"].as_str().unwrap();
    assert_contains(error, "routes/_jobs/work.rex:3:");
    assert_contains(error, "no luck");
    assert_eq!(app.value("tries"), "3");
    assert_ne!(app.value("id:1"), app.value("id:2"));
    assert_contains(&server.log_line("a job failed"), &id);
    assert_lacks(&app.export(), "job-journal");
}

fn enqueue_in_a_transaction_happens_with_the_commit_or_not_at_all(backend: Backend) {
    let app = backend.app("", "db.incr(job.data)");
    let route = "db.begin() jobs.enqueue('work', query.name) when query.no do res.abort(409) end 1";
    app.project.write("routes/tx.rex", route);
    let server = app.serve();
    server.get("/tx?name=refused&no=1").expect(409);
    server.get("/tx?name=committed").expect(200);
    app.until_done();
    assert_eq!([app.value("committed"), app.value("refused")], ["1", ""]);
}

fn transactions_of_jobs_that_conflict_are_tried_again(backend: Backend) {
    let job = "
        db.incr('before')
        db.begin() db.set('a', number.parse(db.get('a') or '0') + 1) db.commit()
        db.begin() db.set('never', db.get('a')) db.rollback()
        db.begin() db.set('b', number.parse(db.get('b') or '0') + 1)";
    let app = backend.app("", job);
    app.project.write("routes/many.rex", "db.begin() for n in 1..40 do jobs.enqueue('work') end 1");
    let server = app.serve();
    server.get("/many").expect(200);
    app.until_done();
    assert_eq!(["before", "a", "b", "never"].map(|key| app.value(key)), ["40", "40", "40", ""]);
    app.assert_nothing_is_left();
}

fn backlog_of_one_name_holds_up_no_other(backend: Backend) {
    let app = backend.app("jobs.concurrency = 1", "db.set('place', db.get('bulk') or '0')");
    app.project.write("routes/_jobs/bulk.rex", "db.incr('bulk')");
    let route = "for n in 1..40 do jobs.enqueue('bulk') end jobs.enqueue('work')";
    app.project.write("routes/many.rex", route);
    let server = app.serve();
    server.get("/many").expect(200);
    app.until_done();
    assert_eq!([app.value("place"), app.value("bulk")], ["1", "40"], "the one job was held up");
}

#[test]
fn jobs_run_on_the_memory_backend_too() {
    let app = Backend::sqlite().app("db.backend = 'memory'", "db.set('seen', job.data)");
    app.project.write("routes/seen.rex", "[db.get('seen'), db.list('').size]");
    let server = app.serve();
    server.get("/add?data=x").expect(200);
    server.until_serves("/seen", r#"["x",1]"#);
}

#[test]
fn delayed_job_waits_for_its_time_and_holds_up_no_other() {
    let app = Backend::sqlite().app("", "db.set(job.data.name, time.now() - job.data.at)");
    let route = "
        for name, delay in {never: 100000000, soon: 300, now: 0} do
          at = time.now() + delay
          jobs.enqueue('work', {name: name, at: at}, {at: at})
        end 1";
    app.project.write("routes/later.rex", route);
    let server = app.serve();
    server.get("/later").expect(200);
    for name in ["now", "soon"] {
        assert!(app.until_stored(name).parse::<i64>().unwrap() >= 0, "{name} ran early");
    }
    until("one job is left", || app.jobs().len() == 1);
    assert_eq!(server.status()["jobs"], json!({"waiting": 1, "running": 0, "failed": 0}));
    assert_eq!(server.count("/oldest_due_job_ms"), 0);
}

#[test]
fn pause_between_attempts_doubles() {
    let job = "db.set(`at:${job.attempt}`, time.now()) jobs.fail('again')";
    let app = Backend::sqlite().app("jobs.backoff_ms = 100", job);
    app.project.write("routes/three.rex", "jobs.enqueue('work', none, {attempts: 3})");
    let server = app.serve();
    server.get("/three").expect(200);
    assert_eq!(app.until_failed()["attempt"], 3);
    let [first, second, third] =
        [1, 2, 3].map(|n| app.value(&format!("at:{n}")).parse::<u64>().unwrap());
    assert!(second - first >= 100 && third - second >= 200, "{first} {second} {third}");
}

#[test]
fn unknown_name_and_oversized_data_are_errors_in_the_script() {
    let app = Backend::sqlite().app("server.gas_limit = 0", "1");
    app.project.write("routes/unknown.rex", "jobs.enqueue(query.name)");
    app.project
        .write("routes/big.rex", "s = 'x' for i in 1..20 do s += s end jobs.enqueue('work', s)");
    let server = app.serve();
    let id = server.get("/unknown?name=wrok").failure(500, "script_error");
    assert_contains(&server.log_line(&id), "_jobs/wrok.rex");
    let id = server.get("/big").failure(500, "script_error");
    assert_contains(&server.log_line(&id), "1048576");
    assert_eq!(app.export(), "");
}

#[test]
fn attempt_has_limits_of_its_own() {
    for (settings, job, cause) in [
        ("jobs.gas_limit = 10_000", "while true do end", "gas"),
        ("jobs.timeout_ms = 100", "while true do time.sleep(50) end", "timeout_ms"),
        ("", "fault.crash()", "kills workers"),
    ] {
        let app = Backend::sqlite().app(&format!("jobs.attempts = 1\n{settings}"), job);
        app.enqueue();
        let _server = app.serve();
        assert_contains(app.until_failed()["error"].as_str().unwrap(), cause);
    }
}

#[test]
fn jobs_keep_to_their_concurrency_and_take_no_place_from_requests() {
    let settings = format!(
        "{LONG_LEASE}\njobs.concurrency = 3\nworkers.max_in_flight = 1\nworkers.max_queue = 0"
    );
    let app = Backend::sqlite().app(&settings, GATE);
    let server = app.serve();
    for _ in 0..5 {
        server.get("/add").expect(200);
    }
    until("three jobs run", || app.value("arrived") == "3");
    assert_eq!(server.get("/health").ok(), "ok");
    assert_eq!(server.status()["jobs"], json!({"waiting": 2, "running": 3, "failed": 0}));
    assert!(server.count("/oldest_due_job_ms") > 0);
    server.open_gate();
    app.until_done();
    assert_eq!(app.value("arrived"), "5");
}

#[test]
fn supervisor_takes_no_job_whose_script_it_lacks_until_a_reload_brings_it() {
    let app = Backend::sqlite().app("", "db.incr('work')");
    for name in ["a-gone", "z:gone"] {
        app.project.write(&format!("routes/_jobs/{name}.rex"), "db.incr('gone')");
        for _ in 0..20 {
            app.project.rex(&["jobs", "enqueue", name]).success();
        }
        std::fs::remove_file(app.project.path(&format!("routes/_jobs/{name}.rex"))).unwrap();
    }
    app.enqueue();
    let server = app.serve();
    until("the one that can run has", || app.jobs().len() == 40);
    assert_contains(&server.log_line("20 jobs are stranded"), "_jobs/a-gone.rex");
    assert_contains(&app.project.rex(&["check"]).success(), "20 jobs are stranded");
    let stranded = || server.status()["stranded_jobs"].clone();
    let of = |name| json!({"site": "", "name": name, "count": 20});
    until("the status shows them", || stranded() == json!([of("a-gone"), of("z:gone")]));
    assert!(app.jobs().iter().all(|job| job["attempt"] == 0));

    app.project.save("routes/_jobs/z:gone.rex", "db.incr('gone')");
    until("the others of that name have run", || app.jobs().len() == 20);
    assert_eq!([app.value("work"), app.value("gone")], ["1", "20"]);
    app.command(&["delete", "--name", "a-gone"]);
    until("none is stranded", || stranded() == json!([]));
}

#[test]
fn first_job_script_that_a_reload_brings_runs_without_waiting_for_a_poll() {
    let project = Project::patient("", &[("routes/add.rex", "jobs.enqueue('work')")]);
    let server = project.launch().env("REX_FAULT_NO_JOB_POLL", "1").start();
    project.write("routes/_jobs/work.rex", "db.set('ran', 'yes')");
    server.reload().expect(200);
    server.get("/add").expect(200);
    until("the job has run", || project.stored("ran").is_some());
}

#[test]
fn job_enqueued_where_none_run_goes_to_another_supervisor() {
    let app = Backend::redis().app("", "db.set('ran', config.where)");
    let config = app.project.read("rex-serve.toml");
    let other = Project::copy_of(app.project.root());
    other.write("rex-serve.toml", format!("{config}\nconfig.where = 'there'"));
    app.project.write("rex-serve.toml", format!("{config}\njobs.concurrency = 0"));
    let here = app.serve();
    here.get("/add").expect(200);
    assert_eq!(app.jobs()[0]["state"], "waiting");
    let _there = other.serve();
    assert_eq!(app.until_stored("ran"), "there");
}

#[test]
fn long_journal_is_replayed_and_then_deleted_in_steps() {
    let app = Backend::sqlite()
        .app(LONG_LEASE, &format!("for i in 1..2100 do db.incr('n') db.commit() end {GATE}"));
    app.enqueue();
    let server = app.serve();
    app.until_stored("arrived");
    server.kill(&server.busy_workers());
    server.open_gate();
    app.until_done();
    assert_eq!([app.value("n"), app.value("arrived")], ["2100", "1"]);
    app.assert_nothing_is_left();
}
