//! Random kills and reloads under load. The seed fixes the choices; the timing is the machine's.

use super::Start;
use crate::harness::*;
use fastrand::Rng;
use std::collections::BTreeSet;

const SEED: u64 = 0x5eed;

const WORK: &str = r#"
drawn = `${time.uuid()} ${crypto.random(8)} ${time.now()}`
db.get("count")
db.set(`drawn:${query.n}`, drawn)
log.info(`mark<${query.n}>`)
time.sleep(10)
turn = db.incr("count")
time.sleep(10)
{drawn: drawn, turn: turn}
"#;

const DUMP: &str = r#"{(row.key): row.value for row in db.list("")}"#;

needs_replay!(
    kills_fail_no_request_and_repeat_no_effect_on_sqlite,
    kills_fail_no_request_and_repeat_no_effect_on_redis,
    reloads_with_kills_and_broken_edits_fail_no_request_and_mix_no_generations,
    workers_killed_in_the_middle_of_a_roll_fail_no_request,
    stream_loses_and_repeats_no_chunk_under_kills,
);

fn work_project() -> Project {
    Project::patient("", &[("routes/work.rex", WORK), ("routes/dump.rex", DUMP)])
}

fn kills_fail_no_request_and_repeat_no_effect_on_sqlite(start: Start) {
    kill_under_load(start(work_project().launch().workers(4)));
}

fn kills_fail_no_request_and_repeat_no_effect_on_redis(start: Start) {
    let redis = Redis::start();
    kill_under_load(start(work_project().launch().workers(4).flag("--db", redis.url())));
}

fn kill_under_load(mut server: Server) {
    let (mut random, load) = (Rng::with_seed(SEED), Load::start(&server, 16, "/work"));
    for round in 1..=24 {
        load.advance(random.usize(4..24));
        match round % 6 {
            0 => server.kill(&server.workers()),
            _ => server.kill(random.choice(server.busy_workers()).as_slice()),
        }
    }
    let answers = load.finish_without_failures();
    assert!(server.count("/replays") > 0);

    let (stored, log) = (server.get("/dump").json(), server.stop().stderr);
    assert_eq!(stored["count"], answers.len().to_string());
    let (mut turns, mut draws) = (BTreeSet::new(), BTreeSet::new());
    for (number, response) in &answers {
        let answer = response.json();
        assert_eq!(stored[format!("drawn:{number}")], answer["drawn"]);
        assert_eq!(log.matches(&format!("mark<{number}>")).count(), 1, "request {number}");
        assert!(turns.insert(answer["turn"].as_u64().unwrap()));
        assert!(draws.insert(answer["drawn"].to_string()));
    }
}

fn reloads_with_kills_and_broken_edits_fail_no_request_and_mix_no_generations(start: Start) {
    let project = Project::patient("", &[]);
    // Swapping a link changes both files at once, so any mix is the server's doing.
    let deploy = |folder: &str, version: u32, flaw: &str| {
        let middleware = format!("outer = {version} time.sleep(5)");
        let handler = format!("db.incr('count') time.sleep(15) [outer {version}] {flaw}");
        project.write(&format!("{folder}/_middleware.rex"), middleware);
        project.write(&format!("{folder}/work.rex"), handler);
        project.link("routes", folder);
    };
    deploy("v0", 0, "");
    let server = start(project.launch());
    let (mut random, load) = (Rng::with_seed(SEED), Load::start(&server, 8, "/work"));
    for version in 1..=50 {
        if random.u8(..5) == 0 {
            deploy(&format!("broken{version}"), 1000, "when");
            server.reload().expect(422);
        }
        deploy(&format!("v{version}"), version, "");
        if random.u8(..3) == 0 {
            server.kill(&server.busy_workers());
        }
        server.reload().expect(200);
        // One more than the clients, so that some request began after the reload.
        load.advance(9);
    }
    let answers = load.finish_without_failures();
    assert!(server.count("/replays") > 0);
    assert_eq!(project.stored("count"), Some(answers.len().to_string()));
    let mut versions = BTreeSet::new();
    for pair in answers.iter().map(|(_, response)| response.json()) {
        assert_eq!(pair[0], pair[1]);
        versions.insert(pair[0].as_u64().unwrap());
    }
    assert!(versions.contains(&50) && !versions.contains(&1000), "{versions:?}");
}

fn workers_killed_in_the_middle_of_a_roll_fail_no_request(start: Start) {
    let server = start(work_project().launch().workers(3));
    let (mut random, load) = (Rng::with_seed(SEED), Load::start(&server, 8, "/work"));
    for _ in 0..12 {
        let mut reload = server.admin("POST", "/reload").begin();
        for _ in 0..random.usize(1..4) {
            // Starting, ready and draining alike.
            server.kill(&server.workers_where(|_| true));
        }
        reload.response().unwrap().expect(200);
        load.advance(8);
    }
    let answers = load.finish_without_failures();
    assert!(server.count("/replays") > 0);
    assert_eq!(server.project.stored("count"), Some(answers.len().to_string()));
    until("only the newest workers are left", || server.pid().children().len() == 3);
    assert_eq!(server.workers_where(|worker| worker["generation"] == 13).len(), 3);
}

fn stream_loses_and_repeats_no_chunk_under_kills(start: Start) {
    let script = r#"
        n = 0
        while true do
          when db.get("open") do break end
          res.write(`${n += 1} ${db.incr("written")};`)
          time.sleep(5)
        end
        res.write("end")"#;
    let server = start(Project::patient("", &[("routes/stream.rex", script)]).launch());
    let mut connection = server.request("GET", "/stream").begin();
    connection.head().unwrap().expect(200);
    let mut next_chunk = || match connection.chunk() {
        Ok(chunk) => chunk.map(|bytes| String::from_utf8(bytes).unwrap()),
        Err(error) => panic!("{error}: {}", server.log_line("ERROR")),
    };
    let (mut random, mut text) = (Rng::with_seed(SEED), String::new());
    for _ in 0..8 {
        text.extend((0..random.usize(1..6)).filter_map(|_| next_chunk()));
        let victims = until_some("the stream has a worker", || {
            assert_lacks(&server.log(), "worker_crashed");
            Some(server.workers_where(|worker| worker["in_flight"] == 1))
                .filter(|it| !it.is_empty())
        });
        server.kill(&victims);
    }
    server.open_gate();
    text.extend(std::iter::from_fn(next_chunk));

    let written: u32 = server.project.stored("written").unwrap().parse().unwrap();
    assert_eq!(text, (1..=written).map(|n| format!("{n} {n};")).collect::<String>() + "end");
    assert_eq!(server.count("/replays"), 8);
}

#[test]
fn killed_supervisor_leaves_no_worker_and_loses_no_acknowledged_write() {
    let server = work_project().launch().workers(4).start();
    let (workers, load) = (server.workers(), Load::start(&server, 16, "/work"));
    load.advance(100);
    // A frozen worker can't notice that its socket has closed.
    server.busy_workers()[0].signal(Signal::SIGSTOP);
    server.pid().signal(Signal::SIGKILL);
    until("every worker is gone", || !workers.iter().any(|worker| worker.is_running()));

    let answers = load.finish();
    assert!(answers.iter().any(|(_, response)| response.is_none()), "no request was in flight");
    let stored = server.project.serve().get("/dump").json();
    for (number, response) in answers.into_iter().filter_map(|(n, it)| Some((n, it?))) {
        let answer = response.expect(200).json();
        assert_eq!(stored[format!("drawn:{number}")], answer["drawn"]);
        assert!(stored["count"].as_str().unwrap().parse().ok() >= answer["turn"].as_u64());
    }
}
