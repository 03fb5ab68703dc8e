//! Bodies of over 1 MiB: they come after the middleware, wait on disk, and enter a worker only if read.

use super::compression::encode;
use crate::harness::*;
use sha2::{Digest, Sha256};
use std::net::Shutdown;

const SIZE: usize = 3_000_000;
const FORM: &str = "multipart/form-data; boundary=edge";

/// Counts its runs that get past it. With `?read`, it reads the body.
const GUARD: &str = r#"
    res.headers.access-control-allow-origin = "*"
    when query.deny do res.abort(401) end
    db.set("passed", `${db.get("passed") or ""}x`)
    when query.read do res.headers.x-size = req.bytes.size end"#;

const HASH: &str = r#"crypto.hash("sha256", req.bytes)"#;

fn project(settings: &str, files: &[(&str, &str)]) -> Project {
    let usual = [
        ("routes/in/_middleware.rex", GUARD),
        ("routes/in/hash.rex", HASH),
        ("routes/hash.rex", HASH),
    ];
    let silence =
        if settings.contains("body_timeout_ms") { "" } else { "server.body_timeout_ms = 600_000" };
    let limits = "limits = [{path = '/**', max_body_bytes = 2_000_000_000, gas_limit = 0}]";
    let project =
        Project::patient(&[limits, silence, settings].join("\n"), &[&usual, files].concat());
    std::fs::create_dir(project.path("tmp")).unwrap();
    project
}

fn launch(project: &Project) -> Launch {
    project.launch().env("TMPDIR", project.path("tmp"))
}

fn serve(settings: &str, files: &[(&str, &str)]) -> Server {
    launch(&project(settings, files)).workers(1).start()
}

fn noise(size: usize) -> Vec<u8> {
    let mut bytes = vec![0; size.min(100_003)];
    fastrand::Rng::with_seed(1).fill(&mut bytes);
    let mut all = bytes.repeat(size / 100_003 + 1);
    all.truncate(size);
    all
}

fn sha256(bytes: &[u8]) -> String {
    Sha256::digest(bytes).iter().map(|byte| format!("{byte:02x}")).collect()
}

fn on_disk(server: &Server) -> u64 {
    server.count("/budgets/body_disk_bytes")
}

#[track_caller]
fn until_nothing_is_left(server: &Server) {
    until("the disk space is back", || on_disk(server) == 0);
    until("the file is closed", || server.count("/budgets/descriptors") == 0);
    assert_eq!(server.project.path("tmp").read_dir().unwrap().count(), 0);
}

/// A request of which half the body has been sent, and all but its last small batch is on disk.
struct Upload {
    connection: Connection,
    rest: Vec<u8>,
}

impl Upload {
    fn begin(server: &Server, target: &str) -> Self {
        let before = on_disk(server);
        let mut first = server.request("PUT", target).body(noise(SIZE)).to_bytes();
        let rest = first.split_off(first.len() - SIZE / 2);
        let mut connection = server.connect();
        connection.write(first);
        until("it has begun", || on_disk(server) >= before + SIZE as u64 / 2 - (32 << 10));
        Self { connection, rest }
    }

    fn finish(mut self) -> Response {
        self.connection.write(self.rest);
        self.connection.response().unwrap()
    }
}

fn chunked(server: &Server, target: &str, body: &[u8]) -> Response {
    let head = server.request("PUT", target).header("transfer-encoding", "chunked").to_bytes();
    let chunk = |it: &[u8]| [format!("{:x}\r\n", it.len()).as_bytes(), it, b"\r\n"].concat();
    let chunks = body.chunks(70_001).chain([&[][..]]).map(chunk);
    let mut connection = server.connect();
    // The server may refuse before it has read all.
    std::io::Write::write_all(
        connection.0.get_mut(),
        &[head, Vec::from_iter(chunks).concat()].concat(),
    )
    .ok();
    connection.response().unwrap()
}

