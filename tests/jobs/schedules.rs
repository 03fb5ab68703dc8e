//! `[[schedule]]`. The rules of patterns and time zones have their tests beside the code.

use super::{App, Backend};
use crate::harness::*;
use std::time::{Instant, SystemTime, UNIX_EPOCH};

on_both_backends!(
    each_tick_makes_one_job_among_supervisors unless "REX_FAULT_NO_TICK_CHECK" => "more jobs",
);

fn ticking(backend: Backend, settings: &str, cron: &str, job: &str) -> App {
    backend.app(&format!("{settings}\n[[schedule]]\njob = 'work'\ncron = '{cron}'"), job)
}

fn now_seconds() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs()
}

fn ticks(app: &App) -> u64 {
    app.value("ticks").parse().unwrap_or(0)
}

/// Makes the schedule's row say that its ticks have been made up to this time.
fn set_row(app: &App, until_ms: u64) {
    let row = until_some("the schedule is known", || {
        app.export().lines().find(|row| row.contains("job-tick")).map(str::to_owned)
    });
    let mut row: Value = serde_json::from_str(&row).unwrap();
    row["value"] = json!(until_ms.to_string());
    app.project.write("dump.jsonl", row.to_string());
    app.project.rex(&["db", "import", "dump.jsonl"]).success();
}

fn each_tick_makes_one_job_among_supervisors(backend: Backend) {
    let app = ticking(backend, "", "* * * * * *", "db.incr('ticks')");
    let began = now_seconds();
    let _servers = [app.serve(), app.serve(), app.serve()];
    let ready = now_seconds();
    until("five more ticks have come", || {
        let jobs = ticks(&app);
        assert!(jobs <= now_seconds() - began, "more jobs than ticks");
        jobs >= ready - began + 5
    });
}

#[test]
fn ticks_that_were_missed_make_one_job() {
    let app = ticking(Backend::sqlite(), "", "* * * * * *", "db.incr('ticks')");
    let mut server = app.serve();
    until("a tick has come", || ticks(&app) > 0);
    server.stop().success();
    let before = ticks(&app) + app.jobs().len() as u64;
    let since = Instant::now();
    until("four ticks have been missed", || since.elapsed().as_secs() >= 4);

    let restarted = now_seconds();
    let _server = app.serve();
    until("they are made up for", || ticks(&app) > before);
    let made = ticks(&app) - before;
    assert!(made <= 1 + now_seconds() - restarted, "{made} jobs");
}

#[test]
fn new_schedule_has_missed_nothing_and_an_old_one_makes_up_for_a_year() {
    let app = ticking(Backend::sqlite(), "jobs.concurrency = 0", "0 0 1 1 *", "1");
    let mut server = app.serve();
    until("the schedule is known", || app.export().contains("job-tick"));
    server.stop().success();
    assert_eq!(app.jobs().len(), 0);

    set_row(&app, 1_000_000_000_000);
    let mut server = app.serve();
    until("a job is made", || !app.jobs().is_empty());
    server.stop().success();
    assert_eq!(app.jobs().len(), 1);
}

#[test]
fn schedule_that_is_put_back_has_missed_nothing() {
    let app = ticking(Backend::sqlite(), "jobs.concurrency = 0", "0 0 1 1 *", "1");
    let server = app.serve();
    set_row(&app, 1_000_000_000_000);
    let config = app.project.read("rex-serve.toml");
    for (text, is_known) in [(config.split("[[").next().unwrap(), false), (&config, true)] {
        app.project.save("rex-serve.toml", text);
        server.reload().expect(200);
        until("the change is noticed", || app.export().contains("job-tick") == is_known);
    }
    assert_lacks(&app.export(), "1000000000000");
    assert_eq!(app.jobs().len(), 0);
}

#[test]
fn schedule_goes_on_after_a_clock_that_was_far_ahead() {
    let app = ticking(Backend::sqlite(), "", "* * * * * *", "db.incr('ticks')");
    let mut server = app.serve();
    until("a tick has come", || ticks(&app) > 0);
    server.stop().success();
    set_row(&app, (now_seconds() + 30 * 86_400) * 1000);
    let before = ticks(&app);
    let _server = app.serve();
    until("it ticks again", || ticks(&app) > before + 1);
}

#[test]
fn tick_is_skipped_while_the_last_job_waits_or_runs() {
    for job in [GATE, "db.incr('arrived') time.sleep(600000)"] {
        let app = ticking(Backend::sqlite(), "", "* * * * * *", job);
        let server = app.serve();
        app.until_stored("arrived");
        server.log_line("skipped a tick");
        assert_eq!((app.jobs().len(), app.value("arrived")), (1, "1".to_owned()));
    }
}

#[test]
fn tick_ends_the_pause_of_a_job_between_attempts() {
    let job = "when job.attempt == 1 do jobs.fail('down') end db.set('attempt', job.attempt)";
    let app = ticking(Backend::sqlite(), "jobs.backoff_ms = 600_000", "* * * * * *", job);
    let _server = app.serve();
    assert_eq!(app.until_stored("attempt"), "2");
}

#[test]
fn routes_shows_the_next_ticks() {
    let app = ticking(Backend::sqlite(), "", "0 3 29 february *", "1");
    assert_eq!(app.project.rex(&["routes"]).success().matches("-02-29 03:00:00").count(), 3);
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
