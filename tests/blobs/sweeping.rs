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