/// Each part is a field, a file's name if it is a file, and its content.
fn form(parts: &[(&str, Option<&str>, &[u8])]) -> Vec<u8> {
    let part = |&(field, name, content): &(&str, Option<&str>, &[u8])| {
        let file = name.map(|name| format!("; filename=\"{name}\"\r\ncontent-type: image/png"));
        let file = file.unwrap_or_default();
        let head =
            format!("--edge\r\ncontent-disposition: form-data; name=\"{field}\"{file}\r\n\r\n");
        [head.as_bytes(), content, b"\r\n"].concat()
    };
    [Vec::from_iter(parts.iter().map(part)).concat(), b"--edge--\r\n".into()].concat()
}

fn post_form(server: &Server, target: &str, body: &[u8]) -> Response {
    server.request("POST", target).header("content-type", FORM).body(body).send()
}

fn peak_mb(server: &Server) -> u64 {
    server.workers().into_iter().chain([server.pid()]).map(Pid::peak_memory_mb).sum()
}

#[test]
fn a_body_of_any_size_arrives_whole_however_it_is_sent() {
    let server = serve("", &[]);
    for size in [0, 1, 40_000, 1 << 20, (1 << 20) + 1, SIZE] {
        let body = noise(size);
        for target in ["/hash", "/in/hash", "/in/hash?read"] {
            assert_eq!(server.post(target, &body).ok(), sha256(&body), "{size} to {target}");
            assert_eq!(chunked(&server, target, &body).ok(), sha256(&body), "{size} to {target}");
        }
    }
    assert_eq!(server.project.stored("passed").unwrap().len(), 6 * 2 * 2);
    until_nothing_is_left(&server);
}

#[test]
fn requests_that_follow_a_large_one_on_its_connection_are_answered() {
    let server = serve("", &[]);
    let (bodies, mut connection) = ([9_000_000, 5, SIZE].map(noise), server.connect());
    let requests = bodies.iter().map(|body| server.request("PUT", "/in/hash").body(body));
    connection.write(Vec::from_iter(requests.map(|it| it.to_bytes())).concat());
    for body in bodies {
        assert_eq!(connection.response().unwrap().ok(), sha256(&body));
    }
}

#[test]
fn middleware_refuses_before_the_body_is_asked_for() {
    let project = project("", &[]);
    let announce = |server: &Server, target, (name, value)| {
        server.request("PUT", target).header(name, value).header("expect", "100-continue").begin()
    };
    let server = launch(&project).start();
    for framing in [("content-length", "3000000"), ("transfer-encoding", "chunked")] {
        for (target, status) in [("/in/hash?deny&read", 401), ("/in/missing", 404)] {
            let refused = announce(&server, target, framing).head().unwrap().expect(status);
            assert_eq!(refused.header("connection"), Some("close"));
            let silent = server.request("PUT", target).header(framing.0, framing.1);
            silent.begin().head().unwrap().expect(status);
        }
        announce(&server, "/in/hash", framing).head().unwrap().expect(100);
    }
    let broken = launch(&project).env("REX_FAULT_BODY_FIRST", "1").start();
    announce(&broken, "/in/hash?deny", ("content-length", "3000000")).head().unwrap().expect(100);
}

#[test]
fn the_wait_commits_what_middleware_wrote_and_outlives_workers_and_a_reload() {
    let server = serve("", &[]);
    for (target, passed) in [("/in/hash", "x"), ("/in/hash?read", "xx")] {
        server.project.save("routes/in/hash.rex", HASH);
        server.reload().expect(200);
        let upload = Upload::begin(&server, target);
        assert_eq!(server.project.stored("passed").as_deref(), Some(passed));
        assert_eq!(server.workers_where(|worker| worker["in_flight"] != 0), []);
        server.kill(&server.workers());
        server.project.save("routes/in/hash.rex", "'new'");
        server.reload().expect(200);
        let response = upload.finish();
        assert_eq!(response.header("connection"), None);
        assert_eq!(response.ok(), sha256(&noise(SIZE)));
        assert_eq!(server.project.stored("passed").as_deref(), Some(passed));
        until_nothing_is_left(&server);
    }
    let broken = launch(&project("", &[])).env("REX_FAULT_NO_COMMIT_FIRST", "1").start();
    let _upload = Upload::begin(&broken, "/in/hash");
    assert_eq!(broken.project.stored("passed"), None);
}

