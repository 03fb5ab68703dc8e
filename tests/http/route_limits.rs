//! `[[limits]]`: other limits for the requests to some paths.

use crate::harness::*;

const WORK: &str = r#"
    when query.loop do for i in 1..1000000 do n = i end end
    when query.grow do s = "x" for i in 1..25 do s += s end end
    when query.read do fs.read-bytes("large.bin") end
    when query.hang do time.sleep(600000) end
    body.size"#;

fn project(settings: &str) -> Project {
    let files = [
        ("routes/plain.rex", WORK),
        ("routes/café/[...rest].rex", WORK),
        ("routes/café/out.rex", "res.rewrite('/plain')"),
        ("routes/in.rex", "res.rewrite('/café/a')"),
    ];
    Project::patient(settings, &files)
}

fn entry(keys: &str) -> String {
    format!("[[limits]]\npath = '/café/**'\n{keys}\n")
}

#[test]
fn each_key_holds_for_its_paths_alone() {
    let usual = "server.max_body_bytes = 5\nserver.gas_limit = 100_000\nserver.memory_limit_mb = 4";
    let keys = "max_body_bytes = 6\ngas_limit = 0\nmemory_limit_mb = 200";
    let project = project(&format!("{usual}\n{}", entry(keys)));
    project.sparse_file("large.bin", 5 << 20);
    let server = project.serve();
    assert_eq!(server.post("/caf%C3%A9/a?loop&grow&read", "123456").ok(), "6");
    server.post("/caf%C3%A9/a", "1234567").failure(413, "body_too_large");
    server.post("/plain", "123456").failure(413, "body_too_large");
    server.get("/plain?loop").failure(500, "gas_exhausted");
    server.get("/plain?grow").failure(500, "memory_exhausted");
    server.get("/plain?read").expect(500);
}

#[test]
fn a_route_may_have_less_than_the_site_and_a_reload_changes_that() {
    let project = project(&entry("timeout_ms = 200"));
    let server = project.serve();
    server.get("/caf%C3%A9/a?hang").failure(504, "timeout");

    let keys = "memory_limit_mb = 1\nmax_body_bytes = 2";
    project.save("rex-serve.toml", format!("server.timeout_ms = 120_000\n{}", entry(keys)));
    server.reload().expect(200);
    server.get("/caf%C3%A9/a?grow").failure(500, "memory_exhausted");
    server.post("/caf%C3%A9/a", "abc").failure(413, "body_too_large");
    assert_eq!(server.post("/plain", "abc").ok(), "3");
}

#[test]
fn no_spelling_of_a_path_gets_around_its_entry_and_a_rewrite_keeps_the_first() {
    let settings = format!("routes.trailing_slash = 'keep'\n{}", entry("max_body_bytes = 2"));
    let server = project(&settings).serve();
    for target in [
        "/caf%C3%A9/a",
        "/%63af%c3%a9/a/",
        "/cafe%CC%81/a",
        "//caf%C3%A9//a",
        "http://site.test/caf%C3%A9/a?b",
        "/caf%C3%A9/out",
    ] {
        server.post(target, "abc").failure(413, "body_too_large");
    }
    assert_eq!(server.post("/in", "abc").ok(), "3");
}

#[test]
fn test_obeys_the_entries_and_check_names_a_wrong_one() {
    let project = project(&entry("max_body_bytes = 3_000_000"));
    let test = r#"
        large = "x" for i in 1..21 do large += large end
        assert-equal(request("POST", "/café/a", {body: large}).body, `${large.size}`)
        assert-equal(request("POST", "/plain", {body: large}).status, 413)"#;
    project.write("tests/a.rex", test);
    project.rex(&["test"]).success();

    project.write("rex-serve.toml", "[[limits]]\npath = 'files'");
    let refused = project.rex(&["check"]);
    assert_contains(&(refused.stdout + &refused.stderr), "rex-serve.toml:2:");
}
