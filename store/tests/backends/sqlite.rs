//! The SQLite file, as other programs and processes meet it.

use crate::calls::*;
use rex_protocol::DbCall;
use rex_store::{Location, Store};
use rusqlite::Connection;
use std::io::{BufRead, BufReader};
use std::path::PathBuf;
use std::process::Stdio;
use std::task::{Context, Waker};
use tempfile::TempDir;

const ROWS: &str = "SELECT (SELECT count(*) FROM kv) + (SELECT count(*) FROM kv_expiry)";

struct Database {
    folder: TempDir,
    path: PathBuf,
}

impl Database {
    fn new() -> Self {
        let folder = TempDir::new().unwrap();
        Self { path: folder.path().join("data.db"), folder }
    }

    fn location(&self) -> Location {
        Location::Sqlite(self.path.clone())
    }

    fn run(&self, sql: &str) -> Connection {
        let outside = Connection::open(&self.path).unwrap();
        outside.execute_batch(sql).unwrap();
        outside
    }

    fn number(&self, sql: &str) -> i64 {
        self.run("").query_row(sql, [], |row| row.get(0)).unwrap()
    }

    fn files(&self) -> usize {
        self.folder.path().read_dir().unwrap().count()
    }
}

/// Queues a call and drops its future.
fn abandon(store: &Store, call: DbCall) {
    let _ = std::pin::pin!(store.call(call)).poll(&mut Context::from_waker(Waker::noop()));
}

fn incr(key: &str) -> DbCall {
    DbCall::Incr { key: key.into(), by: 1, ttl_ms: None }
}

#[tokio::test]
async fn the_first_write_makes_the_file_and_other_stores_notice() {
    let db = Database::new();
    let location = Location::Sqlite(db.folder.path().join("new folder/data.db"));
    let reader = open(&location).await;
    assert_eq!(reader.get("k").await, None);
    assert!(reader.keys("").await.is_empty() && exported(&reader).await.is_empty());
    assert_eq!(db.files(), 0);
    open(&location).await.set("k", "v").await;
    assert_eq!(reader.get("k").await.as_deref(), Some("v"));
    assert_eq!(reader.keys("").await, ["k"]);
}

#[tokio::test]
async fn rows_from_outside_read_as_text() {
    let db = Database::new();
    let store = open(&db.location()).await;
    store.set("kk", "v").await;
    db.run("INSERT INTO kv VALUES ('n', 41), (7, 'seven'), ('raw', x'6869ff'), (x'62', 'blob')");
    let rows = [("7", "seven"), ("b", "blob"), ("kk", "v"), ("n", "41"), ("raw", "hi\u{FFFD}")];
    assert_eq!(store.list("", None, None).await.unwrap(), rows.map(|(k, v)| (k.into(), v.into())));
    assert_eq!(store.incr("n", 1).await, Ok(42));
    assert!(store.cas("raw", Some("hi\u{FFFD}"), "clean").await);
}

#[tokio::test]
async fn a_row_changed_from_outside_loses_its_ttl() {
    let db = Database::new();
    let store = open(&db.location()).await;
    for sql in [
        "INSERT OR REPLACE INTO kv VALUES ('k', 'new')",
        "UPDATE kv SET value = 'new'",
        "DELETE FROM kv; INSERT INTO kv VALUES ('k', 'new')",
    ] {
        store.set_for("k", "old", HOUR).await;
        db.run(sql);
        assert_eq!(expiry(&store, "k").await, None, "{sql}");
    }
}

#[tokio::test]
async fn a_file_with_only_a_kv_table_works() {
    for columns in ["key TEXT PRIMARY KEY, value TEXT", "key, value"] {
        let db = Database::new();
        db.run(&format!("CREATE TABLE kv ({columns}); INSERT INTO kv VALUES ('n', 1)"));
        let store = open(&db.location()).await;
        assert_eq!(store.get("n").await.as_deref(), Some("1"));
        assert_eq!(store.keys("").await, ["n"]);
        assert_eq!(store.incr("n", 1).await, Ok(2));
        store.set_for("brief", "v", 20).await;
        until("the key to expire", async || store.get("brief").await.is_none()).await;
        assert_eq!(store.list("", None, None).await.unwrap(), [("n".into(), "2".into())]);
        assert_eq!(db.number("SELECT count(*) FROM pragma_index_list('kv')"), 1);
    }
}

