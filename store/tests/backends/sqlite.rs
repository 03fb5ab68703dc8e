//! The SQLite file, as other programs and processes meet it.

use crate::calls::*;
use futures_util::future::join_all;
use rex_sql::Migration;
use rex_store::{ANY_SIZE, Key, Location, Query, Store, StoreError, Write, Written};
use rusqlite::Connection;
use std::io::{BufRead, BufReader};
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::process::Stdio;
use std::sync::mpsc::RecvTimeoutError;
use std::task::{Context, Poll, Waker};
use std::time::Duration;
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

/// Queues a write, which stays wanted for as long as the future is kept.
fn begin(store: &Store, write: Write) -> impl Future<Output = Result<Written, StoreError>> {
    let mut future = Box::pin(store.write(write, 0));
    let first = future.as_mut().poll(&mut Context::from_waker(Waker::noop()));
    async move {
        match first {
            Poll::Ready(result) => result,
            Poll::Pending => future.await,
        }
    }
}

#[tokio::test]
async fn a_store_that_has_read_the_schema_sees_the_migrations_that_another_then_applies() {
    let db = Database::new();
    let migrations = [Migration { name: "1.sql".into(), text: "create table t (n)".into() }];
    let (early, other) = (open(&db.location()).await, open(&db.location()).await);
    other.set("k", "v").await;
    assert_eq!(early.pending_migrations(&migrations).await.unwrap(), migrations);
    other.migrate(&migrations).await.unwrap();
    assert_eq!(early.pending_migrations(&migrations).await.unwrap(), []);
    early.describe(&migrations, Vec::new()).await.unwrap();
}

#[tokio::test]
async fn reads_that_share_a_transaction_miss_no_earlier_write_and_leave_none_open() {
    let db = Database::new();
    let store = open(&db.location()).await;
    store.set("k", "old").await;
    let mut reads = [(); 4].map(|()| Box::pin(store.value("k")));
    // A read is asked for at its first poll, and made at its second.
    let mut poll = |at: usize| reads[at].as_mut().poll(&mut Context::from_waker(Waker::noop()));
    let ready = |value: &str| Poll::Ready(Some(value.to_owned()));
    let is_log_in_use = || {
        let sizes = |row: &rusqlite::Row| Ok(row.get::<_, i64>(1)? > row.get(2)?);
        db.run("").query_row("PRAGMA wal_checkpoint", [], sizes).unwrap()
    };
    assert_eq!([poll(0), poll(1), poll(0)], [Poll::Pending, Poll::Pending, ready("old")]);
    db.run("UPDATE kv SET value = 'new'");
    assert!(is_log_in_use());
    assert_eq!([poll(2), poll(3), poll(2)], [Poll::Pending, Poll::Pending, ready("new")]);
    db.run("UPDATE kv SET value = 'newer'");
    assert!(is_log_in_use());
    // The other two are never polled again.
    tokio::task::yield_now().await;
    assert!(!is_log_in_use());
}

#[tokio::test]
async fn the_first_write_makes_the_file_and_other_stores_notice() {
    let db = Database::new();
    let location = Location::Sqlite(db.folder.path().join("new folder/data.db"));
    let reader = open(&location).await;
    assert_eq!(reader.value("k").await, None);
    assert!(reader.keys("").await.is_empty() && exported(&reader).await.is_empty());
    assert_eq!(db.files(), 0);
    open(&location).await.set("k", "v").await;
    assert_eq!(reader.value("k").await.as_deref(), Some("v"));
    assert_eq!(reader.keys("").await, ["k"]);
}

