//! Where content is kept, who can't reach it there, and a place that fails.

use super::*;
use std::os::unix::fs::PermissionsExt;

#[test]
fn folder_is_not_served_read_or_bundled() {
    let files = [
        ("put.rex", "blobs.put('k', body)"),
        ("read.rex", "[fs.read(query.path) or null, fs.glob('blobs/**').size]"),
    ];
    let project = Project::new(&files);
    let server = project.launch().flag("--dir", ".").start();
    let secret = format!("secret of {}", server.address);
    server.post("/put", &secret).expect(200);
    let [file] = &files_in(&project.path("blobs"))[..] else { panic!("there should be one file") };
    let mode = |path: &Path| path.metadata().unwrap().permissions().mode() & 0o777;
    assert_eq!([mode(&project.path("blobs")), mode(file)], [0o700, 0o600]);

    server.reload().expect(200);
    let path = file.strip_prefix(project.root()).unwrap().display().to_string();
    server.get(&format!("/{path}")).expect(404);
    assert_eq!(server.get(&format!("/read?path={path}")).json(), json!([null, 0]));
    project.rex(&["db", "--dir", ".", "export", "site.jsonl"]).success();
    server.reload().expect(200);
    assert!(project.path(&format!("site.jsonl.{path}")).exists());
    server.get(&format!("/site.jsonl.{path}")).expect(404);
    let out = Project::new(&[]);
    project.rex(&["bundle", "--dir", ".", "-o", out.path("app").to_str().unwrap()]).success();
    let found = run(command("grep").args(["-cF", &secret]).arg(out.path("app")), "");
    assert_eq!(found.stdout, "0\n");
}

#[test]
fn default_folder_is_beside_the_sqlite_file_and_memory_leaves_none() {
    let (project, temporary) = (project("", &[]), Project::new(&[]));
    project.launch().flag("--db", "var/site.db").start().post("/put?key=k", "x").expect(200);
    assert_eq!(files_in(&project.path("var/blobs")).len(), 1);

    let mut server =
        project.launch().flag("--db", "memory").env("TMPDIR", temporary.root()).start();
    server.post("/put?key=k", "x").expect(200);
    assert_eq!(server.get("/get?key=k").ok(), "x");
    server.stop().success();
    assert!(!project.path("blobs").exists());
    assert_eq!(temporary.root().read_dir().unwrap().count(), 0);
}

#[test]
fn shared_database_needs_a_place_only_if_scripts_use_blobs() {
    let redis = Redis::start();
    let plain = Project::new(&[("routes/a.rex", "1")]);
    let server = plain.launch().flag("--db", redis.url()).start();
    plain.write("routes/b.rex", "res.blob('k')");
    assert_contains(&server.reload().text(), "routes/b.rex uses blobs");
    assert_eq!(server.get("/a").ok(), "1");
    assert_contains(&plain.launch().flag("--db", redis.url()).refusal(), "[blobs] dir");
    assert_contains(&plain.rex(&["check", "--db", &redis.url()]).failure(1), "[blobs] dir");
}

#[test]
fn folder_that_would_be_public_or_lost_is_refused() {
    assert_contains(&project("blobs.dir = '.'", &[]).launch().refusal(), "would be public");

    let (release, top) = (project("blobs.dir = 'files'", &[]), Project::new(&[]));
    top.link("current", release.root());
    let launch = top.launch().flag("--dir", "current").flag("--db", "data.db");
    assert_contains(&launch.refusal(), "would be lost when the link is swapped");
}

#[test]
fn sites_inherit_a_folder_each_and_cannot_read_the_others() {
    let config = "[blobs]\ndir = 'a/kept'\n[[sites]]\ndomains = ['a']\ndir = 'a'\n\
        [[sites]]\ndomains = ['b']\ndir = 'b'";
    let script = "blobs.put(domain, domain) [blobs.list('').size, fs.glob('kept/**').size]";
    let files = [
        ("rex-serve.toml", config),
        ("a/routes/index.rex", script),
        ("b/routes/index.rex", script),
    ];
    let server = Server::of(&files);
    for site in ["b", "a"] {
        assert_eq!(server.request("GET", "/").header("host", site).send().json(), json!([1, 0]));
        assert_eq!(files_in(&server.project.path(&format!("a/kept/{site}"))).len(), 1);
    }
}

#[test]
fn missing_content_is_named() {
    let server = project("", &[]).serve();
    server.post("/put?key=k", "x").expect(200);
    std::fs::remove_dir_all(server.project.path("blobs")).unwrap();
    server.get("/get?key=k").failure(503, "blobs_unavailable");
    server.log_line("is missing from");
    server.post("/put?key=k", "y").expect(200);
    assert_eq!(server.get("/get?key=k").ok(), "y");
}

#[test]
#[ignore = "needs user namespaces, which many containers lack; run it with --ignored"]
fn full_disk_refuses_a_put_and_keeps_the_old_blob_and_its_space() {
    let project = project("", &[]);
    let script = r#"mkdir var; mount -t tmpfs -o size=2m none var; exec "$0" "$@""#;
    let launch = project.launch().flag("--db", "var/data.db");
    let server = launch.program(["unshare", "-Urm", "sh", "-ec", script, BINARY]).start();
    server.post("/put?key=k", "old").expect(200);
    server.post("/put?key=first", noise(1_000_000)).expect(200);
    for _ in 0..3 {
        server.post("/put?key=k", noise(1_000_000)).failure(503, "blobs_unavailable");
    }
    server.log_line("the disk is full");
    assert_eq!(server.get("/get?key=k").ok(), "old");
    server.post("/put?key=k", noise(200_000)).expect(200);
}
