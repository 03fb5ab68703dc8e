//! Compressed answers and compressed requests.

use crate::harness::*;
use flate2::Compression;
use flate2::write::{DeflateEncoder, GzEncoder, ZlibEncoder};
use std::io::{Read, Write};

const CODINGS: [&str; 3] = ["gzip", "br", "zstd"];

/// Over the size of a file that is kept in memory.
fn stylesheet() -> String {
    (0..4000).map(|n| format!(".c{n} {{ color: red }}\n")).collect()
}

pub(super) fn encode(coding: &str, plain: &[u8]) -> Vec<u8> {
    let mut encoded = Vec::new();
    let level = Compression::fast();
    let mut encoder: Box<dyn Write + '_> = match coding {
        "gzip" => Box::new(GzEncoder::new(&mut encoded, level)),
        "deflate" => Box::new(ZlibEncoder::new(&mut encoded, level)),
        "raw deflate" => Box::new(DeflateEncoder::new(&mut encoded, level)),
        "br" => Box::new(brotli::CompressorWriter::new(&mut encoded, 4096, 1, 20)),
        _ => Box::new(zstd::Encoder::new(&mut encoded, 1).unwrap().auto_finish()),
    };
    encoder.write_all(plain).unwrap();
    drop(encoder);
    encoded
}

fn decode(response: &Response) -> String {
    let body = &response.body[..];
    let mut reader: Box<dyn Read + '_> = match response.header("content-encoding") {
        Some("gzip") => Box::new(flate2::read::GzDecoder::new(body)),
        Some("br") => Box::new(brotli::Decompressor::new(body, 4096)),
        Some("zstd") => Box::new(zstd::Decoder::new(body).unwrap()),
        other => panic!("the coding is {other:?}"),
    };
    let mut text = String::new();
    reader.read_to_string(&mut text).unwrap();
    text
}

fn accepting(server: &Server, target: &str, codings: &str) -> Request {
    server.request("GET", target).header("accept-encoding", codings)
}

#[test]
fn static_text_is_sent_in_the_clients_coding_with_a_tag_of_its_own() {
    let (large, small) = (stylesheet(), &stylesheet()[..1024]);
    let server = Server::of(&[("routes/large.css", &large), ("routes/small.css", small)]);
    for (target, text) in [("/large.css", &*large), ("/small.css", small)] {
        let plain = server.get(target);
        assert_eq!(
            [plain.header("vary"), plain.header("content-encoding")],
            [Some("accept-encoding"), None]
        );
        let mut tags = vec![plain.header("etag").unwrap().to_owned()];
        for coding in CODINGS {
            let request = accepting(&server, target, coding);
            let response = request.send().expect(200);
            assert_eq!(response.header("content-encoding"), Some(coding));
            assert_eq!(response.header("vary"), Some("accept-encoding"));
            assert!(decode(&response) == text && response.body.len() < text.len() / 2);
            let tag = response.header("etag").unwrap().to_owned();
            let fresh = request.header("if-none-match", &tag).send().expect(304);
            assert_eq!(fresh.header("vary"), Some("accept-encoding"));
            assert!(!tags.contains(&tag));
            tags.push(tag);

            let head = server.request("HEAD", target).header("accept-encoding", coding).send();
            assert_eq!(head.header("content-length"), response.header("content-length"));
        }
    }
    server.project.save("routes/large.css", large.replace("red", "tan"));
    until("the edit is served", || {
        decode(&accepting(&server, "/large.css", "gzip").send()).contains("tan")
    });
}

#[test]
fn what_is_small_binary_encoded_or_not_to_be_transformed_is_sent_as_it_is() {
    let text = stylesheet();
    let server = Server::of(&[
        ("routes/tiny.css", &text[..1023]),
        ("routes/image.png", &text),
        ("routes/reply.rex", "fs.read('image.png')"),
        ("routes/kept/_middleware.rex", "res.headers.cache-control = 'public, no-transform'"),
        ("routes/kept/a.css", &text),
        ("routes/own/_middleware.rex", "res.headers.content-encoding = 'own'"),
        ("routes/own/a.css", &text),
    ]);
    for target in ["/tiny.css", "/image.png", "/reply", "/kept/a.css", "/own/a.css"] {
        let response = accepting(&server, target, "gzip, br").send();
        assert_eq!(response.header("vary"), None, "{target}");
        assert!(text.starts_with(&response.ok()), "{target}");
    }
    let off = Project::patient("server.compress = 'off'", &[("routes/a.css", &text)]).serve();
    assert!(accepting(&off, "/a.css", "gzip").send().ok() == text);
}

