//! What the sweep removes, and what it must leave.

use super::*;

#[test]
fn unused_content_goes_after_a_kill_and_a_put_under_way_elsewhere_stays() {
    let project = project("", &[]);
    let (mut killed, slow) = (project.serve(), project.serve());
    for (key, text) in [("kept", "replaced"), ("kept", "kept"), ("gone", "deleted")] {
        killed.post(&format!("/put?key={key}"), text).expect(200);
    }
    killed.get("/delete?key=gone").expect(200);
    let under_way = SlowPut::begin(&slow, "slow", "slow");
    let _cut_off = SlowPut::begin(&killed, "kept", "cut off");
    kill(&mut killed);

    let restarted = project.serve();
    outlast_a_sweep(&restarted);
    until("only what is in use is left", || contents(&project) == ["kept", "slow"]);
    under_way.finish().expect(200);
    assert_eq!(restarted.get("/get?key=slow").ok(), "slow!");
    assert_eq!(restarted.get("/get?key=kept").ok(), "kept");
}

/// The first supervisor acts as one that is cut off from the database during its put.
fn put_that_was_swept_names_nothing(fault: &str) {
    let project = project("", &[]);
    let cut_off = project.launch().env("REX_FAULT_NO_BLOB_RENEWAL", "1").env(fault, "1").start();
    let other = project.serve();
    let put = SlowPut::begin(&cut_off, "k", "late");
    until("it is swept", || contents(&project).is_empty());
    let answer = put.finish();
    assert_eq!(other.get("/meta?key=k").json(), Value::Null, "a blob names nothing");
    answer.failure(503, "blobs_unavailable");
    cut_off.log_line("the content was swept up");
}

#[test]
fn put_that_was_swept_fails() {
    put_that_was_swept_names_nothing("REX_NO_FAULT");
}

#[test]
#[should_panic(expected = "a blob names nothing")]
fn put_that_was_swept_would_commit_without_its_check() {
    put_that_was_swept_names_nothing("REX_FAULT_NO_BLOB_FENCE");
}

#[test]
fn another_database_on_the_same_folder_removes_only_its_own() {
    let project = project("", &[]);
    let mut first = project.serve();
    first.post("/put?key=k", "the first's").expect(200);
    first.stop().success();
    let other = project.launch().flag("--db", "other.db").start();
    other.get("/get?key=k").expect(404);
    outlast_a_sweep(&other);
    assert_eq!(project.serve().get("/get?key=k").ok(), "the first's");
}

/// A site and a copy of its database keep their content in one folder. `copy` makes the copy, and
/// gives its `--db`.
fn copy_leaves_its_originals_content(settings: &str, db: &str, copy: impl Fn(&Project) -> String) {
    let project = project(settings, &[]);
    let original = project.launch().flag("--db", db).start();
    for key in ["deleted", "replaced"] {
        original.post(&format!("/put?key={key}"), key).expect(200);
    }
    let under_way = SlowPut::begin(&original, "slow", "slow");
    let copy_db = copy(&project);
    under_way.finish().expect(200);

    let copy = project.launch().flag("--db", &copy_db).start();
    copy.get("/delete?key=deleted").expect(200);
    copy.post("/put?key=replaced", "new").expect(200);
    outlast_a_sweep(&copy);
    assert_eq!(contents(&project), ["deleted", "new", "replaced", "slow!"]);
    copy.log_line("db adopt-blobs");

    drop(original);
    project.rex(&["db", "--db", &copy_db, "adopt-blobs"]).success();
    until("what it has adopted is swept", || !contents(&project).contains(&"replaced".into()));
}

fn backup_beside_its_original() {
    copy_leaves_its_originals_content("", "data.db", |project| {
        project.rex(&["db", "backup", "--no-blobs", "copy.db"]).success();
        "copy.db".into()
    });
}

fn backup_of_the_same_name_elsewhere() {
    copy_leaves_its_originals_content("blobs.dir = 'blobs'", "a/data.db", |project| {
        std::fs::create_dir(project.path("b")).unwrap();
        project.rex(&["db", "--db", "a/data.db", "backup", "--no-blobs", "b/data.db"]).success();
        "b/data.db".into()
    });
}

fn dump_of_postgres() {
    let postgres = Postgres::start();
    copy_leaves_its_originals_content("blobs.dir = 'blobs'", &postgres.url(), |_| {
        postgres.ask("create database copy");
        let url = format!("postgres://site@{}:{}/copy", postgres.host, postgres.port);
        let dump = run(postgres.command("pg_dump").arg(postgres.url()), "").success();
        run(postgres.command("psql").args(["-Xq", &url]), &dump).success();
        url
    });
}

fn import_that_finds_its_content_in_place() {
    let (redis, other) = (Redis::start(), Redis::start());
    copy_leaves_its_originals_content("blobs.dir = 'blobs'", &redis.url(), |project| {
        project.rex(&["db", "--db", &redis.url(), "export", "site.jsonl"]).success();
        project.rex(&["db", "--db", &other.url(), "import", "site.jsonl"]).success();
        other.url()
    });
}

#[test]
fn no_kind_of_copy_removes_its_originals_content_until_it_adopts_that() {
    // Side by side, since each mostly waits for sweeps.
    std::thread::scope(|scope| {
        scope.spawn(backup_beside_its_original);
        scope.spawn(backup_of_the_same_name_elsewhere);
        scope.spawn(dump_of_postgres);
        scope.spawn(import_that_finds_its_content_in_place);
    });
}
