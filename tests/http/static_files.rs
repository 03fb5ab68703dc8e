//! Static files: types, validators, ranges and size.

use crate::harness::*;
use std::io::{self, Read, Write};

const LONG_AGO: &str = "Sun, 06 Nov 1994 08:49:37 GMT";

fn serve_digits() -> Server {
    Server::of(&[("routes/a.txt", "0123456789"), ("routes/empty.txt", "")])
}

fn get_with(server: &Server, headers: &[(&str, &str)]) -> Response {
    let request = server.request("GET", "/a.txt");
    headers.iter().fold(request, |request, (name, value)| request.header(name, value)).send()
}

#[test]
fn file_is_served_byte_for_byte_with_its_type() {
    let (project, bytes) = (Project::new(&[]), (0..=255).collect::<Vec<u8>>());
    let types = [
        ("a.css", "text/css"),
        ("b.PNG", "image/png"),
        ("c.svg", "image/svg+xml"),
        ("d", "application/octet-stream"),
        ("e.cjs", "text/javascript"),
    ];
    types.iter().for_each(|(name, _)| project.write(&format!("routes/{name}"), &bytes));
    let server = project.serve();
    for (name, kind) in types {
        let response = server.get(&format!("/{name}")).expect(200);
        assert_eq!(response.header("content-type").unwrap().split(';').next(), Some(kind));
        assert_eq!(response.body, bytes);
    }
}

#[test]
fn only_get_and_head_are_allowed() {
    let server = serve_digits();
    let mut connection = server.connect();
    let head = connection.exchange(&server.request("HEAD", "/a.txt")).unwrap().expect(200);
    assert_eq!(
        [head.header("content-length"), head.header("accept-ranges")],
        [Some("10"), Some("bytes")]
    );
    let refused = connection.exchange(&server.request("POST", "/a.txt")).unwrap();
    refused.failure(405, "method_not_allowed");
    assert_eq!(refused.header("allow"), Some("GET, HEAD"));
    assert_eq!(server.get("/empty.txt").ok(), "");
}

#[test]
fn conditional_requests_follow_the_validators() {
    let server = serve_digits();
    let first = server.get("/a.txt");
    let (etag, modified) = (first.header("etag").unwrap(), first.header("last-modified").unwrap());
    let (weak, listed) = (format!("W/{etag}"), format!("\"other\", {etag}"));
    let cases: [(&[(&str, &str)], u16); 13] = [
        (&[("if-none-match", etag)], 304),
        (&[("if-none-match", &weak)], 304),
        (&[("if-none-match", &listed)], 304),
        (&[("if-none-match", "*")], 304),
        (&[("if-none-match", "\"other\""), ("if-modified-since", modified)], 200),
        (&[("if-modified-since", modified)], 304),
        (&[("if-modified-since", LONG_AGO)], 200),
        (&[("if-modified-since", "no date")], 200),
        (&[("if-match", etag)], 200),
        (&[("if-match", &weak)], 412),
        (&[("if-unmodified-since", LONG_AGO)], 412),
        (&[("if-match", etag), ("if-unmodified-since", LONG_AGO)], 200),
        (&[("if-none-match", etag), ("range", "bytes=0-1")], 304),
    ];
    for (headers, status) in cases {
        assert_eq!(get_with(&server, headers).status, status, "{headers:?}");
    }
    assert_eq!(get_with(&server, &[("if-none-match", etag)]).header("etag"), Some(etag));

    server.project.save("routes/a.txt", "9876543210");
    server.until_serves("/a.txt", "9876543210");
    get_with(&server, &[("if-none-match", etag)]).expect(200);
}

fn set_modified(project: &Project, path: &str, unix_seconds: u64) {
    let time = std::time::UNIX_EPOCH + std::time::Duration::from_secs(unix_seconds);
    std::fs::File::open(project.path(path)).unwrap().set_modified(time).unwrap();
}

#[test]
fn same_content_has_the_same_tag_on_any_copy_of_a_site() {
    let large = "0123456789".repeat(100_000);
    let edited = large.replacen('9', "!", 1);
    let [first, second] = [(); 2].map(|()| {
        Server::of(&[
            ("routes/small.bin", "a"),
            ("routes/large.bin", &large),
            ("routes/edited.bin", &edited),
        ])
    });
    let tag = |server: &Server, target| server.get(target).header("etag").unwrap().to_owned();
    for target in ["/small.bin", "/large.bin"] {
        assert_eq!(tag(&first, target), tag(&second, target));
    }
    assert_ne!(tag(&first, "/large.bin"), tag(&first, "/edited.bin"));
}