#[test]
fn range_is_of_the_plain_file_unless_the_client_has_the_compressed_ones_tag() {
    let text = stylesheet();
    let server = Server::of(&[("routes/a.css", &text)]);
    let whole = accepting(&server, "/a.css", "gzip").send();
    let range = accepting(&server, "/a.css", "gzip").header("range", "bytes=10-19");

    let plain = range.send().expect(206);
    assert_eq!((plain.header("content-encoding"), &*plain.text()), (None, &text[10..20]));
    let resumed = range.clone().header("if-range", plain.header("etag").unwrap()).send();
    assert_eq!(resumed.expect(206).text(), &text[10..20]);

    let resumed = range.header("if-range", whole.header("etag").unwrap()).send().expect(206);
    assert_eq!(resumed.header("content-encoding"), Some("gzip"));
    assert_eq!(
        resumed.header("content-range"),
        Some(&*format!("bytes 10-19/{}", whole.body.len()))
    );
    assert_eq!(resumed.body, whole.body[10..20]);
}

#[test]
fn projects_own_compressed_copy_is_used_while_it_is_there() {
    let project = Project::new(&[("routes/a.css", &stylesheet()), ("routes/tiny.js", "1")]);
    project.write("routes/a.css.gz", encode("gzip", b"ahead of time"));
    project.write("routes/tiny.js.br", encode("br", b"2"));
    let server = project.serve();
    let response = accepting(&server, "/a.css", "br, gzip").send();
    assert_eq!(response.header("content-type"), Some("text/css; charset=utf-8"));
    assert_eq!(decode(&response), "ahead of time");
    assert_eq!(decode(&accepting(&server, "/tiny.js", "gzip, br").send()), "2");
    assert_eq!(accepting(&server, "/tiny.js", "gzip").send().ok(), "1");

    std::fs::remove_file(project.path("routes/a.css.gz")).unwrap();
    until("the file itself is compressed", || {
        decode(&accepting(&server, "/a.css", "gzip").send()) == stylesheet()
    });
}

#[test]
fn compressed_copy_is_passed_over_once_its_file_is_newer() {
    let project = Project::new(&[("routes/a.css", &stylesheet())]);
    project.write("routes/a.css.gz", encode("gzip", b"ahead of time"));
    let set_time = |path, millis| {
        let file = std::fs::File::open(project.path(path)).unwrap();
        file.set_modified(std::time::UNIX_EPOCH + std::time::Duration::from_millis(millis))
            .unwrap();
    };
    set_time("routes/a.css", 1_700_000_000_500);
    set_time("routes/a.css.gz", 1_700_000_000_000);
    let server = project.serve();
    let served = || decode(&accepting(&server, "/a.css", "gzip").send());
    assert_eq!(served(), "ahead of time");
    let edited = stylesheet() + "/* new */";
    project.write("routes/a.css", &edited);
    until("the edit is served", || served() == edited);
}

#[test]
fn scripts_tags_are_opaque_and_a_304_has_the_tag_and_vary_of_its_200() {
    let script = r#"tag = `"${query.tag}"` res.headers.etag = tag
        when headers.if-none-match == tag do res.status = 304 end
        when query.small do "small" else fs.read("_a.css") end"#;
    let files = [("routes/index.rex", script), ("routes/_a.css", &*stylesheet())];
    let server = Project::patient("server.compress = 'all'", &files).serve();
    for target in ["/?tag=pt-br", "/?tag=a-gzip", "/?tag=pt-br&small=1"] {
        for accepted in ["br", "gzip", "identity"] {
            let request = accepting(&server, target, accepted);
            let whole = request.send().expect(200);
            let cached = request.header("if-none-match", whole.header("etag").unwrap()).send();
            assert_eq!(cached.status, 304, "{target} in {accepted}");
            assert_eq!(cached.header("etag"), whole.header("etag"));
            assert_eq!(cached.header("vary"), whole.header("vary"));
        }
    }
    accepting(&server, "/?tag=pt", "br").header("if-none-match", "\"pt-br\"").send().expect(200);
    let plain = accepting(&server, "/?tag=pt", "identity");
    plain.header("if-none-match", "\"pt.rex-br\"").send().expect(200);

    let borrowed = accepting(&server, "/?tag=a", "br").header("sec-fetch-site", "cross-site");
    assert_eq!(borrowed.send().header("content-encoding"), Some("br"));
    assert_eq!(borrowed.header("cookie", "a=1").send().header("content-encoding"), None);
}

#[test]
fn body_that_takes_much_work_and_holds_nothing_is_refused() {
    let project = Project::patient("", &[("routes/index.rex", "body.size")]);
    // Each five bytes are four empty blocks.
    let blocks = b"\x02\x08\x20\x80\x00".repeat(200_000);
    let empty = [&b"\x1f\x8b\x08\0\0\0\0\0\0\x03"[..], &blocks, b"\x03\0", &[0; 8]].concat();
    let server = project.serve();
    for (codings, body) in [("gzip, gzip", encode("gzip", &empty)), ("gzip", empty)] {
        let request = server.request("POST", "/").header("content-encoding", codings).body(body);
        request.send().failure(400, "bad_request");
    }
    server.log_line("far more work");

    let mut flushed = GzEncoder::new(Vec::new(), Compression::fast());
    for n in 0..2000 {
        writeln!(flushed, "{{\"line\": {n:080}}}").and_then(|()| flushed.flush()).unwrap();
    }
    let request = server.request("POST", "/").header("content-encoding", "gzip");
    assert_eq!(request.body(flushed.finish().unwrap()).send().ok(), "182000");
}

