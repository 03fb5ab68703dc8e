//! Jobs that wait for signals and for time, and what scripts can do to a job.

use super::{Backend, SHORT_LEASE, kill};
use crate::harness::*;

on_both_backends!(
    waiting_jobs_hold_no_place_and_outlive_their_supervisor,
    signal_that_races_with_its_wait_is_not_missed,
    kills_lose_and_repeat_no_signal,
    cancelled_job_writes_nothing_more_and_leaves_nothing,
);

fn waiting_jobs_hold_no_place_and_outlive_their_supervisor(backend: Backend) {
    let job = "
        db.incr('begun')
        when job.data == 'sleep' do time.sleep(600000) end
        db.set(job.data, jobs.wait('go'))";
    let app = backend.app(&format!("{SHORT_LEASE}\njobs.concurrency = 1"), job);
    app.project.write("routes/signal.rex", "[jobs.signal(query.id, 'go', {for: query.id})]");
    let server = app.serve();
    let ids = ["sleep", "a", "b"].map(|data| server.get(&format!("/add?data={data}")).ok());
    app.until_waiting_for(&ids[0], "the end of a sleep");
    app.until_waiting_for(&ids[2], "the signal");
    let all_waiting = json!({"waiting": 3, "running": 0, "failed": 0});
    until("none of them runs", || server.status()["jobs"] == all_waiting);
    kill(server);

    let server = app.serve();
    let signal = || server.get(&format!("/signal?id={}", ids[2])).ok();
    assert_eq!(signal(), "[true]");
    assert_eq!(app.until_stored("b"), json!({"for": ids[2]}).to_string());
    until("that job has ended", || app.jobs().len() == 2);
    assert_eq!(signal(), "[null]");
    app.command(&["signal", &ids[1], "go"]);
    assert_eq!([app.until_stored("a"), app.value("begun")], ["true", "3"]);
    app.command(&["delete", &ids[0]]);
    app.assert_nothing_is_left();
}

/// Two jobs pass a signal back and forth, so each answer comes as its receiver begins to wait.
fn signal_that_races_with_its_wait_is_not_missed(backend: Backend) {
    let job = "
        other = job.data or jobs.enqueue('work', job.id)
        for round in 1..100 do
          when job.data do jobs.signal(other, 'ball') end
          jobs.wait('ball')
          unless job.data do jobs.signal(other, 'ball') end
        end
        db.incr('ended')";
    let app = backend.app("", job);
    let server = app.serve();
    for _ in 0..4 {
        server.get("/add").expect(200);
    }
    until("every job has ended", || app.value("ended") == "8");
}

fn kills_lose_and_repeat_no_signal(backend: Backend) {
    let job = "for n in 1..60 do db.set('seen', `${db.get('seen') or ''}${jobs.wait('n')} `) end";
    let app = backend.app(SHORT_LEASE, job);
    let send = "from = number.parse(query.from) for n in from..from + 19 do jobs.signal(query.id, 'n', n) end 1";
    app.project.write("routes/send.rex", send);
    let id = app.enqueue();
    for from in [1, 21, 41] {
        let server = app.serve();
        server.get(&format!("/send?id={id}&from={from}")).expect(200);
        until("it has taken some", || app.value("seen").contains(&format!("{from} ")));
        kill(server);
    }
    let _server = app.serve();
    app.until_done();
    assert_eq!(app.value("seen"), (1..=60).map(|n| format!("{n} ")).collect::<String>());
    app.assert_nothing_is_left();
}

fn cancelled_job_writes_nothing_more_and_leaves_nothing(backend: Backend) {
    let app = backend.app("", &format!("jobs.checkpoint() {GATE} db.incr('end')"));
    let route = "jobs.signal(query.id, 'unheard') [jobs.get(query.id).state, jobs.cancel(query.id), jobs.get(query.id)]";
    app.project.write("routes/cancel.rex", route);
    let id = app.enqueue();
    let server = app.serve();
    app.until_stored("arrived");
    let cancel = || server.get(&format!("/cancel?id={id}")).ok();
    assert_eq!([cancel(), cancel()], [r#"["running",true,null]"#, "[null,null,null]"]);
    server.open_gate();
    server.log_line("lost a job's lease");
    assert_contains(&server.log_line("signal was never taken"), "unheard");
    assert_eq!(app.value("end"), "");
    app.assert_nothing_is_left();
}

#[test]
fn early_signals_are_kept_in_order_by_name_and_one_left_over_is_logged() {
    let job = "db.set('got', [jobs.wait(name, {timeout: 50}) or 'late' for name in ['b', 'a', 'a', 'a']])";
    let app = Backend::sqlite().app("", job);
    let id = app.enqueue();
    for (name, data) in [("a", "1"), ("a:x", "2"), ("b", "false"), ("a", "3")] {
        app.command(&["signal", &id, name, data]);
    }
    let server = app.serve();
    assert_eq!(app.until_stored("got"), r#"[false,1,3,"late"]"#);
    assert_contains(&server.log_line("signal was never taken"), "a:x");
    app.assert_nothing_is_left();
}

#[test]
fn signal_and_cancel_go_with_the_commit() {
    let app = Backend::sqlite().app("", "jobs.wait('go')");
    let route = "db.begin() jobs.signal(query.id, 'go') jobs.cancel(query.id) res.abort(409)";
    app.project.write("routes/undone.rex", route);
    app.assert_passes(
        "id = jobs.enqueue('work', 7, {key: 'k'})
         assert-equal([request('GET', `/undone?id=${id}`).status, run-jobs()], [409, 0])
         expected = {id: id, name: 'work', state: 'waiting', attempt: 1, key: 'k', data: 7}
         assert-equal(jobs.get(id), expected)",
    );
}

#[test]
fn failed_job_keeps_its_signals_for_its_retry() {
    let job = "unless db.get('mended') do jobs.fail('broken') end db.set('got', jobs.wait('go'))";
    let app = Backend::sqlite().app("jobs.attempts = 1", job);
    let id = app.enqueue();
    let _server = app.serve();
    app.until_failed();
    app.command(&["signal", &id, "go", "5"]);
    app.set("mended", "yes");
    app.command(&["retry", &id]);
    assert_eq!(app.until_stored("got"), "5");
}

#[test]
fn wait_works_only_in_a_job_and_outside_db_begin() {
    let app = Backend::sqlite().app("jobs.attempts = 1", "db.begin() jobs.wait('go')");
    app.project.write("routes/wait.rex", "jobs.wait('go')");
    app.enqueue();
    let server = app.serve();
    let id = server.get("/wait").failure(500, "script_error");
    assert_contains(&server.log_line(&id), "only in a job");
    assert_contains(app.until_failed()["error"].as_str().unwrap(), "inside a transaction");
}