#[test]
fn date_proves_a_copy_fresh_only_if_it_is_exact_real_and_of_one_content() {
    let server = serve_digits();
    let deploy = |content: &str, unix_seconds| {
        server.project.write("routes/.next", content);
        set_modified(&server.project, "routes/.next", unix_seconds);
        std::fs::rename(server.project.path("routes/.next"), server.project.path("routes/a.txt"))
            .unwrap();
        server.until_serves("/a.txt", content);
        server.get("/a.txt").header("last-modified").map(str::to_owned)
    };
    let newer = deploy("newer", 1_700_000_000).unwrap();
    get_with(&server, &[("if-modified-since", &newer)]).expect(304);
    let older = deploy("rolled back", 1_600_000_000).unwrap();
    get_with(&server, &[("if-modified-since", &newer)]).expect(200);
    deploy("built again", 1_600_000_000);
    get_with(&server, &[("if-modified-since", &older)]).expect(200);
    for placeholder in [1, 315_532_800] {
        assert_eq!(deploy(&placeholder.to_string(), placeholder), None);
    }
    get_with(&server, &[("if-modified-since", "Tue, 01 Jan 1980 00:00:00 GMT")]).expect(200);
}

#[test]
fn wait_for_a_file_that_is_being_written_holds_up_no_other_request() {
    let files = [("routes/a.txt", "old"), ("routes/other.rex", "1")];
    let server = Project::patient("server.threads = 1", &files).serve();
    // The server waits only so long for a writer, so on a busy machine this may take several tries.
    until("a request is answered with what was written after others were served", || {
        let mut file = std::fs::File::create(server.project.path("routes/a.txt")).unwrap();
        file.write_all(b"half").unwrap();
        server.until_serves("/other", "1");
        let mut waiting = server.request("GET", "/a.txt").begin();
        for _ in 0..20 {
            server.get("/other").expect(200);
        }
        file.write_all(b" and half").unwrap();
        drop(file);
        waiting.response().unwrap().ok() == "half and half"
    });
}

#[test]
fn single_ranges_are_served_and_others_ignored_or_refused() {
    let server = serve_digits();
    for (range, body, span) in [
        ("2-4", "234", "2-4"),
        ("7-", "789", "7-9"),
        ("-2", "89", "8-9"),
        ("8-99", "89", "8-9"),
        ("-99", "0123456789", "0-9"),
    ] {
        let response = get_with(&server, &[("range", &format!("bytes={range}"))]).expect(206);
        assert_eq!(response.header("content-range"), Some(&*format!("bytes {span}/10")));
        assert_eq!(response.text(), body);
    }
    for range in ["bytes=10-", "bytes=-0"] {
        let response = get_with(&server, &[("range", range)]).expect(416);
        assert_eq!(response.header("content-range"), Some("bytes */10"));
    }
    for range in ["bytes=0-1,4-5", "lines=1-2", "bytes=x"] {
        assert_eq!(get_with(&server, &[("range", range)]).ok(), "0123456789", "{range}");
    }
    let current = server.get("/a.txt");
    get_with(&server, &[("range", "bytes=0-1"), ("if-range", current.header("etag").unwrap())])
        .expect(206);
    get_with(&server, &[("range", "bytes=0-1"), ("if-range", "\"stale\"")]).expect(200);
    get_with(&server, &[("range", "bytes=0-1"), ("if-range", LONG_AGO)]).expect(200);
}

#[test]
fn gigabyte_streams_in_constant_memory_past_its_middleware() {
    const SIZE: u64 = 1 << 30;
    let project = Project::new(&[("routes/_middleware.rex", "res.headers.x-seen = 1")]);
    project.sparse_file("routes/big.bin", SIZE);
    let server = project.serve();
    let mut connection = server.request("GET", "/big.bin").begin();
    assert_eq!(connection.head().unwrap().expect(200).header("x-seen"), Some("1"));
    assert_eq!(io::copy(&mut connection.0.take(SIZE), &mut io::sink()).unwrap(), SIZE);
    assert_eq!(server.request("GET", "/big.bin").header("range", "bytes=-3").send().body, [0; 3]);
    for process in server.workers().into_iter().chain([server.pid()]) {
        assert!(process.peak_memory_mb() < 100, "{} MB", process.peak_memory_mb());
    }
}

#[test]
fn file_that_shrinks_while_it_is_sent_aborts_the_connection() {
    let project = Project::new(&[("routes/a.txt", "fine")]);
    project.sparse_file("routes/big.bin", 1 << 30);
    let server = project.serve();
    let mut connection = server.request("GET", "/big.bin").begin();
    connection.head().unwrap().expect(200);
    project.write("routes/big.bin", "");
    assert!(connection.until_closed().len() < 1 << 30);
    assert_eq!(server.get("/a.txt").ok(), "fine");
}