#[test]
fn all_compresses_replies_and_proxied_answers_and_holds_back_no_stream() {
    let text = stylesheet();
    let stream =
        format!("res.headers.content-type = 'text/plain' res.write('one') {GATE} res.write('two')");
    let upstream = Project::patient(
        "server.compress = 'off'",
        &[("routes/a.css", &text), ("routes/stream.rex", &stream)],
    )
    .serve();
    let reply = "res.headers.etag = '\"v1\"' res.headers.vary = 'cookie'
        when headers.if-none-match == '\"v1\"' do res.status = 304 end
        fs.read('_a.css')";
    let proxy = format!("res.proxy('{}' + params.name)", upstream.url("/"));
    let server = Project::patient(
        &format!("server.compress = 'all'\nfetch.allow_private = ['{}']", upstream.address),
        &[("routes/_a.css", &text), ("routes/reply.rex", reply), ("routes/up/[name].rex", &proxy)],
    )
    .serve();
    for coding in CODINGS {
        let request = accepting(&server, "/reply", coding);
        let response = request.send();
        assert!(decode(&response) == text);
        assert_eq!(response.header("vary"), Some("cookie, accept-encoding"));
        assert_eq!(response.header("etag"), Some(&*format!("\"v1.rex-{coding}\"")));
        request.header("if-none-match", response.header("etag").unwrap()).send().expect(304);
    }
    assert!(server.get("/reply").ok() == text);
    assert!(decode(&accepting(&server, "/up/a.css", "gzip").send()) == text);

    let mut connection = accepting(&server, "/up/stream", "gzip").begin();
    assert_eq!(connection.head().unwrap().header("content-encoding"), Some("gzip"));
    let mut decoder = flate2::write::GzDecoder::new(Vec::new());
    decoder.write_all(&connection.chunk().unwrap().unwrap()).unwrap();
    decoder.flush().unwrap();
    assert_eq!(decoder.get_ref(), b"one");
    upstream.open_gate();
    while let Some(chunk) = connection.chunk().unwrap() {
        decoder.write_all(&chunk).unwrap();
    }
    assert_eq!(decoder.finish().unwrap(), b"onetwo");
}

fn post_encoded(server: &Server, target: &str, coding: &str, body: &[u8]) -> Response {
    let request = server.request("POST", target).header("content-encoding", coding);
    request.header("content-type", "application/x-www-form-urlencoded").body(body).send()
}

#[test]
fn request_is_decoded_for_scripts_and_kept_as_sent_in_its_bytes() {
    let server = Server::of(&[("routes/index.rex", "[body, req.form.a, req.bytes.size]")]);
    let mut cases: Vec<_> =
        ["gzip", "deflate", "br", "zstd"].map(|it| (it, encode(it, b"a=1"))).into();
    cases.push(("deflate", encode("raw deflate", b"a=1")));
    cases.push(("gzip, BR", encode("br", &encode("gzip", b"a=1"))));
    cases.extend([("identity", b"a=1".into()), ("aws-chunked", b"a=1".into())]);
    for (coding, body) in cases {
        let seen = post_encoded(&server, "/", coding, &body).json();
        assert_eq!(seen, json!(["a=1", "1", body.len()]), "{coding}");
    }
}

#[test]
fn request_that_is_broken_or_too_large_once_decoded_is_refused() {
    let settings = "server.max_body_bytes = 100_000";
    let server = Project::patient(settings, &[("routes/index.rex", "body.size")]).serve();
    for coding in ["gzip", "deflate", "br", "zstd"] {
        let largest = encode(coding, &[b'a'; 100_000]);
        assert_eq!(post_encoded(&server, "/", coding, &largest).ok(), "100000");
        post_encoded(&server, "/", coding, &encode(coding, &[b'a'; 100_001]))
            .failure(413, "body_too_large");
        post_encoded(&server, "/", coding, &largest[..largest.len() / 2])
            .failure(400, "bad_request");
    }
}

#[test]
fn tag_from_middleware_validates_a_compressed_file() {
    for mode in ["static", "all"] {
        let files = [
            ("routes/a.css", &*stylesheet()),
            ("routes/_middleware.rex", "res.headers.etag = '\"v1\"'"),
        ];
        let server = Project::patient(&format!("server.compress = '{mode}'"), &files).serve();
        let request = || accepting(&server, "/a.css", "gzip");
        let response = request().send();
        let etag = response.header("etag").unwrap();
        request().header("if-none-match", etag).send().expect(304);
        request().header("if-match", etag).send().expect(200);
    }
}
