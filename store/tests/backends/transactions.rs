//! What a transaction sees, when it conflicts, and how it gets its turn.

use crate::calls::*;
use crate::every_backend::{Database, on_every_backend};
use rex_store::{
    ANY_SIZE, Batch, Commit, Key, Options, Query, Safeguard, Store, Transaction, Write,
};
use std::time::Duration;
use tokio::sync::watch;
use tokio::task::JoinSet;

on_every_backend!(
    |database| database.stores(Options::default()).await;
    writes_and_events_appear_with_the_commit,
    a_list_conflicts_only_with_changes_to_its_page,
    commits_that_are_sent_together_see_each_other,
    expiry_counts_as_a_change,
    ttls_end_up_as_they_would_outside,
    an_unmet_expectation_is_not_a_conflict,
    it_holds_10_000_keys_and_16_mib,
    concurrent_transfers_keep_their_total,
    the_claim_of_a_dead_process_expires,
);

on_every_backend!(
    |database| database;
    a_slow_transaction_gets_its_turn,
    without_turns_a_slow_transaction_starves,
);

async fn number(transaction: &mut Transaction, key: &str) -> i64 {
    let value = transaction.get(&Key::user(key), ANY_SIZE).await.unwrap();
    value.map_or(0, |value| text(value).parse().unwrap())
}

async fn writes_and_events_appear_with_the_commit([store, other]: [Store; 2]) {
    let mut events = Events::of(&store).await;
    store.set("a", "old").await;
    for (word, commits) in [("dropped", false), ("kept", true)] {
        let mut transaction = store.begin();
        transaction.write(set(word, "new"), 0).await.unwrap();
        transaction.write(Write::Delete { key: Key::user("a") }, 0).await.unwrap();
        transaction.publish("room", word).unwrap();
        let seen = transaction.list(&under(""), ANY_SIZE).await.unwrap();
        assert_eq!(seen, [(word.into(), bytes("new"))]);
        assert_eq!(other.keys("").await, ["a"]);
        if commits {
            assert_eq!(transaction.commit().await, Ok(Commit::Done));
        }
    }
    assert_eq!(other.keys("").await, ["kept"]);
    events.expect("room", "kept").await;
}

async fn a_list_conflicts_only_with_changes_to_its_page([store, other]: [Store; 2]) {
    for (reverse, key, conflicts) in [
        (false, "k1", true),
        (false, "k3", true),
        (false, "k4", true),
        (false, "k5", false),
        (false, "j", false),
        (true, "k7", true),
        (true, "k3", false),
    ] {
        for key in ["k2", "k4", "k6"] {
            store.set(key, "v").await;
        }
        let mut transaction = store.begin();
        transaction.list(&Query { limit: Some(2), reverse, ..under("k") }, ANY_SIZE).await.unwrap();
        transaction.write(set("result", "v"), 0).await.unwrap();
        other.set(key, "changed").await;
        assert_eq!(transaction.validate().await, Ok(!conflicts), "{key}");
        assert_eq!(transaction.commit().await.unwrap() == Commit::Conflict, conflicts, "{key}");
        other.delete(key).await;
    }
}

async fn commits_that_are_sent_together_see_each_other([store, _]: [Store; 2]) {
    let book = async |seat| {
        let mut transaction = store.begin();
        assert_eq!(transaction.list(&under("seat"), ANY_SIZE).await, Ok(Vec::new()));
        transaction.write(set(seat, "taken"), 0).await.unwrap();
        transaction
    };
    let (mut first, mut second) = (book("seat 1").await, book("seat 2").await);
    let commits = tokio::join!(first.commit(), second.commit());
    assert_eq!(commits, (Ok(Commit::Done), Ok(Commit::Conflict)));

    tokio::join!(store.delete("seat 1"), store.set("seat 1", "again"), store.set("seat 3", "v"));
    tokio::join!(store.set("seat 3", "w"), store.delete("seat 3"));
    assert_eq!(store.keys("seat").await, ["seat 1"]);
}

