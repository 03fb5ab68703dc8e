//! What leaves a trace, what that holds, and its bounds.

use super::*;

const PAY: [(&str, &str); 3] = [
    ("routes/_middleware.rex", "db.get('session')"),
    ("routes/pay/[id].post.rex", "db.set('a', 1)\ntime.sleep(30)\nabsent.a = 1"),
    ("routes/fine.rex", "1"),
];

fn a_trace_outlives_its_supervisor(database: &str) {
    let project = project(database, &PAY);
    let mut server = project.serve();
    server.get("/fine").ok();
    server.get("/nowhere").expect(404);
    let id = server.post("/pay/7", "").failure(500, "script_error");
    trace(&project, &id);
    server.stop();

    let kept = trace(&project, &id);
    let fields = ["method", "route", "status", "error", "place"].map(|name| kept[name].clone());
    let place = "routes/pay/[id].post.rex";
    assert_eq!(
        json!(fields),
        json!(["POST", "/pay/[id]", 500, "script_error", format!("{place}:3:1")])
    );
    let made = ["db.set {}:1", "commit {}:1", "time.sleep {}:2"].map(|it| it.replace("{}", place));
    assert_eq!(calls(&kept)[0], "db.get routes/_middleware.rex:1");
    assert_eq!(calls(&kept)[1..], made);
    let micros = |name: &str| kept["calls"][3][name].as_u64().unwrap();
    assert!(micros("micros") >= 30_000 && micros("start_micros") > 0);
    assert!(micros("start_micros") + micros("micros") <= kept["micros"].as_u64().unwrap());

    assert_eq!(listed(&project, &[]).len(), 1);
    assert_contains(&project.rex(&["traces"]).success(), &id);
    assert_contains(
        &project.rex(&["traces", "show", &id]).success(),
        &format!(" ms  time.sleep  {place}:2\n"),
    );
    assert_lacks(&project.rex(&["db", "export"]).success(), &id);
    assert_contains(&project.rex(&["traces", "show", "other"]).failure(1), "there is no trace");
    assert_contains(&project.rex(&["replay", &id]).failure(1), "record = true");
}

#[test]
fn a_trace_outlives_its_supervisor_on_sqlite() {
    a_trace_outlives_its_supervisor("");
}

#[test]
fn a_trace_outlives_its_supervisor_on_redis() {
    let redis = Redis::start();
    a_trace_outlives_its_supervisor(&format!("db.backend = 'redis'\ndb.url = '{}'", redis.url()));
}

#[test]
fn a_trace_outlives_its_supervisor_on_postgres() {
    let postgres = Postgres::start();
    a_trace_outlives_its_supervisor(&format!(
        "db.backend = 'postgres'\ndb.url = '{}'",
        postgres.url()
    ));
}

#[test]
fn the_admin_listener_shows_traces_even_of_a_memory_database_and_no_recording() {
    let server = project("db.backend = 'memory'\ntrace.record = true", &PAY).serve();
    let id = id_of(&server.post("/pay/7", ""));
    until("it is listed", || server.status()["traces"][0]["id"] == id);
    let shown = server.admin("GET", &format!("/traces/{id}")).send().json();
    assert!(
        calls(&shown).len() == 4 && shown["recording_bytes"] != 0 && shown["recording"].is_null()
    );
    server.admin("GET", "/traces/other").send().expect(404);
    server.admin("POST", "/traces/other").send().expect(405);
}

#[test]
fn slow_requests_and_failed_attempts_leave_traces_that_can_be_picked_out() {
    let files = [
        ("routes/slow.rex", "time.sleep(60) 1"),
        ("routes/_jobs/mail.rex", "db.get('a')\nabsent.a = 1"),
    ];
    let settings =
        "trace.slow_ms = 50\ntrace.record = true\njobs.attempts = 2\njobs.backoff_ms = 1";
    let project = Project::patient(settings, &files);
    let server = project.serve();
    let job = project.rex(&["jobs", "enqueue", "mail"]).success();
    until("both attempts have failed", || listed(&project, &["--route", "mail"]).len() == 2);
    server.get("/slow").ok();
    until("the request is kept", || listed(&project, &[]).len() == 3);

    let all = listed(&project, &[]);
    let fields = |it: &Value| json!([it["route"], it["attempt"], it["job_id"], it["error"]]);
    let attempt = |number| json!(["job mail", number, job.trim(), "script_error"]);
    let expected = [json!(["/slow", null, null, null]), attempt(2), attempt(1)];
    assert_eq!(Vec::from_iter(all.iter().map(fields)), expected);
    assert_eq!(
        calls(&trace(&project, all[1]["id"].as_str().unwrap())),
        ["db.get routes/_jobs/mail.rex:1"]
    );
    assert_eq!(all[0]["recording_bytes"], 0);
    for (flag, value, count) in [
        ("--route", "/slow", 1),
        ("--since", "1h", 3),
        ("--since", "2020-01-31", 3),
        ("--since", "2999-01-01T00:00Z", 0),
    ] {
        assert_eq!(listed(&project, &[flag, value]).len(), count, "{value}");
    }
    assert_contains(&project.rex(&["traces", "--since", "soon"]).failure(2), "such as 2h");
}

