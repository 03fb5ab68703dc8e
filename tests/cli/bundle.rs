//! `bundle`, and the executables that it writes.

use crate::harness::*;
use std::fs;

fn project() -> Project {
    Project::new(&[
        ("rex-serve.toml", "config.name = 'packed'"),
        ("routes/_middleware.rex", "res.headers.x-seen = 1"),
        (
            "routes/index.rex",
            "[config.name, fs.read('content/a.md'), fs.glob('content/*'), db.incr('n'), secrets.KEY]",
        ),
        ("routes/a.txt", "0123456789"),
        ("content/a.md", "text"),
        (".env", "hush-in-a-dot-file"),
    ])
}

/// A folder that holds only the bundle `app`.
fn bundle(project: &Project) -> Project {
    let elsewhere = Project::new(&[]);
    let mut bundler = command(BINARY);
    bundler.arg("bundle").arg("--dir").arg(project.root()).args(["-o", "app"]);
    run(bundler.env("REX_SECRET_KEY", "hush-in-a-variable").current_dir(elsewhere.root()), "")
        .success();
    elsewhere
}

fn launch(folder: &Project) -> Launch {
    folder.launch().program([folder.path("app")])
}

#[test]
fn bundle_serves_without_its_source_and_holds_no_data_or_secrets() {
    let project = project();
    project.rex(&["db", "set", "n", "hush-in-the-database"]).success();
    let folder = bundle(&project);
    drop(project);
    let bytes = fs::read(folder.path("app")).unwrap();
    let added = &bytes[fs::metadata(BINARY).unwrap().len() as usize..];
    assert_contains(&String::from_utf8_lossy(added), "0123456789");
    assert_lacks(&String::from_utf8_lossy(added), "hush-in");

    let server = launch(&folder).env("REX_SECRET_KEY", "k").start();
    assert_eq!(server.get("/").json(), json!(["packed", "text", ["content/a.md"], 1, "k"]));
    let part = server.request("GET", "/a.txt").header("range", "bytes=2-4").send().expect(206);
    assert_eq!((&*part.text(), part.header("x-seen")), ("234", Some("1")));
    server.get("/index.rex").failure(404, "not_found");
    server.kill(&server.workers());
    server.reload().expect(200);
    assert_eq!(server.get("/").json()[3], 2);
}

#[test]
fn broken_project_is_not_bundled_and_the_last_bundle_is_kept() {
    let project = project();
    project.write("app", "the last bundle");
    project.write("routes/bad.rex", "when");
    assert_contains(&project.rex(&["bundle", "-o", "app"]).failure(1), "bad.rex:1:");
    assert_eq!(project.read("app"), "the last bundle");
}

#[test]
fn damaged_or_newer_bundle_refuses_to_start() {
    let folder = bundle(&project());
    let whole = fs::read(folder.path("app")).unwrap();
    let (start, end) = (fs::metadata(BINARY).unwrap().len() as usize, whole.len());
    let flipped = |position: usize| {
        let mut bytes = whole.clone();
        bytes[position] ^= 2;
        bytes
    };
    for (bytes, cause) in [
        (flipped(start + 1), "damaged"),
        (flipped(end - 40), "damaged"),
        (whole[..end - 1].to_vec(), "damaged"),
        (whole[..start].to_vec(), "damaged"),
        // The format's version comes just before the closing 8 bytes.
        (flipped(end - 12), "version"),
    ] {
        folder.write("app", bytes);
        assert_contains(&launch(&folder).refusal(), cause);
    }
}

#[test]
fn stray_databases_and_secrets_are_left_out_and_named() {
    let project = project();
    project.rex(&["db", "--db", "old.bin", "set", "n", "hush-in-a-database"]).success();
    let export = project.rex(&["db", "--db", "old.bin", "export"]).success();
    let key = format!("-----BEGIN PRIVATE KEY-----\n{}\nhush-in-a-key", "A".repeat(64));
    let strays = [
        ("site.jsonl", &*export),
        ("backup.json", &export.repeat(2)),
        ("dump.rdb", "hush-in-a-dump"),
        ("snapshot", "REDIS0011hush-in-a-dump"),
        ("log/a.1.incr.aof", "hush-in-a-log"),
        ("prod.env", "KEY=hush-in-a-file"),
        ("routes/staging.env", "KEY=hush-in-a-route"),
        ("routes/_keys/key.pem", &key),
        ("account.json", &json!({"private_key": key}).to_string()),
    ];
    let kept = [
        ("content/keys.md", "A key starts with `-----BEGIN PRIVATE KEY-----`."),
        ("content/pair.json", r#"{"key":"a","value":"b"}"#),
        ("content/rows.jsonl", r#"{"name":"a"}"#),
        ("routes/sample.env", "KEY=example"),
    ];
    project.write("rex-serve.toml", "routes.public = ['sample.env']");
    for (path, text) in strays.iter().chain(&kept) {
        project.write(path, text);
    }
    let outcome = project.rex(&["bundle", "-o", "app"]);
    let lines: Vec<_> = outcome.stderr.lines().filter(|line| line.contains("left out")).collect();
    assert_eq!(lines.len(), strays.len() + 1, "{lines:?}");
    for path in strays.iter().map(|(path, _)| *path).chain(["old.bin"]) {
        assert_contains(&outcome.stderr, path);
    }
    outcome.success();
    let bytes = fs::read(project.path("app")).unwrap();
    let added = String::from_utf8_lossy(&bytes[fs::metadata(BINARY).unwrap().len() as usize..]);
    assert_lacks(&added, "hush-in");
    for (_, text) in kept {
        assert_contains(&added, text);
    }
}

#[test]
fn missing_output_folder_is_named() {
    let message = project().rex(&["bundle", "-o", "missing/app"]).failure(1);
    assert_contains(&message, "missing does not exist");
    assert_lacks(&message, ".bundle-");
}
