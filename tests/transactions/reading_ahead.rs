//! A run reads keys before its script asks for them, and the script can't tell.

use super::launch;
use crate::harness::*;

#[test]
fn key_of_another_type_in_redis_is_an_error_only_if_the_script_reads_it() {
    let redis = Redis::start();
    redis.cli(&["lpush", "rex:list", "item"]);
    for begin in ["", "db.begin()"] {
        let read = format!("{begin} [db.get('a'), db.get('list')]");
        let pass = format!("{begin} when db.get('a') do db.get('list') end 'passed'");
        let files = [("routes/read.rex", &*read), ("routes/pass.rex", &pass)];
        let server = launch(&files).flag("--db", redis.url()).start();
        let id = server.get("/read").failure(500, "script_error");
        assert_contains(&server.log_line(&id), "is not a string");
        assert_eq!(server.get("/pass").ok(), "passed");
    }
}

#[test]
fn transaction_has_room_for_exactly_its_limit_whether_a_guess_was_right_or_wrong() {
    let fill = "for n in 1..number.parse(query.keys) do db.set(`k:${n}`, n) end absent.key = 1";
    // Each reads two keys, and each but the first is expected to read more.
    let starts = [
        "a = db.get('a') b = db.get('b')",
        "a = db.get('a') when db.get('b') do db.get('c') db.get('a') end",
        "when db.get('a') do db.get('b') db.get('c') end b = db.get('b')",
        "a = db.get('a') unless db.get('b') do res.rewrite(`/fill?keys=${query.keys}`) end db.get('c')",
    ];
    for (start, begin) in starts.iter().flat_map(|it| [(it, ""), (it, "db.begin()")]) {
        let script = format!("{begin} {start} {fill}");
        let files = [("routes/a.rex", &*script), ("routes/fill.rex", fill)];
        let server = launch(&files).flag("--db", "memory").start();
        let is_over_limit = |keys: u32| {
            let id = server.get(&format!("/a?keys={keys}")).failure(500, "script_error");
            let was_split = server.get("/get?key=k:1").json() != json!([null]);
            was_split || server.log_line(&id).contains("10,000")
        };
        assert_eq!([9998, 9999].map(is_over_limit), [false, true], "{script}");
    }
}