async fn expiry_counts_as_a_change([store, other]: [Store; 2]) {
    store.set("k", "v").await;
    let mut before = store.begin();
    assert_eq!(before.list(&under("k"), ANY_SIZE).await.unwrap().len(), 1);
    let mut after = store.begin();
    assert_eq!(after.list(&under("x"), ANY_SIZE).await, Ok(Vec::new()));
    other.set_for("k", "v", 100).await;
    other.set_for("x", "came and went", 100).await;
    until("the keys to expire", async || other.value("x").await.is_none()).await;
    assert_eq!((before.validate().await, after.validate().await), (Ok(false), Ok(true)));
}

async fn ttls_end_up_as_they_would_outside([store, _]: [Store; 2]) {
    for key in ["kept", "cleared", "made again"] {
        store.set_for(key, "1", HOUR).await;
    }
    let first = expiry(&store, "kept").await;
    let timed = |key, ms| Write::Set {
        key: Key::user(key),
        value: bytes("1"),
        ttl: Some(Duration::from_millis(ms)),
    };
    let mut transaction = store.begin();
    for write in [
        incr("kept"),
        set("cleared", "1"),
        incr("cleared"),
        Write::Take { key: Key::user("made again") },
        incr("made again"),
        timed("new", HOUR),
        incr("new"),
        timed("at once", 0),
    ] {
        transaction.write(write, ANY_SIZE).await.unwrap();
    }
    assert_eq!(transaction.get(&Key::user("at once"), 0).await, Ok(None));
    assert_eq!(transaction.commit().await, Ok(Commit::Done));
    assert_eq!(expiry(&store, "kept").await, first);
    assert_eq!((expiry(&store, "cleared").await, expiry(&store, "made again").await), (None, None));
    assert!(expiry(&store, "new").await >= first);
}

async fn an_unmet_expectation_is_not_a_conflict([store, other]: [Store; 2]) {
    let journal = |lease: Option<&str>| {
        let mut batch = Batch::default();
        batch.expect(Key::system("lease"), lease.map(bytes)).write(incr("journal"), 0);
        batch
    };
    let mut transaction = store.begin();
    number(&mut transaction, "k").await;
    assert_eq!(transaction.commit_with(journal(Some("ours"))).await, Ok(Commit::Unexpected(0)));
    other.set("k", "1").await;
    assert_eq!(transaction.commit_with(journal(None)).await, Ok(Commit::Conflict));
    transaction.retry().await.unwrap();
    number(&mut transaction, "k").await;
    assert_eq!(transaction.commit_with(journal(None)).await, Ok(Commit::Done));
    assert_eq!(other.value("journal").await.as_deref(), Some("1"));
}

async fn it_holds_10_000_keys_and_16_mib([store, _]: [Store; 2]) {
    let mut transaction = store.begin();
    for n in 0..10_000 {
        transaction.write(set(&format!("k{n}"), "1"), 0).await.unwrap();
    }
    transaction.write(incr("k0"), 0).await.unwrap();
    refusal(transaction.write(set("one more", "v"), 0).await, "10,000 keys");
    refusal(transaction.get(&Key::user("one more"), 0).await, "10,000 keys");
    assert_eq!(transaction.commit().await, Ok(Commit::Done));

    let mut transaction = store.begin();
    assert_eq!(transaction.list(&under("k"), ANY_SIZE).await.unwrap().len(), 10_000);
    assert_eq!(transaction.validate().await, Ok(true));
    store.set("k", "one more").await;
    refusal(store.begin().list(&under("k"), ANY_SIZE).await, "10,000 keys");

    let large = "x".repeat(9 << 20);
    let mut transaction = store.begin();
    transaction.write(set("a", &large), 0).await.unwrap();
    transaction.write(set("a", &large), 0).await.unwrap();
    refusal(transaction.write(set("b", &large), 0).await, "16 MiB");
    refusal(transaction.publish("room", &large), "16 MiB");
    assert_eq!(transaction.commit().await, Ok(Commit::Done));
    store.set("b", &large).await;
    refusal(store.begin().get_many(&[Key::user("a"), Key::user("b")], 100).await, "16 MiB");
}