#[tokio::test]
async fn rows_from_outside_read_as_text() {
    let db = Database::new();
    let store = open(&db.location()).await;
    store.set("kk", "v").await;
    db.run("INSERT INTO kv VALUES ('n', 41), (7, 'seven'), ('raw', x'6869ff'), (x'62', 'blob')");
    let rows = [("7", "seven"), ("b", "blob"), ("kk", "v"), ("n", "41"), ("raw", "hi\u{FFFD}")];
    assert_eq!(store.rows("", None, None).await.unwrap(), rows.map(|(k, v)| (k.into(), v.into())));
    assert_eq!(store.incr("n", 1).await, Ok(42));
    assert!(!store.cas("raw", Some("hi\u{FFFD}"), "clean").await, "bytes compare exactly");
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
        assert_eq!(store.value("n").await.as_deref(), Some("1"));
        assert_eq!(store.keys("").await, ["n"]);
        assert_eq!(store.incr("n", 1).await, Ok(2));
        store.set_for("brief", "v", 20).await;
        until("the key to expire", async || store.value("brief").await.is_none()).await;
        assert_eq!(store.rows("", None, None).await.unwrap(), [("n".into(), "2".into())]);
        assert_eq!(db.number("SELECT count(*) FROM pragma_index_list('kv')"), 1);
    }
}

#[tokio::test]
async fn an_unusable_file_is_refused_and_left_alone() {
    let db = Database::new();
    std::fs::write(&db.path, "some notes of mine\n").unwrap();
    refusal(try_open(&db.location()).await, "data.db: this file is not a SQLite database");
    assert_eq!(std::fs::read_to_string(&db.path).unwrap(), "some notes of mine\n");
    refusal(try_open(&Location::Sqlite(db.folder.path().into())).await, "folder");

    let db = Database::new();
    db.run("CREATE TABLE kv (id, data, owner)");
    refusal(try_open(&db.location()).await, "(id, data, owner)");
}

#[tokio::test]
async fn a_newer_format_is_refused_by_name() {
    let db = Database::new();
    let store = open(&db.location()).await;
    store.set("k", "v").await;
    assert_eq!(db.number("PRAGMA user_version"), 1);
    db.run("PRAGMA user_version = 2");
    refusal(try_open(&db.location()).await, "format version 2");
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
    // A read asks for a purge only while the writer has nothing else to do.
    until("the purge", async || store.keys("").await.is_empty() && db.number(ROWS) == 0).await;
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
    let waiting = ["n", "n", "text", "vetoed", "n"].map(|key| begin(&store, incr(key)));
    assert_eq!(store.value("n").await, None);
    assert_eq!(store.keys("").await, ["text"]);
    outside.execute_batch("COMMIT").unwrap();
    let succeeded: Vec<bool> = join_all(waiting).await.iter().map(Result::is_ok).collect();
    assert_eq!(succeeded, [true, true, false, false, true]);
    assert_eq!(store.incr("n", 1).await, Ok(4));
    assert_eq!(store.keys("").await, ["n", "text"]);
}

#[tokio::test]
async fn close_finishes_queued_writes_and_leaves_one_file() {
    let db = Database::new();
    let store = open(&db.location()).await;
    store.set("n", "0").await;
    assert_eq!(store.keys("").await, ["n"]);
    let _waiting: Vec<_> = (0..2000).map(|_| begin(&store, incr("n"))).collect();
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
    assert_eq!(open(&db.location()).await.value("n").await, Some((3 * WRITES).to_string()));
}

#[tokio::test]
async fn a_write_that_is_given_up_before_it_begins_is_never_made() {
    let db = Database::new();
    let store = open(&db.location()).await;
    store.set("first", "v").await;
    let outside = db.run("BEGIN IMMEDIATE");
    let abandoned = [begin(&store, incr("waits for the lock")), begin(&store, incr("is queued"))];
    let awaited = begin(&store, incr("awaited"));
    drop(abandoned);
    outside.execute_batch("COMMIT").unwrap();
    awaited.await.unwrap();
    assert_eq!(store.keys("").await, ["awaited", "first"]);
}

