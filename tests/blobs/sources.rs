//! What a put can store: a body, an upload, or another server's answer.

use super::*;
use std::os::unix::fs::MetadataExt;

pub(super) fn assert_large_blob_takes_little_memory(server: &Server) {
    let memory_mb =
        || server.workers().into_iter().chain([server.pid()]).map(Pid::peak_memory_mb).sum::<u64>();
    server.post("/put?key=small", noise(2_000_000)).expect(200);
    server.get("/get?key=small").expect(200);
    let (content, before) = (noise(100_000_000), memory_mb());
    let put = server.post("/put?key=large", &content).expect(200).json();
    let pull = format!("/pull?key=copy&from={}", server.url("/get?key=large"));
    let copy = server.get(&pull).expect(200).json();
    assert_eq!([&copy["size"], &copy["sha256"]], [&json!(content.len()), &put["sha256"]]);
    assert!(server.get("/get?key=copy").expect(200).body == content);
    let grown = memory_mb() - before;
    assert!(grown < 32, "memory grew by {grown} MB");
}

#[test]
fn large_blob_passes_in_and_out_and_on_in_little_memory() {
    assert_large_blob_takes_little_memory(&project("", &[]).serve());
}

#[test]
fn one_body_makes_two_blobs() {
    let twice = "[blobs.put('a', req).sha256, blobs.put('b', req).sha256, req.bytes.size]";
    let server = project("", &[("routes/twice.rex", twice)]).serve();
    for content in [noise(10), noise(3_000_000)] {
        let hash = sha256(&content);
        assert_eq!(server.post("/twice", &content).json(), json!([hash, hash, content.len()]));
        assert!(server.get("/get?key=b").expect(200).body == content);
    }
    let files = files_in(&server.project.path("blobs"));
    let links = |path: &PathBuf| path.metadata().map_or(0, |it| it.nlink());
    assert!(files.iter().any(|it| links(it) == 2), "a large body is written only once");
}

#[test]
fn each_upload_of_a_form_is_stored_alone() {
    let save = "[blobs.put(file.name, file, {type: file.type}) for file in req.files.file]";
    let server = project("", &[("routes/save.rex", save)]).serve();
    for size in [1000, 3_000_000] {
        let (first, second) = (noise(size), b"second".to_vec());
        server.project.write("a.png", &first);
        server.project.write("b.txt", &second);
        let mut curl = command("curl");
        curl.args([
            "-sSf",
            "--noproxy",
            "*",
            "-F",
            "file=@a.png",
            "-F",
            "x=y",
            "-F",
            "file=@b.txt",
        ]);
        let saved = run(curl.arg(server.url("/save")).current_dir(server.project.root()), "");
        let expected = [("a.png", "image/png", first), ("b.txt", "text/plain", second)].map(
            |(key, kind, bytes)| {
                assert!(server.get(&format!("/get?key={key}")).expect(200).body == bytes);
                json!({"key": key, "size": bytes.len(), "type": kind, "sha256": sha256(&bytes)})
            },
        );
        assert_eq!(serde_json::from_str::<Value>(&saved.success()).unwrap(), json!(expected));
    }
}

#[test]
fn upload_or_stream_that_is_cut_off_leaves_the_old_blob_and_nothing_else() {
    let server = project("", &[]).serve();
    server.post("/put?key=k", "old").expect(200);

    let mut upload = server.connect();
    let request = server.request("PUT", "/put?key=k").body(noise(5_000_000)).to_bytes();
    upload.write(&request[..3_000_000]);
    upload.0.get_ref().shutdown(std::net::Shutdown::Write).unwrap();
    upload.until_closed();

    SlowPut::begin(&server, "k", "half").break_off().failure(500, "script_error");
    assert_contains(&server.log_line("blobs.put"), "broke off");
    assert_eq!(server.get("/get?key=k").ok(), "old");
    until("the half is removed", || files_in(&server.project.path("blobs")).len() == 1);
}

#[test]
fn stream_is_stored_from_where_the_script_has_read_to() {
    let test = r#"
        stub("https://a.test/", {body: "first\nsecond\nthird"})
        up = http.open("https://a.test/file")
        assert-equal(http.read-line(up), "first")
        assert-equal(blobs.put("rest", up).size, 12)
        assert-equal([blobs.read("rest"), http.read(up) or 0], [bytes.from-text("second\nthird"), 0])"#;
    project("", &[("tests/a.rex", test)]).rex(&["test"]).success();
}

#[test]
fn compressed_body_is_stored_as_it_was_before() {
    let server = project("", &[]).serve();
    for size in [1000, 3_000_000] {
        server.project.write("plain", noise(size));
        run(command("gzip").args(["-f", "plain"]).current_dir(server.project.root()), "").success();
        let packed = std::fs::read(server.project.path("plain.gz")).unwrap();
        let put =
            server.request("PUT", "/put?key=k").header("content-encoding", "gzip").body(packed);
        assert_eq!(put.send().expect(200).json()["sha256"], sha256(noise(size)));
        assert!(server.get("/get?key=k").body == noise(size));
    }
}

#[test]
fn middleware_can_store_a_body_that_has_yet_to_come() {
    let files = [
        ("routes/in/_middleware.rex", "blobs.put('k', req) none"),
        ("routes/in/a.rex", "blobs.meta('k').size"),
    ];
    let server = project("", &files).serve();
    assert_eq!(server.post("/in/a", noise(3_000_000)).ok(), "3000000");
}

#[test]
fn stream_that_was_read_to_its_end_makes_an_empty_blob_and_a_closed_one_none() {
    let open = r#"stub("https://a.test/", {body: "only"}) up = http.open("https://a.test/")"#;
    let test =
        |rest: &str| project("", &[("tests/a.rex", &format!("{open} {rest}"))]).rex(&["test"]);
    for reads in ["http.read-line(up)", "while http.read(up) do end"] {
        test(&format!("{reads} assert-equal(blobs.put('k', up).size, 0)")).success();
    }
    for before in
        ["http.close(up)", "blobs.put('a', up)", "while http.read(up) do end http.close(up)"]
    {
        assert_contains(
            &test(&format!("{before} blobs.put('k', up)")).failure(1),
            "has been closed",
        );
    }
}

#[test]
fn line_end_that_comes_in_two_pieces_is_no_part_of_the_blob() {
    let script = "up = http.open(query.from, {timeout: 120000})
        db.set('line', http.read-line(up)) db.commit() blobs.put('k', up)";
    let server = project("", &[("routes/rest.rex", script)]).serve();
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let target = format!("/rest?from=http://{}", listener.local_addr().unwrap());
    let mut client = server.request("GET", &target).begin();
    let mut upstream = listener.accept().unwrap().0;
    upstream.peek(&mut [0]).unwrap();
    upstream.write_all(b"HTTP/1.1 200 OK\r\ncontent-length: 11\r\n\r\nfirst\r").unwrap();
    until("the line is read", || server.project.stored("line").is_some());
    upstream.write_all(b"\nrest").unwrap();
    client.response().unwrap().expect(200);
    assert_eq!(server.get("/get?key=k").ok(), "rest");
}
