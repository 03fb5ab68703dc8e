//! A job outlives its supervisor: one test for each clause of that.

use super::{App, Backend, LONG_LEASE, SHORT_LEASE, kill, upstream};
use crate::harness::*;
use base64::prelude::{BASE64_STANDARD, Engine};

on_both_backends!(
    killed_attempt_resumes_with_every_effect_made_once unless "REX_FAULT_NO_RESUME" => "repeated",
    random_kills_repeat_no_write unless "REX_FAULT_NO_RESUME" => "repeated",
    frozen_supervisor_writes_nothing_once_its_job_is_taken unless "REX_FAULT_NO_FENCE" => "wrote",
    shutdown_hands_jobs_back_at_once unless "REX_FAULT_NO_HAND_BACK" => "not handed back",
    export_carries_a_running_job_with_its_journal,
);

/// Starts a job, and kills its supervisor once the job is at the gate.
fn killed_at_the_gate(app: &App) {
    app.enqueue();
    let server = app.serve();
    app.until_stored("arrived");
    kill(server);
}

fn killed_attempt_resumes_with_every_effect_made_once(backend: Backend) {
    let (upstream, settings) = upstream();
    let job = format!(
        "seen = [job.attempt, time.now(), time.uuid(), crypto.random(8), fs.read('note.txt')]
         seen.push(db.incr('incr'))
         seen.push(db.cas('cas', none, 'once'))
         seen.push(db.take('token'))
         seen.push(jobs.enqueue('child'))
         db.begin() db.incr('commit') jobs.enqueue('child') db.commit()
         seen.push(http.fetch('{}').body)
         seen.push(kv.set('k', 'v'))
         log.info('said once')
         seen.push(time.now())
         db.set('before', seen)
         {GATE}
         db.set('after', seen)",
        upstream.url("/count")
    );
    let app = backend.app(&format!("{SHORT_LEASE}\n{settings}"), &job);
    app.project.write("routes/_jobs/child.rex", "db.incr('children')");
    app.project.write("routes/note.txt", "old");
    app.set("token", "secret");
    killed_at_the_gate(&app);
    let before = app.value("before");
    assert_contains(&before, r#""old",1,true,"secret""#);

    app.project.write("routes/note.txt", "new");
    let mut server = app.serve();
    server.open_gate();
    app.until_done();
    let counts = ["incr", "commit", "children", "arrived"].map(|key| app.value(key));
    assert_eq!(counts, ["1", "1", "2", "1"], "a write was repeated");
    assert_eq!(upstream.project.stored("count").unwrap(), "1");
    assert_eq!(app.value("after"), before);
    assert_lacks(&server.stop().stderr, "said once");
    app.assert_nothing_is_left();
}

/// The jobs write without a pause, so the kills fall before, in and after commits.
fn random_kills_repeat_no_write(backend: Backend) {
    let job = "
        while true do
          db.incr('plain')
          db.begin() db.incr('paired') db.incr(`own:${job.id}`) db.commit()
          when db.get('enough') do break end
        end
        db.begin() db.incr('ended')";
    let app = backend.app(SHORT_LEASE, &format!("db.incr('begun') {job}"));
    for _ in 0..4 {
        app.enqueue();
    }
    let progress = || app.value("plain").parse::<u64>().unwrap_or(0);
    for _ in 0..3 {
        let goal = progress() + 20;
        let servers = [app.serve(), app.serve()];
        until("the jobs go on", || progress() >= goal);
        for server in servers {
            kill(server);
        }
    }
    app.set("enough", "yes");
    let _server = app.serve();
    app.until_done();
    assert_eq!([app.value("begun"), app.value("ended")], ["4", "4"], "a write was repeated");
    assert_eq!(app.value("plain"), app.value("paired"), "a write was repeated");
}

fn frozen_supervisor_writes_nothing_once_its_job_is_taken(backend: Backend) {
    let (upstream, settings) = upstream();
    let job = format!(
        "db.incr('before') http.fetch('{}') db.incr('after') http.fetch('{}')",
        upstream.url("/held"),
        upstream.url("/count")
    );
    let app = backend.app(&format!("{SHORT_LEASE}\n{settings}"), &job);
    app.enqueue();
    let frozen = app.serve();
    until("the fetch is under way", || upstream.project.stored("arrived").is_some());
    freeze_between_writes(&app, &frozen);
    upstream.open_gate();
    let _other = app.serve();
    app.until_done();

    frozen.pid().signal(Signal::SIGCONT);
    frozen.log_line("lost a job's lease");
    assert_eq!([app.value("before"), app.value("after")], ["1", "1"], "the frozen one wrote");
    assert_eq!(upstream.project.stored("count").unwrap(), "1");
    app.assert_nothing_is_left();
}

/// A supervisor that is frozen in the midst of a write to SQLite holds the file's lock, and nobody
/// can write. So this tries until a write from outside gets through.
fn freeze_between_writes(app: &App, server: &Server) {
    until("the supervisor is frozen with no lock held", || {
        server.pid().signal(Signal::SIGSTOP);
        until("it has stopped", || server.pid().status("State").as_deref() == Some("T"));
        let is_writable = app.project.rex(&["db", "set", "probe", "1"]).code == Some(0);
        if !is_writable {
            server.pid().signal(Signal::SIGCONT);
        }
        is_writable
    });
}

fn shutdown_hands_jobs_back_at_once(backend: Backend) {
    let job = format!(
        "when job.data do db.incr('asleep') while true do time.sleep(3000) end end {GATE} db.incr('end')"
    );
    let app = backend.app(LONG_LEASE, &job);
    let mut server = app.serve();
    let sleeper = server.get("/add?data=sleep").ok();
    server.get("/add").expect(200);
    app.until_stored("arrived");
    app.until_stored("asleep");
    server.stop().success();
    let states: Vec<Value> =
        app.jobs().iter().map(|it| json!([it["state"], it["attempt"]])).collect();
    assert_eq!(states, [json!(["waiting", 1]), json!(["waiting", 1])], "not handed back");

    let server = app.serve();
    server.open_gate();
    app.until_stored("end");
    app.project.rex(&["jobs", "delete", &sleeper]).success();
    assert_eq!([app.value("arrived"), app.value("asleep")], ["1", "1"]);
}

fn export_carries_a_running_job_with_its_journal(backend: Backend) {
    let job = format!("id = time.uuid() db.set('first', id) {GATE} db.set('last', id)");
    let from = Backend::sqlite().app(SHORT_LEASE, &job);
    killed_at_the_gate(&from);
    let to = backend.app(SHORT_LEASE, &job);
    to.project.write("dump.jsonl", from.export());
    to.project.rex(&["db", "import", "dump.jsonl"]).success();

    let server = to.serve();
    server.open_gate();
    to.until_done();
    assert_eq!([to.value("arrived"), to.value("last")], ["1".to_owned(), from.value("first")]);

    // A second import brings the job back, among rows of the first that no longer fit it.
    to.project.rex(&["db", "import", "dump.jsonl"]).success();
    to.until_done();
    to.assert_nothing_is_left();
}

#[test]
fn only_the_effect_that_was_under_way_is_repeated() {
    let (upstream, settings) = upstream();
    let job =
        format!("http.fetch('{}') http.fetch('{}')", upstream.url("/count"), upstream.url("/held"));
    let app = Backend::sqlite().app(&format!("{SHORT_LEASE}\n{settings}"), &job);
    app.enqueue();
    let server = app.serve();
    until("the fetch is under way", || upstream.project.stored("arrived").is_some());
    kill(server);
    upstream.open_gate();
    let _server = app.serve();
    app.until_done();
    assert_eq!(["count", "arrived"].map(|key| upstream.project.stored(key).unwrap()), ["1", "2"]);
}

#[test]
fn of_fetches_made_at_once_only_those_under_way_are_repeated() {
    let (upstream, settings) = upstream();
    let [held, count] = ["/held", "/count"].map(|path| upstream.url(path));
    let job = format!(
        "seen = [[it.body or 'nothing' for it in http.all(['{held}', '{count}', 'no:url'])], time.now()]
         db.set('before', seen)
         {GATE}
         db.set('after', seen)"
    );
    let app = Backend::sqlite().app(&format!("{SHORT_LEASE}\n{settings}"), &job);
    app.enqueue();
    let server = app.serve();
    until("one fetch is under way", || upstream.project.stored("arrived").is_some());
    // Bytes of the journal that can only be the head of the answer to `/count`.
    until("another is in the journal", || {
        let rows = app.export();
        let rows = rows.lines().map(|row| serde_json::from_str::<Value>(row).unwrap());
        rows.filter_map(|row| BASE64_STANDARD.decode(row["value_base64"].as_str()?).ok())
            .any(|row| String::from_utf8_lossy(&row).contains("content-type"))
    });
    kill(server);
    upstream.open_gate();
    let server = app.serve();
    app.until_stored("arrived");
    kill(server);

    let server = app.serve();
    server.open_gate();
    app.until_done();
    assert_eq!(["count", "arrived"].map(|key| upstream.project.stored(key).unwrap()), ["1", "2"]);
    assert_contains(&app.value("before"), r#"["done","1","nothing"]"#);
    assert_eq!(app.value("after"), app.value("before"));
}

#[test]
fn job_that_gets_ahead_outlives_more_workers_than_a_request_may() {
    let job = "
        while true do
          db.incr('steps')
          when db.get('open') do break end
          time.sleep(50)
        end";
    let app = Backend::sqlite().app(&format!("{LONG_LEASE}\njobs.attempts = 1"), job);
    app.project.write("routes/steps.rex", "db.get('steps') or '0'");
    app.enqueue();
    let server = app.serve();
    let steps = || server.get("/steps").ok().parse::<u64>().unwrap();
    for kills in 0..110 {
        if kills % 20 == 0 {
            let before = steps();
            until("the job gets ahead", || steps() > before);
        }
        server.kill(&server.busy_workers());
    }
    server.open_gate();
    app.until_done();
}

#[test]
fn journal_holds_no_argument_of_a_call() {
    let (upstream, settings) = upstream();
    let job = format!(
        "key = secrets.key
         http.fetch('{}', {{headers: {{authorization: key}}}})
         db.get(key) kv.set('k', key) db.cas('absent', key, key) crypto.password-verify(key, 'x')
         {GATE}",
        upstream.url("/count")
    );
    let app = Backend::sqlite().app(&settings, &job);
    app.enqueue();
    let mut server = app.launch().env("REX_SECRET_KEY", "hunter2hunter2").start();
    app.until_stored("arrived");
    server.stop().success();
    assert_contains(&app.export(), "job-journal");
    let file = std::fs::read(app.project.path("data.db")).unwrap();
    assert_lacks(&String::from_utf8_lossy(&file), "hunter2");
}

#[test]
fn time_without_a_supervisor_is_not_charged_to_the_attempt() {
    const TIMEOUT_MS: u64 = 4_000;
    let settings = format!("{SHORT_LEASE}\njobs.timeout_ms = {TIMEOUT_MS}\njobs.attempts = 1");
    let apps = [(); 2].map(|()| Backend::sqlite().app(&settings, GATE));
    let [killed, frozen] = &apps;
    killed_at_the_gate(killed);
    frozen.enqueue();
    let server = frozen.serve();
    frozen.until_stored("arrived");
    freeze_between_writes(frozen, &server);

    let since = std::time::Instant::now();
    until("the timeout would have passed", || since.elapsed().as_millis() > TIMEOUT_MS.into());
    for app in &apps {
        app.set("open", "yes");
    }
    server.pid().signal(Signal::SIGCONT);
    let _server = killed.serve();
    for app in &apps {
        app.until_done();
        assert_eq!(app.value("arrived"), "1");
    }
}

#[test]
fn attempt_that_outlasts_its_lease_is_not_taken_from_a_live_supervisor() {
    let (upstream, settings) = upstream();
    let job = format!("http.fetch('{}')", upstream.url("/held"));
    let app = Backend::sqlite().app(&format!("jobs.lease_ms = 3000\n{settings}"), &job);
    let _servers = [app.serve(), app.serve()];
    app.enqueue();
    until("the fetch is under way", || upstream.project.stored("arrived").is_some());
    let since = std::time::Instant::now();
    until("the first lease would have run out", || since.elapsed().as_millis() > 4_000);
    upstream.open_gate();
    app.until_done();
    assert_eq!(upstream.project.stored("arrived").unwrap(), "1");
}

#[test]
fn upgrade_passes_running_jobs_to_the_new_supervisor() {
    let app = Backend::sqlite().app(LONG_LEASE, &format!("{GATE} db.incr('end')"));
    app.enqueue();
    let mut old = app.serve();
    app.until_stored("arrived");
    let answer = old.admin("POST", "/upgrade").send().expect(200).json();
    let _new = KilledOnDrop(Pid(answer["pid"].as_u64().unwrap().try_into().unwrap()));
    old.process.outcome().success();
    old.open_gate();
    app.until_done();
    assert_eq!([app.value("arrived"), app.value("end")], ["1", "1"]);
}

struct KilledOnDrop(Pid);

impl Drop for KilledOnDrop {
    fn drop(&mut self) {
        self.0.signal(Signal::SIGKILL);
    }
}
