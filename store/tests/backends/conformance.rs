//! What all backends must do alike. Each behaviour is one test per backend.

use crate::calls::*;
use crate::every_backend::on_every_backend;
use rex_store::{Options, Store, StoreError};
use std::sync::Arc;
use tokio::task::JoinSet;

on_every_backend!(
    |database| database.stores(Options::default()).await[0].clone();
    any_text_is_a_key_or_a_value,
    a_list_is_in_byte_order_under_a_literal_prefix,
    a_list_pages_with_after_and_limit,
    incr_is_exact_to_64_bits,
    incr_refuses_what_is_not_an_integer,
    cas_swaps_only_the_expected_value,
    set_replaces_a_ttl_while_incr_and_cas_keep_it,
    an_expired_key_is_absent_everywhere,
    writes_from_several_runtimes_are_atomic,
    a_list_over_100_000_rows_is_refused,
    a_list_over_64_mib_is_refused,
    events_reach_the_first_listener_once_and_in_order,
);

async fn any_text_is_a_key_or_a_value(store: Store) {
    let mut texts = [
        "",
        "\0",
        "a\0b",
        "a",
        "A",
        "é",
        "😀",
        "\u{10FFFF}",
        "007",
        "7",
        "1.0",
        "'\"\r\n",
        "+",
        "(",
    ];
    for text in texts {
        assert_eq!(store.value(text).await, None);
        store.set(text, "replaced").await;
        store.set(text, text).await;
    }
    texts.sort();
    assert_eq!(store.rows("", None, None).await.unwrap(), texts.map(|t| (t.into(), t.into())));
    for text in texts {
        assert_eq!(store.value(text).await.as_deref(), Some(text));
        store.delete(text).await;
        store.delete(text).await;
        assert_eq!(store.value(text).await, None);
    }
    assert!(store.keys("").await.is_empty());
}

async fn a_list_is_in_byte_order_under_a_literal_prefix(store: Store) {
    for key in
        ["p%b", "p%😀", "p%\u{FFFF}", "p%B", "p%", "P%a", "pxa", "p*a", "p_a", "p[x]", "p\0a", "p&"]
    {
        store.set(key, "v").await;
    }
    assert_eq!(store.keys("p%").await, ["p%", "p%B", "p%b", "p%\u{FFFF}", "p%😀"]);
    for (prefix, key) in [("p*", "p*a"), ("p_", "p_a"), ("p[x]", "p[x]"), ("p\0", "p\0a")] {
        assert_eq!(store.keys(prefix).await, [key]);
    }
}

async fn a_list_pages_with_after_and_limit(store: Store) {
    for key in ["a", "b", "k", "k1", "k1\0", "k2", "z"] {
        store.set(key, "v").await;
    }
    let all = ["k", "k1", "k1\0", "k2"];
    for (after, limit, expected) in [
        (None, Some(2), &all[..2]),
        (None, Some(0), &[]),
        (None, Some(u64::MAX), &all),
        (Some(""), None, &all),
        (Some("a"), None, &all),
        (Some("k"), None, &all[1..]),
        (Some("k1"), Some(1), &all[2..3]),
        (Some("k15"), None, &all[3..]),
        (Some("k2"), None, &[]),
        (Some("l"), None, &[]),
    ] {
        assert_eq!(store.page("k", after, limit).await, expected, "{after:?} {limit:?}");
    }
}

async fn incr_is_exact_to_64_bits(store: Store) {
    let overflow = StoreError::Refused("the value of \"n\" would overflow a 64-bit integer".into());
    assert_eq!(store.incr("n", i64::MAX - 1).await, Ok(i64::MAX - 1));
    assert_eq!(store.incr("n", 1).await, Ok(i64::MAX));
    assert_eq!(store.incr("n", 1).await, Err(overflow.clone()));
    assert_eq!(store.value("n").await, Some(i64::MAX.to_string()));
    assert_eq!(store.incr("n", i64::MIN).await, Ok(-1));
    assert_eq!(store.incr("n", i64::MIN).await, Err(overflow));
    assert_eq!(store.incr("n", -i64::MAX).await, Ok(i64::MIN));
    assert_eq!(store.incr("zero", 0).await, Ok(0));
    assert_eq!(store.keys("").await, ["n", "zero"]);
}

async fn incr_refuses_what_is_not_an_integer(store: Store) {
    let refused = StoreError::Refused("the value of \"n\" is not a 64-bit integer".into());
    for value in ["", "x", "1.0", " 1", "1\n", "+1", "01", "-0", "1e3", "9223372036854775808"] {
        store.set("n", value).await;
        assert_eq!(store.incr("n", 1).await, Err(refused.clone()), "{value:?}");
        assert_eq!(store.value("n").await.as_deref(), Some(value));
    }
}

