//! `[[schedule]]`. The rules of time zones have their tests beside the code.

use super::{App, Backend};
use crate::harness::*;
use std::time::{Instant, SystemTime, UNIX_EPOCH};

on_both_backends!(
    each_tick_makes_one_job_among_supervisors unless "REX_FAULT_NO_TICK_CHECK" => "more jobs",
);

/// No job runs, so all that the schedule has made can be counted.
fn ticking(backend: Backend, cron: &str) -> App {
    backend.app(&format!("jobs.concurrency = 0\n[[schedule]]\njob = 'work'\ncron = '{cron}'"), "1")
}

fn now_seconds() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs()
}

fn each_tick_makes_one_job_among_supervisors(backend: Backend) {
    let app = ticking(backend, "* * * * * *");
    let began = now_seconds();
    let _servers = [app.serve(), app.serve(), app.serve()];
    let ready = now_seconds();
    until("three more ticks have come", || {
        let jobs = app.jobs().len() as u64;
        assert!(jobs <= now_seconds() - began, "more jobs than ticks");
        jobs >= ready - began + 3
    });
}

#[test]
fn ticks_that_were_missed_make_one_job() {
    let app = ticking(Backend::sqlite(), "* * * * * *");
    let mut server = app.serve();
    until("a tick has come", || !app.jobs().is_empty());
    server.stop().success();
    let before = app.jobs().len() as u64;
    let since = Instant::now();
    until("four ticks have been missed", || since.elapsed().as_secs() >= 4);

    let restarted = now_seconds();
    let _server = app.serve();
    let made = until_some("they are made up for", || {
        Some(app.jobs().len() as u64 - before).filter(|&it| it > 0)
    });
    assert!(made <= 1 + now_seconds() - restarted, "{made} jobs");
}

#[test]
fn new_schedule_has_missed_nothing_and_an_old_one_makes_up_for_a_year() {
    let app = ticking(Backend::sqlite(), "0 0 1 1 *");
    let mut server = app.serve();
    until("the schedule is known", || app.export().contains("job-tick"));
    server.stop().success();
    assert_eq!(app.jobs().len(), 0);

    let mut row: Value = serde_json::from_str(&app.export()).unwrap();
    row["value"] = json!("1000000000000");
    app.project.write("dump.jsonl", row.to_string());
    app.project.rex(&["db", "import", "dump.jsonl"]).success();
    let mut server = app.serve();
    until("a job is made", || !app.jobs().is_empty());
    server.stop().success();
    assert_eq!(app.jobs().len(), 1);
}

#[test]
fn schedule_that_a_reload_adds_runs_its_job() {
    let app = Backend::sqlite().app("", "db.set('ran', [job.name, job.data])");
    let server = app.serve();
    let schedule = "[[schedule]]\njob = 'work'\ncron = '* * * * * *'\nzone = 'Asia/Kathmandu'";
    app.project
        .save("rex-serve.toml", format!("{}\n{schedule}", app.project.read("rex-serve.toml")));
    server.reload().expect(200);
    assert_eq!(app.until_stored("ran"), r#"["work",null]"#);
}
