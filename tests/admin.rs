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
