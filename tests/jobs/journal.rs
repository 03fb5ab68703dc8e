//! Large journals, and a database that is full.

use super::{App, Backend};
use crate::harness::*;

on_both_backends!(journal_too_large_for_one_read_is_resumed);

/// Stores 1 MiB as `page`.
const PAGE: &str = "t = 'x' for i in 1..20 do t += t end db.set('page', t) db.commit()";

fn journal_too_large_for_one_read_is_resumed(backend: Backend) {
    let job =
        "for i in 1..70 do page = db.get('page') db.incr('read') db.commit() end jobs.wait('go')";
    let app = backend.app("jobs.attempts = 1", &format!("{PAGE} {job}"));
    let id = app.enqueue();
    let _server = app.serve();
    until("it waits", || app.jobs()[0]["at"].is_null());
    app.command(&["signal", &id, "go"]);
    app.until_done();
    assert_eq!(app.value("read"), "70");
}

#[test]
fn job_past_the_limit_on_its_journal_is_kept_as_failed_and_says_so() {
    let job = "for i in 1..9 do page = db.get('page') db.incr('read') db.commit() end";
    let app = Backend::sqlite().app("jobs.journal_limit_mb = 3", &format!("{PAGE} {job}"));
    app.enqueue();
    let _server = app.serve();
    let failed = app.until_failed();
    assert_contains(failed["error"].as_str().unwrap(), "journal_limit_mb");
    assert_eq!([&failed["attempt"], &json!(app.value("read"))], [&json!(1), &json!("2")]);
}

/// Leaves this many MiB free, or with a negative number, makes it full.
fn limit_memory(app: &mut App, mebibytes: i64) {
    let info = app.redis().cli(&["info", "memory"]);
    let used = info.lines().find_map(|line| line.strip_prefix("used_memory:")).unwrap();
    let limit = used.trim().parse::<i64>().unwrap() + (mebibytes << 20);
    app.redis().cli(&["config", "set", "maxmemory", &limit.max(1).to_string()]);
}

#[test]
fn job_that_only_reads_stores_no_journal() {
    let job =
        "for i in 1..40 do page = db.get('page') db.commit() log.info(i) end db.set('end', 1)";
    let mut app = Backend::redis().app("jobs.attempts = 1", &format!("{PAGE} {job}"));
    limit_memory(&mut app, 16);
    app.enqueue();
    let _server = app.serve();
    app.until_done();
    assert_eq!(app.value("end"), "1");
}

#[test]
fn job_whose_journal_fills_redis_fails_and_frees_the_room() {
    let job = "for i in 1..60 do page = db.get('page') db.incr('read') db.commit() end";
    let mut app = Backend::redis().app("", &format!("{PAGE} {job}"));
    limit_memory(&mut app, 16);
    app.enqueue();
    let _server = app.serve();
    assert_contains(app.until_failed()["error"].as_str().unwrap(), "journal");
    app.set("room", "again");
}

#[test]
fn delete_and_cancel_work_on_a_full_redis() {
    let mut app = Backend::redis().app("", "db.incr('begun') jobs.wait('go')");
    app.project.write("routes/cancel.rex", "[jobs.cancel(query.id)]");
    let ids = [app.enqueue(), app.enqueue()];
    let server = app.serve();
    for id in &ids {
        app.until_waiting_for(id, "the signal");
    }
    limit_memory(&mut app, -100);
    server.get("/add").expect(503);
    assert_eq!(server.get(&format!("/cancel?id={}", ids[0])).ok(), "[true]");
    app.command(&["delete", &ids[1]]);
    app.assert_nothing_is_left();
}

#[test]
fn lease_that_lapses_costs_no_replay_while_nobody_takes_the_job() {
    let app = Backend::sqlite()
        .app("jobs.lease_ms = 1", "for i in 1..20 do kv.incr('n') time.sleep(5) end");
    app.enqueue();
    let mut server = app.serve();
    app.until_done();
    assert_lacks(&server.stop().stderr, "handed a job back");
}

#[test]
fn job_of_many_large_transactions_ends_at_its_timeout_and_is_not_handed_back() {
    let settings =
        "jobs.attempts = 1\njobs.timeout_ms = 1500\njobs.lease_ms = 50\njobs.gas_limit = 0";
    let job = "while true do db.begin() for i in 1..12 do db.set(`k:${i}`, t) end db.commit() end";
    let app = Backend::sqlite().app(settings, &format!("{PAGE} {job}"));
    app.enqueue();
    let mut server = app.serve();
    assert_contains(app.until_failed()["error"].as_str().unwrap(), "timeout_ms");
    assert_lacks(&server.stop().stderr, "handed a job back");
}