#[test]
fn what_middleware_read_still_guards_what_the_handler_writes() {
    for begin in ["", "db.begin() db.set('begun', 'yes')"] {
        let middleware = format!("{begin} used = json.parse(db.get('used') or '0')");
        let add = "db.set('used', used + req.bytes.size) 'added'";
        let server =
            serve("", &[("routes/q/_middleware.rex", &middleware), ("routes/q/add.rex", add)]);
        let uploads = [(); 3].map(|()| Upload::begin(&server, "/q/add"));
        assert_eq!(server.project.stored("begun"), None);
        assert_eq!(uploads.map(|upload| upload.finish().ok()), ["added"; 3]);
        assert_eq!(server.project.stored("used"), Some((3 * SIZE).to_string()));
    }
}

#[test]
fn a_transaction_that_a_rewrite_took_along_holds_no_lock_during_the_upload() {
    let insert = "db.begin() sql`insert into notes values (1)` res.rewrite('/hash')";
    let files = [
        ("migrations/1-notes.sql", "create table notes (n integer);"),
        ("routes/old/_middleware.rex", insert),
        ("routes/count.rex", "sql`insert into notes values (2)` sql`select n from notes`.size"),
    ];
    let server = serve("", &files);
    let upload = Upload::begin(&server, "/old/path");
    assert_eq!(server.get("/count").ok(), "1");
    assert_eq!(upload.finish().ok(), sha256(&noise(SIZE)));
    assert_eq!(server.get("/count").ok(), "3");
}

#[test]
fn a_worker_that_dies_in_the_handler_costs_no_second_upload() {
    let script = format!("size = req.bytes.size {GATE} [size, {HASH}]");
    let server = serve("", &[("routes/in/slow.rex", &script)]);
    let mut connection = server.request("PUT", "/in/slow").body(noise(SIZE)).begin();
    until("it is at the gate", || server.project.stored("arrived").is_some());
    server.kill(&server.workers());
    server.open_gate();
    assert_eq!(connection.response().unwrap().json(), json!([SIZE, sha256(&noise(SIZE))]));
    assert_eq!(["passed", "arrived"].map(|key| server.project.stored(key).unwrap()), ["x", "1"]);
}

#[test]
fn an_upload_may_outlast_both_time_limits_but_not_fall_silent_or_drip() {
    let files = [
        ("routes/t/_middleware.rex", "began = time.now()"),
        ("routes/t/a.rex", "time.now() - began"),
    ];
    let server = serve("server.timeout_ms = 5000\nserver.body_timeout_ms = 5000", &files);
    let mut silent = server.request("PUT", "/in/hash").header("content-length", "3000000").begin();
    let mut slow = Upload::begin(&server, "/t/a");
    let mut dripping = Upload::begin(&server, "/hash").connection;
    let mut drip = dripping.0.get_ref().try_clone().unwrap();
    let pause = || std::thread::sleep(std::time::Duration::from_millis(100));
    std::thread::spawn(move || {
        while std::io::Write::write_all(&mut drip, b"x").is_ok() {
            pause();
        }
    });
    for _ in 0..60 {
        slow.connection.write(slow.rest.drain(..16 << 10).as_slice());
        pause();
    }
    assert!(slow.finish().expect(200).json().as_u64().unwrap() >= 6000);
    dripping.until_closed();
    assert_contains(&server.log_line("path=/hash"), "less than 32 KiB");
    let id = silent.response().unwrap().failure(408, "timeout");
    assert_contains(&server.log_line(&id), "body_timeout_ms");
    until_nothing_is_left(&server);
}