#[tokio::test]
async fn writes_to_a_deleted_database_fail_and_make_no_new_one() {
    for is_written in [true, false] {
        let db = Database::new();
        let release = db.folder.path().join("release");
        std::fs::create_dir(&release).unwrap();
        let store = open(&Location::Sqlite(release.join("var/data.db"))).await;
        if is_written {
            store.set("k", "v").await;
        }
        std::fs::remove_dir_all(&release).unwrap();
        for _ in 0..2 {
            assert!(outage(store.try_set("k", "w", None).await).contains("deleted"));
        }
        assert_eq!(db.files(), 0);
    }
}

#[tokio::test]
async fn a_new_database_and_its_side_files_are_private() {
    let db = Database::new();
    let store = open(&db.location()).await;
    store.set("k", "v").await;
    let files = db.folder.path().read_dir().unwrap();
    let modes = files.map(|file| file.unwrap().metadata().unwrap().permissions().mode() & 0o777);
    assert_eq!(Vec::from_iter(modes), [0o600; 3]);
}

#[tokio::test]
async fn stores_go_on_together_after_their_side_files_are_deleted() {
    for endings in [&["db-wal", "db-shm"][..], &["db-wal"], &["db-shm"]] {
        let db = Database::new();
        let [one, two, idle] =
            [open(&db.location()).await, open(&db.location()).await, open(&db.location()).await];
        assert_eq!((one.incr("n", 1).await, two.incr("n", 1).await), (Ok(1), Ok(2)));
        assert_eq!(idle.value("n").await.as_deref(), Some("2"));
        for ending in endings {
            std::fs::remove_file(db.path.with_extension(ending)).unwrap();
        }
        assert_eq!(open(&db.location()).await.incr("n", 1).await, Ok(3), "{endings:?}");
        assert_eq!((one.incr("n", 1).await, two.incr("n", 1).await), (Ok(4), Ok(5)));
        assert_eq!(idle.value("n").await.as_deref(), Some("5"));
        assert_eq!(db.number("SELECT integrity_check = 'ok' FROM pragma_integrity_check"), 1);
    }
}

#[tokio::test]
async fn a_list_finds_the_live_keys_among_long_runs_of_expired_ones() {
    let db = Database::new();
    let store = open(&db.location()).await;
    store.set("first", "v").await;
    // While the lock is held, nothing can be purged.
    let _writer = db.run(
        "WITH RECURSIVE n (i) AS (VALUES (10000) UNION ALL SELECT i + 1 FROM n WHERE i < 29999)
         INSERT INTO kv SELECT 'k' || i, 'v' FROM n;
         INSERT INTO kv_expiry SELECT key, 1 FROM kv WHERE key GLOB 'k*';
         UPDATE kv_expiry SET at_ms = 9000000000000 WHERE key IN ('k12000', 'k27000');
         UPDATE kv SET value = 'set from outside' WHERE key = 'k15000';
         DELETE FROM kv_expiry WHERE key = 'k15001';
         UPDATE kv SET key = 'k20000 moved' WHERE key = 'first';
         INSERT OR REPLACE INTO kv VALUES ('k25000', 'v');
         BEGIN IMMEDIATE",
    );
    let mut live = ["k12000", "k15000", "k15001", "k20000 moved", "k25000", "k27000"];
    assert_eq!(store.keys("k").await, live);
    assert_eq!(store.count(&[Key::user("k")]).await, Ok(vec![6]));
    assert_eq!(db.number("SELECT count(*) FROM kv_lasting"), 4);
    let rows = store.list(&Query { reverse: true, ..under("k") }, ANY_SIZE).await.unwrap();
    live.reverse();
    assert_eq!(Vec::from_iter(rows.into_iter().map(|(key, _)| key)), live);
}

