//! `db import`, into the memory backend.
#![no_main]

use rex_store::{Location, Options, Store};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
    runtime.block_on(async {
        let (accepted, export) = import_and_export(input).await;
        assert!(accepted || export.is_empty(), "a refused import stores nothing");
        let (accepted, again) = import_and_export(&export).await;
        assert!(accepted, "an export can be imported");
        assert_eq!(lasting(&export), lasting(&again), "and loses nothing");
    });
});

async fn import_and_export(input: &[u8]) -> (bool, Vec<u8>) {
    let store = Store::open(&Location::Memory, Options::default()).await.unwrap();
    let accepted = store.import(input).await.is_ok();
    let mut export = Vec::new();
    store.export(&mut export).await.unwrap();
    (accepted, export)
}

/// The other rows may expire between one export and the next.
fn lasting(export: &[u8]) -> Vec<&str> {
    let lines = str::from_utf8(export).expect("an export is UTF-8").lines();
    lines.filter(|line| !line.contains("expires_at_ms")).collect()
}