#[test]
fn a_body_that_breaks_off_or_grows_too_large_never_reaches_the_handler() {
    let project = project("", &[("routes/in/mark.rex", "db.set('handled', 'yes')")]);
    project.write(
        "rex-serve.toml",
        project.read("rex-serve.toml").replace("2_000_000_000", "3_000_000"),
    );
    let server = launch(&project).start();
    let mut upload = Upload::begin(&server, "/in/mark");
    upload.connection.0.get_ref().shutdown(Shutdown::Write).unwrap();
    let cut = upload.connection.response().unwrap();
    assert_contains(
        &server.log_line(&cut.failure(400, "bad_request")),
        "broke off after 1500000 bytes",
    );
    let large = chunked(&server, "/in/mark", &noise(SIZE + 1));
    large.failure(413, "body_too_large");
    assert_eq!(large.header("access-control-allow-origin"), Some("*"));
    assert_eq!(project.stored("handled"), None);
    until_nothing_is_left(&server);

    let _upload = Upload::begin(&server, "/in/mark");
    server.pid().signal(Signal::SIGKILL);
    until("the supervisor is gone", || !server.pid().is_running());
    assert_eq!(project.path("tmp").read_dir().unwrap().count(), 0);
}

#[test]
fn bodies_take_no_more_disk_than_they_may() {
    let server = serve("server.body_disk_mb = 4", &[]);
    let announced = server.request("PUT", "/hash").header("content-length", "5000000");
    let id = announced.begin().response().unwrap().failure(503, "overloaded");
    assert_contains(&server.log_line(&id), "body_disk_mb");
    let first = Upload::begin(&server, "/hash");
    server.post("/hash", noise(SIZE + 1_000_000)).failure(503, "overloaded");
    until("the second has let go", || on_disk(&server) <= SIZE as u64 / 2);
    first.finish().expect(200);
    until_nothing_is_left(&server);
}

#[test]
fn unfinished_uploads_leave_descriptors_for_downloads() {
    let project = project("", &[]);
    project.sparse_file("routes/large.bin", 1 << 20);
    let server = launch(&project).program(["prlimit", "--nofile=512", BINARY]).start();
    let limit = server.count("/budgets/descriptor_limit");
    let begin = |_| server.request("PUT", "/hash").header("content-length", "3000000").begin();
    let _uploads: Vec<_> = (0..limit).map(begin).collect();
    until("they have their half", || server.count("/budgets/descriptors") == limit / 2);
    assert_eq!(server.get("/large.bin").expect(200).body.len(), 1 << 20);
}

#[test]
fn a_file_that_cannot_be_written_is_a_503_that_says_why() {
    let project = project("", &[]);
    let limited = launch(&project).program(["prlimit", "--fsize=2000000", BINARY]).start();
    let homeless = project.launch().env("TMPDIR", project.path("absent")).start();
    for (server, cause) in [(limited, "File too large"), (homeless, "TMPDIR")] {
        let id = server.post("/hash", noise(SIZE)).failure(503, "body_not_stored");
        assert_contains(&server.log_line(&id), cause);
        until_nothing_is_left(&server);
        assert_eq!(server.post("/hash", "small").ok(), sha256(b"small"));
    }
}

#[test]
#[ignore = "needs user namespaces, which many containers lack; run it with --ignored"]
fn a_full_disk_refuses_a_body_and_gets_its_space_back() {
    let project = project("", &[]);
    let script = r#"mount -t tmpfs -o size=4m none tmp; exec "$0" "$@""#;
    let server = launch(&project).program(["unshare", "-Urm", "sh", "-ec", script, BINARY]).start();
    let announced = server.request("PUT", "/hash").header("content-length", "5000000");
    for refused in
        [announced.begin().response().unwrap(), chunked(&server, "/hash", &noise(5_000_000))]
    {
        assert_contains(
            &server.log_line(&refused.failure(503, "body_not_stored")),
            "the disk is full",
        );
    }
    until_nothing_is_left(&server);
    server.post("/hash", noise(SIZE)).expect(200);
}

