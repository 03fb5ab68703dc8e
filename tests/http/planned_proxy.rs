//! A route that only proxies needs no worker, and behaves as if it had one.

use crate::harness::*;

const ECHO: &str = "{method: method, target: req.target, headers: {...headers}, body: body}";

/// Each is a route's file and script, and then a URL to ask for.
const PLANNED: [(&str, &str, &str); 5] = [
    ("all/[...rest].rex", "res.proxy(config.up + req.target)", "/all/a%20b/%C3%A9?q='1'&r"),
    (
        "fixed.rex",
        "// A comment.\nres.proxy(`http://${config.at.host}:${config.at.port}/é x`)",
        "/fixed",
    ),
    (
        "one/[id].rex",
        "base = config.up base = base + '/v1' res.proxy(`${base}/${params.id}?${path}`)",
        "/one/a%20b",
    ),
    (
        "many/[...rest].rex",
        "res.proxy(config.up + '/' + params.rest.join('/'), {timeout: 60000})",
        "/many/a%3F/c",
    ),
    (
        "keyed.rex",
        "res.proxy(config.up, {headers: {Authorization: `Bearer ${secrets.api-key} `, Cookie: null, x-n: 1, x-from: ip + domain}})",
        "/keyed",
    ),
];

/// These look alike, but only a worker can tell what they do.
const UNPLANNED: [(&str, &str, &str); 8] = [
    ("guarded/index.rex", "res.proxy(config.up)", "/guarded"),
    ("header.rex", "res.headers.x-own = 1 res.proxy(config.up)", "/header"),
    ("shadow.rex", "path = '/other' res.proxy(config.up + path)", "/shadow"),
    ("unset.rex", "res.proxy(config.up + `/${secrets.absent}`)", "/unset"),
    ("sum.rex", "res.proxy(config.up + config.at.port)", "/sum"),
    ("rest/[...rest].rex", "res.proxy(`${config.up}/${params.rest}`)", "/rest/a/b"),
    ("line/[id].rex", "res.proxy(config.up, {headers: {x-id: params.id}})", "/line/a%0Ab"),
    ("again.rex", "res.headers.x-own = 1 res.rewrite('/fixed')", "/again"),
];

fn project(upstream: &Server, settings: &str) -> Project {
    let (up, port) = (upstream.address, upstream.address.port());
    let settings = format!(
        "fetch.allow_private = ['{up}']\nfetch.timeout_ms = 60_000\nconfig.up = 'http://{up}'\n\
         config.at = {{host = '127.0.0.1', port = {port}}}\n{settings}"
    );
    let project =
        Project::patient(&settings, &[("routes/guarded/_middleware.rex", "res.abort(401)")]);
    for (file, script, _) in PLANNED.iter().chain(&UNPLANNED) {
        project.write(&format!("routes/{file}"), script);
    }
    project
}

fn upstream() -> Server {
    Project::patient("", &[("routes/[...all].rex", ECHO), ("routes/index.rex", ECHO)]).serve()
}

fn launch(project: &Project) -> Launch {
    project.launch().workers(1).env("REX_SECRET_API_KEY", "hush")
}

/// The status, the script's own header, and what the upstream saw.
fn ask(server: &Server, method: &str, url: &str) -> (u16, Option<String>, Value) {
    let request = server.request(method, url).header("cookie", "a=1").header("x-n", "forged");
    let response = if method == "PUT" { request.body("text") } else { request }.send();
    let mut seen = if response.status == 200 { response.json() } else { json!({"headers": {}}) };
    seen["headers"]["x-forwarded-host"] = Value::Null;
    (response.status, response.header("x-own").map(str::to_owned), seen)
}

#[test]
fn it_does_what_its_script_does() {
    let upstream = upstream();
    for settings in ["", "server.gas_limit = 2"] {
        let project = project(&upstream, settings);
        let planned = launch(&project).start();
        let scripted = launch(&project).env("REX_FAULT_NO_PROXY_PLAN", "1").start();
        for (_, script, url) in PLANNED.iter().chain(&UNPLANNED) {
            for method in ["GET", "PUT"] {
                assert_eq!(ask(&planned, method, url), ask(&scripted, method, url), "{script}");
            }
        }
    }
}

#[test]
fn it_is_served_while_the_only_worker_is_frozen() {
    let upstream = upstream();
    let server = launch(&project(&upstream, "")).start();
    let workers = server.workers();
    workers[0].signal(Signal::SIGSTOP);
    for (_, script, url) in PLANNED {
        assert_eq!(ask(&server, "PUT", url).2["body"], "text", "{script}");
    }
    assert_eq!(server.workers(), workers);
    workers[0].signal(Signal::SIGCONT);
}

#[test]
fn it_follows_a_change_of_the_config() {
    let upstream = upstream();
    let server = launch(&project(&upstream, "")).start();
    let settings = server.project.read("rex-serve.toml");
    let up = format!("http://{}", upstream.address);
    server.project.save("rex-serve.toml", settings.replace(&up, &format!("{up}/v2")));
    server.reload().expect(200);
    assert_eq!(server.get("/all/a").json()["target"], "/v2/all/a");
}