async fn concurrent_transfers_keep_their_total(stores: [Store; 2]) {
    const CLIENTS: u64 = 12;
    const TRANSFERS: u64 = 15;
    let client = async |seed: u64, store: Store| {
        let mut chance = fastrand::Rng::with_seed(seed);
        for _ in 0..TRANSFERS {
            let [from, to] = [chance.u8(..2), chance.u8(2..4)].map(|n| format!("account:{n}"));
            let mut transaction = store.begin();
            loop {
                let rows = transaction.list(&under("account:"), ANY_SIZE).await.unwrap();
                let total: i64 =
                    rows.into_iter().map(|(_, n)| text(n).parse::<i64>().unwrap()).sum();
                let balance = number(&mut transaction, &from).await;
                transaction.write(set(&from, &(balance - 1).to_string()), 0).await.unwrap();
                transaction.write(incr(&to), 0).await.unwrap();
                transaction.write(incr("count"), 0).await.unwrap();
                if transaction.commit().await.unwrap() == Commit::Done {
                    assert_eq!(total, 0);
                    break;
                }
                transaction.retry().await.unwrap();
            }
        }
    };
    let clients = (0..CLIENTS).map(|n| client(n, stores[n as usize % 2].clone()));
    clients.collect::<JoinSet<_>>().join_all().await;
    assert_eq!(stores[0].value("count").await, Some((CLIENTS * TRANSFERS).to_string()));
    let claims = [Key::system("")];
    until("the claims to go", async || stores[0].count(&claims).await == Ok(vec![0])).await;
}

async fn the_claim_of_a_dead_process_expires([store, other]: [Store; 2]) {
    let claim = Key::system("turn:0000000000000001:dead");
    let mut batch = Batch::default();
    batch.set(claim.clone(), bytes("k001ap002b:"), Some(Duration::from_millis(300)));
    store.apply(batch).await.unwrap();
    assert_eq!(exported(&store).await, "");
    let write = async |key| {
        other.set(key, "v").await;
        other.get(&claim, ANY_SIZE).await
    };
    assert_eq!(tokio::join!(write("a"), write("b:1")), (Ok(None), Ok(None)));
}

#[derive(Clone, Copy)]
enum Rival {
    PlainWrites,
    Transactions,
}

/// Runs a transaction that, between its read and its commit, gives a rival `delay` to change the key.
/// Gives whether it commits in 20 tries.
async fn commits_despite(rival: Rival, stores: [Store; 2], delay: Duration) -> bool {
    let [store, other] = stores;
    let (progress, mut writes) = watch::channel(0);
    let rival = tokio::spawn(async move {
        loop {
            match rival {
                Rival::PlainWrites => assert!(other.incr("hot", 1).await.is_ok()),
                Rival::Transactions => {
                    let mut transaction = other.begin();
                    transaction.write(incr("hot"), 0).await.unwrap();
                    while transaction.commit().await.unwrap() != Commit::Done {
                        transaction.retry().await.unwrap();
                        transaction.write(incr("hot"), 0).await.unwrap();
                    }
                }
            }
            progress.send_modify(|count| *count += 1);
            tokio::task::yield_now().await;
        }
    });
    let mut transaction = store.begin();
    let mut is_done = false;
    for _ in 0..20 {
        transaction.write(incr("hot"), 0).await.unwrap();
        let goal = *writes.borrow() + 2;
        let _ = tokio::time::timeout(delay, writes.wait_for(|count| *count >= goal)).await;
        is_done = transaction.commit().await.unwrap() == Commit::Done;
        if is_done {
            break;
        }
        transaction.retry().await.unwrap();
    }
    let goal = *writes.borrow() + 2;
    writes.wait_for(|count| *count >= goal).await.expect("the rival goes on");
    rival.abort();
    is_done
}

async fn a_slow_transaction_gets_its_turn(database: &Database) {
    for rival in [Rival::PlainWrites, Rival::Transactions] {
        let stores = database.stores(Options::default()).await;
        assert!(commits_despite(rival, stores, Duration::from_millis(200)).await);
    }
}

async fn without_turns_a_slow_transaction_starves(database: &Database) {
    let options = Options { disabled: Some(Safeguard::Turns), ..Options::default() };
    assert!(!commits_despite(Rival::Transactions, database.stores(options).await, PATIENCE).await);
}