#[tokio::test]
async fn an_unusable_file_is_refused_and_left_alone() {
    let db = Database::new();
    std::fs::write(&db.path, "some notes of mine\n").unwrap();
    refusal(Store::open(&db.location()).await, "data.db: this file is not a SQLite database");
    assert_eq!(std::fs::read_to_string(&db.path).unwrap(), "some notes of mine\n");
    refusal(Store::open(&Location::Sqlite(db.folder.path().into())).await, "folder");

    let db = Database::new();
    db.run("CREATE TABLE kv (id, data, owner)");
    refusal(Store::open(&db.location()).await, "(id, data, owner)");
}

#[tokio::test]
async fn a_newer_format_is_refused_by_name() {
    let db = Database::new();
    let store = open(&db.location()).await;
    store.set("k", "v").await;
    assert_eq!(db.number("PRAGMA user_version"), 1);
    db.run("PRAGMA user_version = 2");
    refusal(Store::open(&db.location()).await, "format version 2");
    assert!(outage(store.try_set("k", "w", None).await).contains("format version 2"));
}

#[tokio::test]
async fn expired_rows_are_purged_without_further_calls() {
    let db = Database::new();
    open(&db.location()).await.set("kept", "v").await;
    let store = open(&db.location()).await;
    store.set_for("brief", "v", 50).await;
    until("the purge", async || db.number(ROWS) == 1).await;
}

#[tokio::test]
async fn a_store_that_only_reads_purges_what_it_meets() {
    let db = Database::new();
    let first = open(&db.location()).await;
    first.set_for("brief", "v", HOUR).await;
    first.close().await;
    db.run("UPDATE kv_expiry SET at_ms = 1; INSERT INTO kv_expiry VALUES ('no such row', 1)");
    let store = open(&db.location()).await;
    assert!(store.keys("").await.is_empty());
    until("the purge", async || db.number(ROWS) == 0).await;
}

#[tokio::test]
async fn reads_pass_a_waiting_group_whose_failures_stay_their_own() {
    let db = Database::new();
    let store = open(&db.location()).await;
    store.set("text", "x").await;
    let outside = db.run(
        "CREATE TRIGGER veto AFTER INSERT ON kv WHEN NEW.key = 'vetoed'
         BEGIN SELECT RAISE(FAIL, 'no'); END; BEGIN IMMEDIATE",
    );
    for key in ["n", "n", "text", "vetoed", "n"] {
        abandon(&store, incr(key));
    }
    assert_eq!(store.get("n").await, None);
    assert_eq!(store.keys("").await, ["text"]);
    outside.execute_batch("COMMIT").unwrap();
    assert_eq!(store.incr("n", 1).await, Ok(4));
    assert_eq!(store.keys("").await, ["n", "text"]);
}

#[tokio::test]
async fn close_finishes_queued_writes_and_leaves_one_file() {
    let db = Database::new();
    let store = open(&db.location()).await;
    store.set("n", "0").await;
    assert_eq!(store.keys("").await, ["n"]);
    (0..2000).for_each(|_| abandon(&store, incr("n")));
    store.close().await;
    assert_eq!(db.files(), 1);
    assert_eq!(db.number("SELECT value + 0 FROM kv"), 2000);
}

#[tokio::test]
async fn acknowledged_writes_of_several_processes_survive_kill_9() {
    const WRITES: usize = 100;
    if let Some(path) = std::env::var_os("WRITE_TO") {
        let store = open(&Location::Sqlite(path.into())).await;
        for _ in 0..WRITES {
            store.incr("n", 1).await.unwrap();
        }
        println!("acknowledged");
        // Holds the store open until the kill, or until the parent is gone.
        std::io::stdin().lines().for_each(drop);
        return;
    }
    let db = Database::new();
    let writers = [(); 3].map(|()| {
        let mut command = this_test_with("WRITE_TO", &db.path);
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap()
    });
    for mut writer in writers {
        let mut lines = BufReader::new(writer.stdout.take().unwrap()).lines();
        let finished = lines.any(|line| line.unwrap().ends_with("acknowledged"));
        writer.kill().unwrap();
        writer.wait().unwrap();
        assert!(finished);
    }
    assert_eq!(open(&db.location()).await.get("n").await, Some((3 * WRITES).to_string()));
}