#[test]
fn a_large_form_looks_like_a_small_one() {
    let script = r#"
        f = req.files.f
        {
          form: req.form, files: req.files, copy: {...f}, keys: [k for k of f],
          same: f == {name: f.name, type: f.type, size: f.size}, object: isObject(f), absent: f.absent or 0,
          page: template.render("{{f.name}}", {f: f}),
          hashes: [crypto.hash("sha256", it.bytes) for it in [f, ...req.files.more]]
        }"#;
    let server = serve("", &[("routes/in/form.rex", script)]);
    for size in [10, SIZE] {
        let (file, text) = (noise(size), "é".repeat(size / 2));
        let body = form(&[
            ("a", None, b"1"),
            ("f", Some("a.png"), &file),
            ("a", None, text.as_bytes()),
            ("empty", Some(""), b""),
            ("more", Some("b"), b"\r\n--edgy"),
            ("more", Some("c"), b""),
        ]);
        let upload = |name, size| json!({"name": name, "type": "image/png", "size": size});
        let expected = json!({
            "form": {"a": ["1", text]},
            "files": {"f": upload("a.png", size), "more": [upload("b", 8), upload("c", 0)]},
            "copy": upload("a.png", size), "keys": ["name", "type", "size"], "absent": 0,
            "same": upload("a.png", size), "object": upload("a.png", size), "page": "a.png",
            "hashes": [sha256(&file), sha256(b"\r\n--edgy"), sha256(b"")],
        });
        let seen = post_form(&server, "/in/form", &body).expect(200).json();
        assert!(seen == expected, "{:.2000}", seen.to_string().replace('é', ""));
        post_form(&server, "/in/form", &body[..body.len() - 4]).failure(400, "bad_request");
    }
}