#[tokio::test]
async fn readers_that_always_overlap_do_not_let_the_log_grow_without_end() {
    let db = Database::new();
    let store = open(&db.location()).await;
    store.set("k", "v").await;
    let log = db.path.with_extension("db-wal");
    let (stop, stopped) = std::sync::mpsc::channel::<()>();
    let mut readers = [db.run("BEGIN; SELECT count(*) FROM kv"), db.run("")];
    let overlapping = std::thread::spawn(move || {
        while stopped.recv_timeout(Duration::from_millis(5)) == Err(RecvTimeoutError::Timeout) {
            readers[1].execute_batch("BEGIN; SELECT count(*) FROM kv").unwrap();
            readers[0].execute_batch("COMMIT").unwrap();
            readers.swap(0, 1);
        }
    });
    let mut largest = 0;
    for round in 0..100 {
        store.set("k", &(round % 10).to_string().repeat(1 << 20)).await;
        largest = largest.max(log.metadata().unwrap().len());
    }
    drop(stop);
    overlapping.join().unwrap();
    assert!(largest < 70 << 20, "the log reached {largest} bytes");
}

#[tokio::test]
async fn an_export_shows_one_moment() {
    /// Changes the last key from outside when the first page arrives.
    struct Meddler<'a>(&'a Database, Vec<u8>);

    impl std::io::Write for Meddler<'_> {
        fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
            self.0.run("UPDATE kv SET value = 'later' WHERE key = 'z'");
            self.1.write(bytes)
        }

        fn flush(&mut self) -> std::io::Result<()> {
            Ok(())
        }
    }

    let db = Database::new();
    let store = open(&db.location()).await;
    store.set("a", &"x".repeat(2 << 20)).await;
    store.set("z", "first").await;
    let mut out = Meddler(&db, Vec::new());
    assert_eq!(store.export(&mut out).await, Ok(2));
    assert!(out.1.ends_with(b"\"first\"}\n"));
}

#[tokio::test]
async fn bytes_are_a_blob_and_text_is_text() {
    let db = Database::new();
    let store = open(&db.location()).await;
    store.import(&b"{\"key\":\"b\",\"value_base64\":\"/wA=\"}"[..]).await.unwrap();
    store.set("t", "é").await;
    assert_eq!(db.number("SELECT count(*) FROM kv WHERE value IN (x'ff00', 'é')"), 2);
}

#[tokio::test]
async fn a_value_that_was_read_before_is_never_stale() {
    for journal_mode in ["WAL", "DELETE"] {
        let db = Database::new();
        let outside = db.run(&format!(
            "PRAGMA journal_mode = {journal_mode}; PRAGMA synchronous = OFF;
             CREATE TABLE kv (key TEXT PRIMARY KEY, value TEXT)"
        ));
        let store = open(&db.location()).await;
        for (change, expected) in [
            ("", None),
            ("INSERT INTO kv VALUES ('k', 'one')", Some("one")),
            ("BEGIN; UPDATE kv SET value = 'two'", Some("one")),
            ("COMMIT", Some("two")),
            ("UPDATE kv SET value = 'six'; PRAGMA wal_checkpoint(TRUNCATE)", Some("six")),
            ("DELETE FROM kv", None),
        ] {
            outside.execute_batch(change).unwrap();
            for _ in 0..3 {
                assert_eq!(store.value("k").await.as_deref(), expected, "{journal_mode}: {change}");
            }
        }
    }
}

#[tokio::test]
async fn a_value_that_was_read_before_still_needs_room_and_still_expires() {
    let db = Database::new();
    let store = open(&db.location()).await;
    store.set("long", "12345").await;
    store.set_for("brief", "v", 500).await;
    // While the lock is held nothing can be purged, so no commit tells of the expiry.
    let _writer = db.run("BEGIN IMMEDIATE");
    for _ in 0..3 {
        assert_eq!(store.value("long").await.as_deref(), Some("12345"));
    }
    assert_eq!(store.get(&Key::user("long"), 4).await, Err(StoreError::NeedsRoom(5)));
    until("the key to expire", async || store.value("brief").await.is_none()).await;
}
