//! Data that version 0.1.0 wrote opens whole.
//!
//! Its `db import` and `db export` made the files in `tests/format1`.

use crate::calls::*;
use crate::redis_server::{RedisServer, at, url};
use rex_store::{ANY_SIZE, Commit, Key, Location, Store, Write};

const EXPORT: &str = include_str!("../format1/export.jsonl");

async fn read_it_and_use_what_is_new(store: &Store) {
    assert_eq!(exported(store).await, EXPORT);
    let mut transaction = store.begin();
    assert_eq!(transaction.list(&under(""), ANY_SIZE).await.unwrap().len(), 5);
    transaction.write(incr("n"), 0).await.unwrap();
    let job = Write::Set { key: Key::system("job"), value: bytes("v"), ttl: None };
    transaction.write(job, 0).await.unwrap();
    assert_eq!(transaction.commit().await, Ok(Commit::Done));
    let expected =
        EXPORT.replace("\"41\"", "\"42\"") + "{\"system_key\":\"job\",\"value\":\"v\"}\n";
    assert_eq!(exported(store).await, expected);
}

#[tokio::test]
async fn an_export_opens_whole() {
    let store = open(&Location::Memory).await;
    assert_eq!(store.import(EXPORT.as_bytes()).await, imported(5));
    read_it_and_use_what_is_new(&store).await;
}

#[tokio::test]
async fn a_sqlite_file_opens_whole_and_keeps_its_version() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("data.db");
    std::fs::write(&path, include_bytes!("../format1/data.sqlite")).unwrap();
    read_it_and_use_what_is_new(&open(&Location::Sqlite(path.clone())).await).await;
    let sql = "SELECT user_version, (SELECT count(*) FROM kv) FROM pragma_user_version";
    let seen = rusqlite::Connection::open(path).unwrap().query_row(sql, [], |row| row.try_into());
    assert_eq!(seen, Ok((1, 5)));
}

#[tokio::test]
async fn redis_keys_open_whole_and_keep_their_version() {
    let mut redis = RedisServer::with_config("", &[], 0).await;
    std::fs::write(redis.file("dump.rdb"), include_bytes!("../format1/dump.rdb")).unwrap();
    redis.restart().await;
    read_it_and_use_what_is_new(&open(&at(url(redis.port, 0), "rex:")).await).await;
    assert_eq!(redis.run::<String>("GET rex:format.__rex__").await, "1");
    // The index has the five keys, and none of what is new.
    let mut count = redis::cmd("ZLEXCOUNT");
    assert_eq!(redis.send::<u8>(count.arg("rex:index.__rex__").arg("[").arg(b"(\xFF")).await, 5);
}
