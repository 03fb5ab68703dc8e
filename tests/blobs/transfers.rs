//! Exports, imports and backups of a database that has blobs.

use super::*;

fn site_with_blobs() -> Server {
    let server = project("", &[]).serve();
    for (key, text) in [("a", "one"), ("b", "two"), ("empty", "")] {
        server.post(&format!("/put?key={key}&type=a/b"), text).expect(200);
    }
    server
}

#[test]
fn export_takes_the_content_to_another_backend() {
    let (old, redis, out) = (site_with_blobs(), Redis::start(), Project::new(&[]));
    let file = out.path("site.jsonl").display().to_string();
    assert_contains(&old.project.rex(&["db", "export", &file]).stderr, "site.jsonl.blobs");

    let import = |project: &Project| project.rex(&["db", "--db", &redis.url(), "import", &file]);
    assert_contains(&import(&project("", &[])).failure(1), "[blobs] dir");
    assert_eq!(redis.cli(&["keys", "*blob:*"]), "");
    let new = project("blobs.dir = 'blobs'", &[]);
    import(&new).success();
    let new = new.launch().flag("--db", redis.url()).start();
    for target in ["/get?key=a", "/get?key=empty", "/meta?key=b"] {
        assert_eq!(new.get(target).ok(), old.get(target).ok());
    }
    new.get("/delete?key=a").expect(200);
    until("its own copy is swept", || contents(&new.project) == ["", "two"]);
}

#[test]
fn content_is_never_left_behind_in_silence() {
    let old = site_with_blobs();
    assert_contains(&old.project.rex(&["db", "export"]).failure(1), "--no-blobs");
    assert_contains(&old.project.rex(&["db", "backup", "-"]).failure(1), "--no-blobs");
    let export = old.project.rex(&["db", "export", "--no-blobs"]).success();
    assert_lacks(&export, "private:");

    let new = project("", &[("site.jsonl", &export)]);
    let refusal = new.rex(&["db", "import", "site.jsonl"]).failure(1);
    assert_contains(&refusal, "the content of 3 blobs, such as \"a\", is missing");
    std::fs::rename(old.project.path("blobs"), new.path("blobs")).unwrap();
    new.rex(&["db", "import", "site.jsonl"]).success();
    assert_contains(&old.project.rex(&["db", "backup", "copy.db"]).failure(1), "is missing");
}

#[test]
fn backup_is_restored_by_putting_its_file_and_folder_in_place() {
    let (old, new) = (site_with_blobs(), project("", &[]));
    old.project.rex(&["db", "backup", new.path("data.db").to_str().unwrap()]).success();
    std::fs::rename(new.path("data.db.blobs"), new.path("blobs")).unwrap();
    let server = new.serve();
    assert_eq!(server.get("/get?key=b").ok(), "two");
    server.get("/delete?key=a").expect(200);
    until("its own copy is swept", || contents(&new) == ["", "two"]);
}

#[test]
fn import_over_a_live_site_keeps_what_it_brings_back_and_frees_what_it_replaces() {
    let (server, out) = (site_with_blobs(), Project::new(&[]));
    let file = out.path("site.jsonl").display().to_string();
    server.project.rex(&["db", "export", &file]).success();
    server.get("/delete?key=a").expect(200);
    server.post("/put?key=b", "newer").expect(200);
    server.project.rex(&["db", "import", &file]).success();
    outlast_a_sweep(&server);
    until("the newer content is gone", || contents(&server.project) == ["", "one", "two"]);
    assert_eq!([server.get("/get?key=a").ok(), server.get("/get?key=b").ok()], ["one", "two"]);
}