#[test]
fn content_is_never_sent_as_its_description() {
    let upstream = serve("", &[]);
    let settings =
        format!("fetch.allow_private = ['127.0.0.1']\nconfig.up = '{}'", upstream.url("/hash"));
    let send = "f = req.files.f
        all = {upload: f, stream: http.open(config.up), answer: http.fetch(config.up),
               bytes: f.bytes, fields: {...f}}
        http.fetch(config.up, {method: 'POST', body: all.(query.what)}).body";
    let store = "sql`select ${req.files.f} as file`";
    let server = serve(&settings, &[("routes/send.rex", send), ("routes/store.rex", store)]);
    for size in [10, SIZE] {
        let body = form(&[("f", Some("a"), &noise(size))]);
        let send = |what: &str| post_form(&server, &format!("/send?what={what}"), &body);
        for refused in [send("upload"), send("stream"), post_form(&server, "/store", &body)] {
            let line = server.log_line(&refused.failure(500, "script_error"));
            assert_contains(&line, "would be sent without its content");
        }
        assert_eq!(send("bytes").ok(), sha256(&noise(size)));
        let fields = format!(r#"{{"name":"a","type":"image/png","size":{size}}}"#);
        assert_eq!(send("fields").ok(), sha256(fields.as_bytes()));
        send("answer").expect(200);
    }
}

#[test]
fn a_script_reads_any_of_thousands_of_files_and_more_are_refused() {
    let script = "total = 0 for f in req.files.f do total += f.bytes.size end total";
    let server = serve("", &[("routes/sum.rex", script)]);
    let body = |count| form(&vec![("f", Some("a"), &[7; 200][..]); count]);
    assert_eq!(post_form(&server, "/sum", &body(10_000)).ok(), "2000000");
    let id = post_form(&server, "/sum", &body(10_001)).failure(413, "body_too_large");
    assert_contains(&server.log_line(&id), "10000 parts");
}

#[test]
fn bytes_that_no_script_reads_enter_no_process() {
    let script = r#"
        f = req.files.large
        when f.size < 1000 or query.bytes do n = f.bytes.size end
        when query.text do n = body.size end
        [req.form.title, f.size, req.files.small.bytes.text()]"#;
    let server = serve("server.memory_limit_mb = 16", &[("routes/in/form.rex", script)]);
    let body = |large: &[u8]| {
        form(&[("large", Some("a"), large), ("small", Some("b"), b"hi"), ("title", None, b"t")])
    };
    post_form(&server, "/in/form", &body(&noise(SIZE))).expect(200);
    let (before, large) = (peak_mb(&server), body(&noise(100_000_000)));
    assert_eq!(post_form(&server, "/in/form", &large).json(), json!(["t", 100_000_000, "hi"]));
    let growth = peak_mb(&server).saturating_sub(before);
    assert!(growth < 32, "{growth} MB");
    post_form(&server, "/in/form?text", &large).failure(500, "memory_exhausted");
    let id = post_form(&server, "/in/form?bytes", &large).failure(500, "memory_exhausted");
    assert_contains(&server.log_line(&id), "blobs.put");
}

#[test]
fn a_compressed_body_is_decoded_on_disk_within_the_limit() {
    let script = "[req.form.a.size, req.bytes.size]";
    let project = project("", &[("routes/in/size.rex", script)]);
    project.write(
        "rex-serve.toml",
        project.read("rex-serve.toml").replace("2_000_000_000", "4_000_000"),
    );
    let server = launch(&project).start();
    let post = |coding: &str, body: &[u8]| {
        let request = server.request("POST", "/in/size").header("content-encoding", coding);
        request.header("content-type", "application/x-www-form-urlencoded").body(body).send()
    };
    let mut random = fastrand::Rng::with_seed(1);
    let varied: String = (0..2_000_000).map(|_| random.alphanumeric()).collect();
    for text in [varied, "x".repeat(2_000_000)] {
        let plain = format!("a={text}").into_bytes();
        let gzip = encode("gzip", &plain);
        let cases = [
            ("gzip, zstd", encode("zstd", &gzip)),
            ("zstd", encode("zstd", &plain)),
            ("gzip", gzip),
        ];
        for (coding, body) in cases {
            assert_eq!(post(coding, &body).json(), json!([2_000_000, body.len()]), "{coding}");
            post(coding, &body[..body.len() - 20]).failure(400, "bad_request");
        }
    }
    post("gzip", &encode("gzip", &vec![b'a'; 4_000_001])).failure(413, "body_too_large");
    until_nothing_is_left(&server);
}

#[test]
fn a_proxy_passes_a_large_body_on_in_little_memory() {
    let upstream = serve("", &[]);
    let route = format!("res.proxy('{}')", upstream.url("/hash"));
    let files = [("routes/in/out.rex", &*route), ("routes/all/_middleware.rex", &*route)];
    let server = serve("fetch.allow_private = ['127.0.0.1']", &files);
    assert_eq!(chunked(&server, "/all/a", &noise(SIZE)).ok(), sha256(&noise(SIZE)));
    let (before, body) = (peak_mb(&server), noise(60_000_000));
    assert_eq!(server.post("/in/out", &body).ok(), sha256(&body));
    let growth = peak_mb(&server).saturating_sub(before);
    assert!(growth < 32, "{growth} MB");
    until("the disk space is back", || on_disk(&server) == 0);
}

#[test]
fn curl_uploads_and_is_refused_over_both_protocols() {
    let files =
        [("routes/in/file.rex", r#"`${req.form.a} ${crypto.hash("sha256", req.files.f.bytes)}`"#)];
    let server = serve("", &files);
    let (file, huge) = (server.project.path("file.bin"), server.project.path("huge.bin"));
    server.project.write("file.bin", noise(SIZE));
    server.project.sparse_file("huge.bin", 1_000_000_000);
    for protocol in ["--http1.1", "--http2-prior-knowledge"] {
        let curl = |target: &str, arguments: &[&str]| {
            let mut curl = command("curl");
            curl.args(["--silent", "--show-error", "--noproxy", "*", protocol]).args(arguments);
            run(curl.arg(server.url(target)), "").success()
        };
        let (file, huge, hash) =
            (file.to_str().unwrap(), huge.to_str().unwrap(), sha256(&noise(SIZE)));
        assert_eq!(curl("/in/hash", &["--upload-file", file]), hash);
        assert_eq!(
            curl("/in/hash", &["--upload-file", file, "--header", "transfer-encoding: chunked"]),
            hash
        );
        assert_eq!(
            curl("/in/file", &["--form", "a=b", "--form", &format!("f=@{file}")]),
            format!("b {hash}")
        );
        let printed = curl(
            "/in/hash?deny",
            &["--upload-file", huge, "--write-out", "\n%{http_code} %{size_upload}"],
        );
        let (status, sent) = printed.lines().last().unwrap().split_once(' ').unwrap();
        assert!(
            status == "401" && sent.parse::<u64>().unwrap() < 20 << 20,
            "{protocol}: {printed}"
        );
    }
}
