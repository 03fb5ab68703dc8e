//! Shared code, bytes, the cache and the library, through a real server and its sandboxed workers.

use crate::harness::*;

fn every_byte() -> Vec<u8> {
    (0..=255).collect()
}

#[test]
fn shared_code_is_called_from_middleware_and_handlers_and_reloads() {
    let project = Project::new(&[
        ("routes/_lib/text/slug.rex", "extern title: string\nregex.replace('[^a-z]+', title, '-')"),
        ("routes/_lib/guard.rex", "unless query.title do res.abort(422) end log.info('guarded')"),
        ("routes/_middleware.rex", "lib.guard()"),
        ("routes/index.rex", "lib.text.slug(query.title)"),
    ]);
    let server = project.serve();
    server.get("/").expect(422);
    assert_eq!(server.get("/?title=a+b").ok(), "a-b");
    assert_contains(&server.log_line("guarded"), "_lib/guard.rex");
    project.save("routes/_lib/text/slug.rex", "extern title: string\ntitle.upper()");
    server.until_serves("/?title=a+b", "A B");
}

#[test]
fn an_upload_is_stored_and_served_back_whole() {
    let server = Server::of(&[
        ("routes/f.post.rex", "db.set('f', req.files.f.bytes)"),
        ("routes/f.get.rex", "db.get-bytes('f')"),
    ]);
    let head = b"--b\r\ncontent-disposition: form-data; name=\"f\"; filename=\"a.png\"\r\n\r\n";
    let form = [head, &every_byte()[..], b"\r\n--b--\r\n"].concat();
    let upload =
        server.request("POST", "/f").header("content-type", "multipart/form-data; boundary=b");
    upload.body(form).send().expect(200);
    let answer = server.get("/f");
    assert_eq!(answer.header("content-type"), Some("application/octet-stream"));
    assert_eq!(answer.body, every_byte());
}

#[test]
fn a_file_is_read_as_text_or_exactly_as_it_is() {
    let project = Project::new(&[
        ("routes/text.rex", "fs.read('_a.txt')"),
        ("routes/bytes.rex", "fs.read-bytes('_a.txt')"),
    ]);
    let contents = "\u{feff}café\r\n";
    project.write("routes/_a.txt", contents);
    let server = project.serve();
    assert_eq!(server.get("/text").ok(), "café\n");
    assert_eq!(server.get("/bytes").body, contents.as_bytes());
}

#[test]
fn the_cache_outlives_workers_and_reloads_and_is_apart_from_the_database() {
    let server = Server::of(&[("routes/index.rex", "[kv.incr('n'), kv.keys('n'), db.get('n')]")]);
    assert_eq!(server.get("/").ok(), r#"[1,["n"],null]"#);
    server.kill(&server.workers());
    server.reload().expect(200);
    assert_eq!(server.get("/").ok(), r#"[2,["n"],null]"#);
}

#[test]
fn zones_and_patterns_work_in_a_sandboxed_worker() {
    let script = "regex.match('\\\\d+:\\\\d+', time.format(0, '%c', {zone: 'Asia/Kolkata'})).0";
    assert_eq!(Server::of(&[("routes/index.rex", script)]).get("/").ok(), "05:30");
}
