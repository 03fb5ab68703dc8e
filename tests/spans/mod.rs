//! The export of spans over OTLP, and how a trace is passed on.

mod collector;

use crate::harness::*;
use collector::Collector;
use std::time::UNIX_EPOCH;

const TRACE: &str = "0af7651916cd43dd8448eb211c80319c";
const CALLER: &str = "b7ad6b7169203331";

/// Answers with the trace that it was sent.
fn upstream() -> Server {
    let echo = "res.status = json.parse(query.status or '200') [headers.traceparent or null, headers.tracestate or null]";
    Server::of(&[("routes/index.rex", echo)])
}

fn site(upstream: &Server) -> Launch {
    let settings = format!(
        "fetch.allow_private = ['{}']\nconfig.up = '{}'",
        upstream.address,
        upstream.url("/")
    );
    let order = "db.set(params.id, body)\nanswer = http.fetch(`${config.up}?secret`)\njobs.enqueue('mail', body)\nanswer.body";
    let files = [
        ("routes/orders/[id].rex", order),
        ("routes/_jobs/mail.rex", "db.set('mailed', http.fetch(config.up).body)"),
        ("routes/fetch.rex", "http.fetch(config.up).body"),
        ("routes/all.rex", "http.all([{url: config.up}]).0.body"),
        ("routes/open.rex", "http.read-line(http.open(config.up))"),
        ("routes/proxy.rex", "res.proxy(config.up)"),
        ("routes/own.rex", "http.fetch(config.up, {headers: {traceparent: 'mine'}}).body"),
        ("routes/broken.rex", "http.fetch(`${config.up}?status=404`) jobs.enqueue(query.name)"),
        ("routes/ok.rex", "'ok'"),
    ];
    Project::patient(&settings, &files).launch()
}

fn exporting(launch: Launch, collector: &Collector) -> Launch {
    let launch = launch.env("OTEL_EXPORTER_OTLP_ENDPOINT", format!("http://{}", collector.address));
    launch
        .env("OTEL_BSP_SCHEDULE_DELAY", "10")
        .env("OTEL_EXPORTER_OTLP_TIMEOUT", "0")
        .env("OTEL_BSP_EXPORT_TIMEOUT", "0")
}

fn traced(server: &Server, target: &str, flags: &str) -> Request {
    let parent = format!("00-{TRACE}-{CALLER}-{flags}");
    server.request("GET", target).header("traceparent", &parent).header("tracestate", "a=1")
}

/// What an upstream is sent from within this span.
fn passed_on(span: &Value) -> Value {
    json!([format!("00-{TRACE}-{}-01", span["id"].as_str().unwrap()), "a=1"])
}

#[track_caller]
fn assert_has(span: &Value, expected: &Value) {
    for (field, value) in expected.as_object().unwrap() {
        assert_eq!(&span[field], value, "{field} of {span}");
    }
}

fn one_trace_runs_through_a_request_and_its_job(protocol: &str, compression: &str) {
    let (up, mut collector) = (upstream(), Collector::start());
    let server = exporting(site(&up), &collector)
        .env("OTEL_EXPORTER_OTLP_PROTOCOL", protocol)
        .env("OTEL_EXPORTER_OTLP_COMPRESSION", compression)
        .env("OTEL_SERVICE_NAME", "shop")
        .env("OTEL_RESOURCE_ATTRIBUTES", "service.name=other, team=caf%C3%A9")
        .start();
    let before = UNIX_EPOCH.elapsed().unwrap().as_secs();
    let order = traced(&server, "/orders/secret?secret", "01").header("cookie", "a=secret");
    let sent = order.body("secret").send().expect(200).json();

    let request = collector.span("name", "GET /orders/[id]");
    assert_has(
        &request,
        &json!({"trace": TRACE, "parent": CALLER, "kind": "SERVER", "failed": false,
        "http.request.method": "GET", "http.route": "/orders/[id]", "http.response.status_code": 200}),
    );
    assert_has(&request["resource"], &json!({"service.name": "shop", "team": "café"}));
    let time = |span: &Value, field: &str| span[field].as_u64().unwrap();
    assert!((before - 1..before + 600).contains(&(time(&request, "start") / 1_000_000_000)));

    let write = collector.span("name", "db.set");
    let fetch = collector.span("code.line.number", 2);
    let enqueue = collector.span("name", "send mail");
    for call in [&write, &fetch, &enqueue] {
        assert_has(call, &json!({"trace": TRACE, "failed": false}));
        assert!(time(call, "start") <= time(call, "end"));
    }
    assert_has(
        &fetch,
        &json!({"name": "GET", "kind": "CLIENT", "parent": request["id"], "rex.call": "http.fetch",
        "code.file.path": "routes/orders/[id].rex", "server.address": "127.0.0.1", "server.port": up.address.port()}),
    );
    assert!(
        time(&request, "start") <= time(&fetch, "start")
            && time(&fetch, "end") <= time(&request, "end")
    );
    assert_eq!(sent, passed_on(&fetch));
    assert_has(&enqueue, &json!({"kind": "PRODUCER", "parent": request["id"]}));

    let job = collector.span("name", "process mail");
    assert_has(
        &job,
        &json!({"trace": TRACE, "parent": enqueue["id"], "kind": "CONSUMER", "rex.job.attempt": 1}),
    );
    let mailed: Value = server.project.stored("mailed").unwrap().parse().unwrap();
    assert_eq!(mailed, passed_on(&collector.span("parent", job["id"].clone())));
    assert_eq!(collector.spans().iter().filter(|span| span["rex.call"] == "http.fetch").count(), 2);
    assert_lacks(&json!(collector.spans()).to_string(), "secret");
}