async fn cas_swaps_only_the_expected_value(store: Store) {
    assert!(!store.cas("lock", Some(""), "early").await);
    assert!(store.keys("").await.is_empty());
    assert!(store.cas("lock", None, "").await);
    assert!(!store.cas("lock", None, "late").await);
    assert!(store.cas("lock", Some(""), "1").await);
    assert!(!store.cas("lock", Some("1.0"), "loose").await);
    assert!(!store.cas("lock", Some("\u{FFFD}"), "loose").await);
    assert_eq!(store.rows("", None, None).await.unwrap(), [("lock".into(), "1".into())]);
}

async fn set_replaces_a_ttl_while_incr_and_cas_keep_it(store: Store) {
    store.incr_for("k", 1, Some(HOUR)).await.unwrap();
    let first = expiry(&store, "k").await.unwrap();
    store.incr_for("k", 1, Some(9 * HOUR)).await.unwrap();
    store.incr("k", 1).await.unwrap();
    assert!(store.cas("k", Some("3"), "4").await);
    assert_eq!(expiry(&store, "k").await, Some(first));

    store.set_for("k", "5", u64::MAX).await;
    assert!(expiry(&store, "k").await.unwrap() > first + 1000 * HOUR as i64);
    store.set("k", "6").await;
    store.incr_for("k", 1, Some(HOUR)).await.unwrap();
    assert_eq!(expiry(&store, "k").await, None);

    store.set_for("k", "8", HOUR).await;
    store.delete("k").await;
    assert!(store.cas("k", None, "9").await);
    assert_eq!(expiry(&store, "k").await, None);
}

async fn an_expired_key_is_absent_everywhere(store: Store) {
    store.set("z", "stays").await;
    store.set("at once", "old").await;
    store.set_for("at once", "new", 0).await;
    assert_eq!(store.value("at once").await, None);
    for key in ["counter", "listed", "lock", "watched"] {
        store.set_for(key, "5", 50).await;
    }
    until("the keys to expire", async || store.value("watched").await.is_none()).await;
    assert_eq!(exported(&store).await, "{\"key\":\"z\",\"value\":\"stays\"}\n");
    assert_eq!(store.page("", None, Some(1)).await, ["z"]);
    assert_eq!(store.incr("counter", 1).await, Ok(1));
    assert!(!store.cas("lock", Some("5"), "stale").await);
    assert!(store.cas("lock", None, "fresh").await);
    assert_eq!((expiry(&store, "counter").await, expiry(&store, "lock").await), (None, None));
}

async fn writes_from_several_runtimes_are_atomic(store: Store) {
    let contend =
        async |store: Store| (store.incr("n", 1).await, store.cas("lock", None, "").await);
    let on_own_runtime = || {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        runtime.block_on(async {
            (0..100).map(|_| contend(store.clone())).collect::<JoinSet<_>>().join_all().await
        })
    };
    // This blocks the runtime that opened the store, so the others can't lean on it.
    let results: Vec<_> = std::thread::scope(|scope| {
        let threads = [(); 3].map(|()| scope.spawn(on_own_runtime));
        threads.into_iter().flat_map(|thread| thread.join().unwrap()).collect()
    });
    assert_eq!(results.iter().filter(|(_, won)| *won).count(), 1);
    let mut sums: Vec<_> = results.into_iter().map(|(sum, _)| sum.unwrap()).collect();
    sums.sort();
    assert_eq!(sums, Vec::from_iter(1..=300));
}

async fn a_list_over_100_000_rows_is_refused(store: Store) {
    let lines: String =
        (0..=100_000).map(|n| format!("{{\"key\":\"k{n:06}\",\"value\":\"{n}\"}}\n")).collect();
    assert_eq!(store.import(lines.as_bytes()).await, imported(100_001));
    refusal(store.rows("k", None, None).await, "100,000 rows");
    let rows = store.rows("k", Some("k000000"), Some(200_000)).await.unwrap();
    assert!(rows.into_iter().map(|(_, value)| value).eq((1..=100_000).map(|n| n.to_string())));
    assert_eq!(store.page("k", None, Some(1500)).await.len(), 1500);
    assert_eq!(store.keys("k05000").await.len(), 10);
    assert!(exported(&store).await == lines);
}

async fn a_list_over_64_mib_is_refused(store: Store) {
    let value = "x".repeat(1 << 20);
    for n in 0..64 {
        store.set(&format!("k{n:02}"), &value).await;
    }
    refusal(store.rows("k", None, None).await, "64 MiB");
    assert_eq!(store.page("k", Some("k00"), None).await.len(), 63);
}

async fn events_reach_the_first_listener_once_and_in_order(store: Store) {
    store.publish("room", "before anyone listens").await.unwrap();
    let mut events = Events::of(&store).await;
    store.listen(Arc::new(|_, _, _| panic!("the first callback stays"))).await.unwrap();
    let sent = [("room", "1"), ("", ""), ("3:é\0", "a\nb:"), ("room", "1"), ("room", "last")];
    for (channel, data) in sent {
        store.publish(channel, data).await.unwrap();
    }
    for (channel, data) in sent {
        events.expect(channel, data).await;
    }
}