/// Each script fails with a message that repeats what its client sent.
fn failures_leave_no_data(launch: impl FnOnce(Launch) -> Launch) {
    let scripts = [
        "db.set(query.q, 'text') db.incr(query.q)",
        "res.headers.(query.q) = {}",
        "res.(query.q) = 1",
        "sql`select json_extract('{}', ${query.q})`",
        "jobs.enqueue(query.q)",
    ];
    let project = project("", &[("routes/_jobs/a.rex", "jobs.fail(`no ${db.take('k')}`)")]);
    for (index, script) in scripts.iter().enumerate() {
        project.write(&format!("routes/{index}/[id].rex"), script);
    }
    let server = launch(project.launch()).start();
    for index in 0..scripts.len() {
        let request = server.request("HUSH", &format!("/{index}/hush-1?q=hush-2"));
        let id = id_of(&request.header("x-any", "hush-3").body("hush-4").send());
        let kept = trace(&project, &id);
        assert!(kept["cause"].is_string(), "{kept}");
        assert!(
            !kept.to_string().to_lowercase().contains("hush"),
            "a trace has a user's data: {kept}"
        );
    }
    assert!(!is_in_database(&project, "hush"));

    project.rex(&["db", "set", "k", "hush-5"]).success();
    project.rex(&["jobs", "enqueue", "a"]).success();
    let attempt = until_some("the job fails", || listed(&project, &["--route", "a"]).pop());
    assert!(attempt["cause"].as_str().unwrap().ends_with("no …"), "{attempt}");
}

#[test]
fn a_trace_holds_nothing_that_a_user_sent() {
    failures_leave_no_data(|launch| launch);
}

#[test]
#[should_panic(expected = "a trace has a user's data")]
fn but_its_cause_would_without_masking() {
    failures_leave_no_data(|launch| launch.env("REX_FAULT_NO_MASKING", "1"));
}

const TWO_FAILURES: [(&str, &str); 2] =
    [("routes/rare.rex", "a.b = 1"), ("routes/common.rex", "a.b = 1")];

#[test]
fn past_their_number_the_oldest_traces_of_the_commonest_failure_go() {
    let server = project("trace.keep = 5", &TWO_FAILURES).serve();
    let rare = id_of(&server.get("/rare"));
    let common = Vec::from_iter((0..30).map(|_| id_of(&server.get("/common"))));
    trace(&server.project, &common[29]);
    until("they are trimmed", || listed(&server.project, &[]).len() == 5);
    trace(&server.project, &rare);
    server.project.rex(&["traces", "show", &common[0]]).failure(1);
}

#[test]
fn a_flood_leaves_few_traces_and_hides_no_other_failure() {
    let server = project("", &TWO_FAILURES).serve();
    let (began, mut connection) = (std::time::Instant::now(), server.connect());
    for _ in 0..400 {
        connection.exchange(&server.request("GET", "/common")).unwrap().expect(500);
    }
    trace(&server.project, &id_of(&server.get("/rare")));
    let kept = listed(&server.project, &["--route", "/common"]).len() as u64;
    assert!((100..=101 + began.elapsed().as_secs()).contains(&kept), "{kept}");
}

#[test]
fn traces_expire_and_can_be_turned_off() {
    let brief = project("trace.keep_ms = 1", &TWO_FAILURES);
    let off = project("trace.keep = 0", &TWO_FAILURES);
    for project in [&brief, &off] {
        let mut server = project.serve();
        server.get("/rare").expect(500);
        if project.root() == brief.root() {
            until("it is stored", || is_in_database(project, "/rare"));
        }
        server.stop();
        assert_eq!(listed(project, &[]), [] as [Value; 0]);
    }
    assert!(!off.path("data.db").exists());
}

#[test]
fn a_failure_is_answered_while_the_database_is_away_and_kept_once_it_is_back() {
    let mut redis = Redis::start();
    let settings =
        format!("db.backend = 'redis'\ndb.url = '{}'\ndb.outage_wait_ms = 50", redis.url());
    let server = project(&settings, &TWO_FAILURES).serve();
    redis.stop();
    let id = server.get("/rare").failure(500, "script_error");
    server.log_line("cannot keep traces");
    redis.restart();
    trace(&server.project, &id);
}

#[test]
fn recordings_that_wait_for_the_database_hold_little_memory() {
    let mut redis = Redis::start();
    let settings = format!("trace.record = true\ndb.backend = 'redis'\ndb.url = '{}'", redis.url());
    let server = project(&settings, &TWO_FAILURES).serve();
    redis.stop();
    for _ in 0..50 {
        server.post("/common", "x".repeat(900_000)).expect(500);
    }
    // Each is counted twice: as a run's start, and by its recorder.
    until("only the first are held", || server.count("/budgets/buffer_bytes") < 36 << 20);
}