#[test]
fn one_trace_runs_through_a_request_and_its_job_in_protobuf() {
    one_trace_runs_through_a_request_and_its_job("http/protobuf", "none");
}

#[test]
fn one_trace_runs_through_a_request_and_its_job_in_gzipped_json() {
    one_trace_runs_through_a_request_and_its_job("http/json", "gzip");
}

#[test]
fn every_kind_of_outbound_request_carries_its_own_span() {
    let (up, mut collector) = (upstream(), Collector::start());
    let server = exporting(site(&up), &collector).start();
    for (target, call) in [("/all", "http.all"), ("/open", "http.open"), ("/proxy", "res.proxy")] {
        let sent = traced(&server, target, "01").send().json();
        let span = collector.span("rex.call", call);
        assert_has(&span, &json!({"kind": "CLIENT", "failed": false}));
        assert_eq!(sent, passed_on(&span), "{call}");
    }
    assert_eq!(traced(&server, "/own", "01").send().json(), json!(["mine", null]));
}

#[test]
fn failure_shows_as_its_code_and_never_as_its_message() {
    let (up, mut collector) = (upstream(), Collector::start());
    let server = exporting(site(&up), &collector).start();
    let request = server.request("SECRET", "/broken?name=secret").header("traceparent", "nonsense");
    let id = request.send().failure(500, "script_error");
    let expected =
        json!({"name": "HTTP /broken", "parent": "", "failed": true, "error.type": "script_error"});
    assert_has(&collector.span("rex.request.id", id), &expected);
    assert_has(&collector.span("kind", "CLIENT"), &json!({"failed": true, "error.type": "404"}));
    assert_has(&collector.span("name", "jobs.enqueue"), &json!({"failed": true}));
    let id = server.get("/secret").failure(404, "not_found");
    let missing = collector.span("rex.request.id", id);
    assert_has(&missing, &json!({"name": "GET", "failed": false, "http.route": null}));
    assert_lacks(&json!(collector.spans()).to_string().to_lowercase(), "secret");
}

#[test]
fn trace_that_is_not_sampled_is_passed_on_and_not_exported() {
    let (up, mut collector) = (upstream(), Collector::start());
    let server = exporting(site(&up), &collector).start();
    let sent = traced(&server, "/fetch", "00").send().json();
    let parent = sent[0].as_str().unwrap();
    assert!(parent.starts_with(&format!("00-{TRACE}-")) && parent.ends_with("-00"), "{parent}");
    server.get("/ok").expect(200);
    collector.span("name", "GET /ok");
    assert_eq!(collector.spans().len(), 1);
}

#[test]
fn without_an_endpoint_nothing_is_added_or_changed() {
    let up = upstream();
    let server = site(&up).start();
    assert_eq!(traced(&server, "/fetch", "01").send().json(), json!([null, null]));
    assert_eq!(traced(&server, "/proxy", "01").send().json(), passed_on(&json!({"id": CALLER})));
}

#[test]
fn export_has_the_operators_headers_and_is_repeated_only_where_otlp_allows() {
    let (up, collector) = (upstream(), Collector::start());
    let server =
        exporting(site(&up), &collector).env("OTEL_EXPORTER_OTLP_HEADERS", "x-key=a%20b").start();
    server.get("/ok").expect(200);
    let first = collector.next().answered("503 Service Unavailable");
    assert!(first.head.starts_with("POST /v1/traces HTTP/1.1\r\n"));
    assert_contains(&first.head, "x-key: a b\r\n");
    assert_eq!(collector.next().answered("401 Unauthorized").body, first.body);
    assert_contains(&server.log_line("spans were dropped"), "the collector answered 401");
    server.get("/ok").expect(200);
    assert_ne!(collector.next().body, first.body);
}

#[test]
fn collector_that_never_answers_holds_up_no_request_and_no_shutdown() {
    let (up, collector) = (upstream(), Collector::start());
    let mut server = exporting(site(&up), &collector).env("OTEL_BSP_MAX_QUEUE_SIZE", "4").start();
    server.get("/ok").expect(200);
    let _unanswered = collector.next();
    for _ in 0..20 {
        server.get("/ok").expect(200);
    }
    server.log_line("the queue is full");
    server.stop().success();
}

#[test]
fn spans_that_wait_are_sent_at_a_shutdown() {
    let (up, collector) = (upstream(), Collector::start());
    let mut server =
        exporting(site(&up), &collector).env("OTEL_BSP_SCHEDULE_DELAY", "3600000").start();
    server.get("/ok").expect(200);
    server.stop().success();
    assert_eq!(collector.next().spans()[0]["name"], "GET /ok");
}
