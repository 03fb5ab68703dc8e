//! The admin listener.

use crate::harness::*;

fn serve() -> Server {
    Project::patient(
        "",
        &[("routes/users/[id].rex", "params.id"), ("routes/spin.rex", "while true do end")],
    )
    .serve()
}

#[test]
fn admin_is_off_unless_set_and_never_on_the_public_port() {
    let server = serve();
    for target in ["/healthz", "/status", "/metrics", "/reload"] {
        server.post(target, "").failure(404, "not_found");
    }
    server.admin("GET", "/users/7").send().expect(404);
    let mut plain = server.project.launch().without("--admin").start();
    assert_eq!(plain.stop().success(), format!("listening on http://{}\n", plain.address));
}

#[test]
fn status_lists_the_workers_of_a_healthy_server() {
    let server = serve();
    server.admin("GET", "/healthz").send().expect(200);
    let status = server.status();
    assert_eq!([&status["generation"], &status["replays"], &status["queued"]], [1, 0, 0]);
    assert_eq!(status["workers"].as_array().unwrap().len(), 2);
    let worker = &status["workers"][0];
    assert_eq!(
        *worker,
        json!({"pid": worker["pid"], "state": "ready", "generation": 1, "in_flight": 0})
    );
}

#[test]
fn metrics_count_by_route_pattern_not_by_url() {
    let server = serve();
    for target in ["/users/alice", "/users/bob", "/spin", "/nowhere"] {
        server.get(target);
    }
    let response = server.admin("GET", "/metrics").send();
    assert!(response.header("content-type").unwrap().starts_with("text/plain"));
    let text = response.ok();
    let sample = |name: &str| -> f64 {
        let line = text.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(' '));
        line.unwrap_or_else(|| panic!("no {name} in:\n{text}")).parse().unwrap()
    };
    assert_eq!(sample(r#"rex_requests_total{route="/users/[id]",status="200"}"#), 2.0);
    assert_eq!(sample(r#"rex_requests_total{route="/spin",status="500"}"#), 1.0);
    assert_eq!(
        sample(r#"rex_request_duration_seconds_bucket{route="/users/[id]",le="+Inf"}"#),
        2.0
    );
    assert_eq!(sample(r#"rex_worker_restarts_total{cause="gas"}"#), 1.0);
    assert!(sample(r#"rex_gas_total{route="/spin"}"#) > 900_000.0);
    assert_eq!([sample("rex_replays_total"), sample("rex_queue_depth")], [0.0; 2]);
    assert_lacks(&text, "alice");
    assert_lacks(&text, "nowhere");
}

#[test]
fn page_on_another_origin_cannot_reload() {
    let server = serve();
    let reload = || server.admin("POST", "/reload");
    server.admin("GET", "/reload").send().expect(405);
    reload().header("origin", "http://other.test").send().expect(403);
    reload().header("origin", "null").send().expect(403);
    reload().header("origin", &server.url("")).send().expect(403);
    reload().header("sec-fetch-site", "cross-site").send().expect(403);
    reload()
        .header("host", "rebound.test")
        .header("origin", "http://rebound.test")
        .send()
        .expect(403);
    assert_eq!(server.count("/generation"), 1);
    reload().header("origin", &format!("http://{}", server.admin_address())).send().expect(200);
    assert_eq!(server.count("/generation"), 2);
}

#[test]
fn live_page_needs_no_outside_assets() {
    let page = serve().admin("GET", "/").send();
    assert_contains(page.header("content-type").unwrap(), "text/html");
    assert_contains(page.header("content-security-policy").unwrap(), "default-src 'self'");
    assert_lacks(&page.ok(), "://");
}

#[test]
fn status_has_the_supervisors_pid_and_its_budgets() {
    let server = Project::patient("server.buffer_limit_mb = 32", &[("routes/a.rex", "1")]).serve();
    assert_eq!(server.count("/pid"), u64::from(server.pid().0));
    assert_eq!(server.count("/budgets/buffer_limit"), 32 << 20);
    let metrics = server.admin("GET", "/metrics").send().ok();
    assert_contains(&metrics, "\nrex_buffer_limit_bytes 33554432\n");
    assert_contains(&metrics, "\nrex_descriptors 0\n");
}

#[test]
fn upgrade_takes_a_post_from_no_other_origin_and_names_why_it_failed() {
    let server = Project::patient("db.backend = 'memory'", &[("routes/a.rex", "1")]).serve();
    server.admin("GET", "/upgrade").send().expect(405);
    server.admin("POST", "/upgrade").header("origin", "http://other.test").send().expect(403);
    let refusal = server.admin("POST", "/upgrade").send().expect(500).json();
    assert_eq!(refusal["error"], "upgrade_failed");
    assert!(refusal["cause"].is_string());
    assert_eq!(server.count("/pid"), u64::from(server.pid().0));
}

#[test]
fn status_shows_what_fails_and_where() {
    let files = [
        ("routes/fine.rex", "1"),
        ("routes/slow.rex", "time.sleep(20) 1"),
        ("routes/broken/[id].rex", "\nabsent.key = 1"),
    ];
    let server = Project::patient("", &files).serve();
    for target in ["/fine", "/slow", "/nowhere", "/broken/1"] {
        server.get(target);
    }
    let id = server.get("/broken/2").failure(500, "script_error");
    let mut garbage = server.connect();
    garbage.write(b"not HTTP\r\n\r\n");
    garbage.until_closed();
    until("all is counted", || {
        server.count("/requests") == 5 && server.count("/connections/malformed_requests") == 1
    });

    let status = server.status();
    assert_eq!(status["statuses"], json!({"200": 2, "404": 1, "500": 2}));
    let failing = status["failing_routes"].as_array().unwrap();
    assert_eq!(failing.len(), 1);
    assert_eq!(
        [&failing[0]["route"], &failing[0]["failures"]],
        [&json!("/broken/[id]"), &json!(2)]
    );
    let slowest = status["slowest_routes"].as_array().unwrap();
    assert!(slowest.is_sorted_by_key(|route| std::cmp::Reverse(route["mean_micros"].as_u64())));
    let slow = slowest.iter().find(|route| route["route"] == "/slow").unwrap();
    assert!(slow["mean_micros"].as_u64().unwrap() >= 20_000);
    assert_eq!(status["errors"].as_array().unwrap().len(), 2);
    assert_eq!(status["errors"][0]["request_id"], id);
    assert_contains(status["errors"][0]["place"].as_str().unwrap(), "routes/broken/[id].rex:2:");
    let metrics = server.admin("GET", "/metrics").send().ok();
    assert_contains(&metrics, "\nrex_malformed_requests_total 1\n");
}

#[test]
fn only_the_latest_errors_are_kept_and_each_is_cut_short() {
    let script = "s = 'é' for i in 1..10 do s += s end jobs.enqueue(s)";
    let server = Project::patient("", &[("routes/index.rex", script)]).serve();
    let ids: Vec<String> = (0..25).map(|_| server.get("/").failure(500, "script_error")).collect();
    let errors = server.status()["errors"].clone();
    assert_eq!(errors.as_array().unwrap().len(), 20);
    assert_eq!([&errors[0]["request_id"], &errors[19]["request_id"]], [&ids[24], &ids[5]]);
    assert!(errors[0]["message"].as_str().unwrap().ends_with("é…"), "{}", errors[0]);
}
