//! The id of a request, and what a timeout says.

use super::*;

#[test]
fn scripts_error_pages_and_the_log_have_the_same_id() {
    let server = Server::of(&[
        ("routes/id.rex", "req.id"),
        ("routes/page/fail.rex", "log.info(`saw ${req.id}`) absent.a = 1"),
        (
            "routes/page/_error.rex",
            "res.status = 200 res.headers = {} [req.id, error.id, error.cause, error]",
        ),
    ]);
    let answer = server.get("/id");
    assert_eq!(answer.header("x-request-id"), None);
    assert_contains(&server.log_line(&answer.ok()), "path=/id");

    let answer = server.get("/page/fail");
    let (id, page) = (id_of(&answer), answer.json());
    assert_eq!([&page[0], &page[1]], [&id, &id]);
    assert_contains(page[2].as_str().unwrap(), "routes/page/fail.rex:1:");
    assert_eq!(page[3], json!({"status": 500, "code": "script_error"}), "only if asked for");
    server.log_line(&format!("saw {id}"));
}

#[test]
fn every_failure_has_its_id_in_a_header() {
    let files = [
        ("routes/fail.get.rex", "absent.a = 1"),
        ("routes/chosen.rex", "res.abort(503, 'closed')"),
        ("routes/own.rex", "res.headers.x-request-id = 'mine' res.status = 500"),
    ];
    let server = project("server.max_body_bytes = 4", &files).serve();
    for (answer, status, error) in [
        (server.get("/fail"), 500, "script_error"),
        (server.get("/nowhere"), 404, "not_found"),
        (server.post("/fail", ""), 405, "method_not_allowed"),
        (server.post("/chosen", "too long"), 413, "body_too_large"),
    ] {
        assert_eq!(answer.failure(status, error), id_of(&answer));
    }
    let chosen = trace(&server.project, &id_of(&server.get("/chosen").expect(503)));
    assert_eq!((&chosen["status"], &chosen["error"]), (&json!(503), &json!("chosen_status")));
    assert_eq!(id_of(&server.get("/own")), "mine");
}

#[test]
fn a_timeout_names_the_line_and_the_call_that_it_waited_on() {
    let files = [
        ("routes/nap.rex", "x = 1\nlib.nap()"),
        ("routes/_lib/nap.rex", "\n\ntime.sleep(600000)"),
        ("routes/_jobs/nap.rex", "\nhttp.fetch(job.data)"),
    ];
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let address = silent.local_addr().unwrap();
    let settings = format!(
        "server.timeout_ms = 2000\njobs.timeout_ms = 2000\nfetch.timeout_ms = 600_000\n\
         fetch.allow_private = ['{address}']"
    );
    let server = project(&settings, &files).serve();
    server.project.rex(&["jobs", "enqueue", "nap", &format!("\"http://{address}\"")]).success();

    // On a busy machine, the time may run out before the script has come to its call.
    let timed_out = until_some("a request times out in its call", || {
        let id = id_of(&server.get("/nap"));
        Some(trace(&server.project, &id)).filter(|it| it["calls"] != json!([]))
    });
    assert_eq!(timed_out["place"], "routes/_lib/nap.rex:3:1");
    assert_eq!(timed_out["cause"], "time.sleep: still waiting after timeout_ms");
    assert_eq!(timed_out["calls"][0]["is_cut_short"], true);
    server.log_line("routes/_lib/nap.rex:3:1: time.sleep: still waiting after timeout_ms");
    server.log_line("routes/_jobs/nap.rex:2:1: http.fetch: still waiting after [jobs] timeout_ms");
}
