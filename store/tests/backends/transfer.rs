//! Export and import.

use crate::calls::*;
use crate::redis_server::RedisServer;
use rex_store::{Imported, Location};

#[tokio::test]
async fn data_moves_through_every_backend_unchanged() {
    let (folder, redis) = (tempfile::tempdir().unwrap(), RedisServer::new().await);
    let source = open(&Location::Memory).await;
    source.set("", "empty key").await;
    source.set("odd\0é", "two\r\nlines \"quoted\" \u{FEFF}").await;
    source.set("large", &"x".repeat(1 << 20)).await;
    source.set_for("session", "v", HOUR).await;
    let original = exported(&source).await;
    assert_eq!((original.lines().count(), original.matches("expires_at_ms").count()), (4, 1));
    for location in [Location::Sqlite(folder.path().join("a.db")), redis.location()] {
        let store = open(&location).await;
        store.set_for("large", "replaced, with its ttl", HOUR).await;
        assert_eq!(store.import(original.as_bytes()).await, imported(4));
        assert!(exported(&store).await == original, "{location}");

        let expired = r#"{"key":"session","value":"v","expires_at_ms":1700000000000}"#;
        assert_eq!(store.import(expired.as_bytes()).await, Ok(Imported { keys: 0, expired: 1 }));
        assert_eq!(store.value("session").await, None);
    }
}

#[tokio::test]
async fn import_takes_a_byte_order_mark_any_line_end_and_blank_lines() {
    let store = open(&Location::Memory).await;
    let text = "\u{FEFF}{\"key\":\"a\",\"value\":\"1\"}\r\n\r\n{\"value\":\"2\",\"key\":\"b\"}";
    for line_end in ["\r\n", "\r", "\n", "\u{A0}\n\u{1A}"] {
        assert_eq!(store.import(text.replace("\r\n", line_end).as_bytes()).await, imported(2));
    }
    assert_eq!(store.keys("").await, ["a", "b"]);
}

#[tokio::test]
async fn a_bad_line_is_named_and_nothing_is_imported() {
    let store = open(&Location::Memory).await;
    for (line, cause) in [
        (&b"{\"key\":\"b\""[..], "EOF"),
        (b"{\"key\":\"b\"}", "missing field `value`"),
        (b"{\"key\":\"b\",\"value\":1}", "expected a string"),
        (b"{\"key\":\"b\",\"value\":\"\",\"ttl\":1}", "unknown field `ttl`"),
        (b"{\"key\":\"b\",\"value_base64\":\"?\"}", "not Base64"),
        (b"{\"key\":\"b\",\"value\":\"\",\"value_base64\":\"\"}", "both"),
        ("{\"key\":\u{A0}\"b\"}".as_bytes(), "U+00A0"),
        ("{“key”:1}".as_bytes(), "U+201C"),
        (b"{\"key\":\"a\",\"value\":\"2\"}", "the key \"a\" is on line 1 too"),
        (br#"{"key":"b","value":"","expires_at_ms":1900000000}"#, "write 1900000000000"),
        (br#"{"key":"b","value":"","expires_at_ms":1900000000000000}"#, "not in milliseconds"),
        (b"{", "all on one line"),
        (b"\x1F\x8B", "gzip"),
        (b"[\"b\",\"v\"]", "expected an object"),
        (b"{\"key\":\"caf\xE9\",\"value\":\"\"}", "not UTF-8"),
        (b"\xFF\xFE{\0", "UTF-16"),
    ] {
        let input = [b"{\"key\":\"a\",\"value\":\"1\"}\n\n", line].concat();
        let message = refusal(store.import(input.as_slice()).await, cause);
        assert!(message.starts_with("line 3: "), "{message}");
        assert!(store.keys("").await.is_empty());
    }
}

#[tokio::test]
async fn an_export_that_cannot_be_written_fails() {
    let store = open(&Location::Memory).await;
    store.set("k", "v").await;
    let mut too_small = &mut [0; 4][..];
    refusal(store.export(&mut too_small).await, "cannot write the export");
}
