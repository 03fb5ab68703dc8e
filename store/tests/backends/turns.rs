//! How transactions that want the same keys take turns, and what an implicit one is spared.

use crate::calls::*;
use crate::every_backend::{Database, on_every_backend};
use rex_store::{ANY_SIZE, Commit, Key, Options, Safeguard, Store, StoreError, Transaction};
use std::time::{Duration, Instant};
use tokio::task::{JoinSet, yield_now};

on_every_backend!(
    |database| database.stores(Options::default()).await;
    additions_do_not_conflict_and_are_seen_by_later_reads,
    a_bad_addition_names_its_key_and_writes_nothing,
    an_implicit_transaction_that_writes_nothing_is_not_checked,
    those_who_have_conflicted_commit_in_order_of_age,
    a_hot_key_loses_no_update_across_two_stores,
    a_claim_holds_back_only_what_was_read,
    a_long_try_is_followed_by_one_that_checks_only_its_updates,
    what_was_borrowed_from_a_commit_that_fails_is_not_kept,
);

on_every_backend!(
    |database| database;
    a_list_of_expiring_keys_commits_only_if_judged_at_one_moment,
);

fn implicit(store: &Store) -> Transaction {
    store.begin_implicit(Instant::now())
}

async fn get(transaction: &mut Transaction, key: &str) -> Option<String> {
    transaction.get(&Key::user(key), ANY_SIZE).await.unwrap().map(text)
}

async fn add(transaction: &mut Transaction, key: &str, by: i64) {
    transaction.add(&Key::user(key), by, None).await.unwrap();
}

async fn additions_do_not_conflict_and_are_seen_by_later_reads([store, other]: [Store; 2]) {
    store.set_for("timed", "1", HOUR).await;
    let expires = expiry(&store, "timed").await;
    let mut transaction = implicit(&store);
    for key in ["n", "n", "timed", "read", "x:listed"] {
        add(&mut transaction, key, 2).await;
    }
    assert_eq!(get(&mut transaction, "read").await.as_deref(), Some("2"));
    let rows = transaction.list(&under("x:"), ANY_SIZE).await.unwrap();
    assert_eq!(rows, [("x:listed".into(), bytes("2"))]);
    other.set("n", "10").await;
    assert_eq!(transaction.commit().await, Ok(Commit::Done));
    let rows = other.rows("", None, None).await.unwrap();
    assert_eq!(rows.iter().map(|(_, it)| &**it).collect::<Vec<_>>(), ["14", "2", "3", "2"]);
    assert_eq!(expiry(&store, "timed").await, expires);
}

async fn a_bad_addition_names_its_key_and_writes_nothing([store, _]: [Store; 2]) {
    store.set_for("b", "5", HOUR).await;
    let before = exported(&store).await;
    for bad in ["text", &i64::MAX.to_string()] {
        store.set("c", bad).await;
        let mut transaction = implicit(&store);
        transaction.write(set("d", "v"), 0).await.unwrap();
        for key in ["a", "b", "c"] {
            add(&mut transaction, key, 1).await;
        }
        let refused = transaction.commit().await;
        let Err(StoreError::BadAddition { key, .. }) = refused else { panic!("{refused:?}") };
        assert_eq!(key, Key::user("c"));
        store.delete("c").await;
        assert_eq!(exported(&store).await, before);
    }
}

async fn an_implicit_transaction_that_writes_nothing_is_not_checked([store, other]: [Store; 2]) {
    let mut transaction = implicit(&store);
    assert_eq!(get(&mut transaction, "k").await, None);
    other.set("k", "new").await;
    assert_eq!(get(&mut transaction, "k").await.as_deref(), Some("new"));
    assert_eq!(transaction.validate().await, Ok(true));
    // Its first read is true again, but its second is not.
    other.delete("k").await;
    transaction.write(set("seen", "both"), 0).await.unwrap();
    assert_eq!(transaction.commit().await, Ok(Commit::Conflict));
}

/// Adds one to `hot` until that commits, and gives the sum.
async fn count(mut transaction: Transaction) -> i64 {
    loop {
        let sum = get(&mut transaction, "hot").await.map_or(1, |it| it.parse::<i64>().unwrap() + 1);
        yield_now().await;
        transaction.write(set("hot", &sum.to_string()), 0).await.unwrap();
        if transaction.commit().await.unwrap() == Commit::Done {
            return sum;
        }
        transaction.retry().await.unwrap();
    }
}

/// Transactions that have each lost `hot` to a plain write, oldest first.
async fn outrun(store: &Store, how_many: usize) -> Vec<Transaction> {
    let mut all: Vec<_> = (0..how_many).map(|_| store.begin()).collect();
    for transaction in &mut all {
        transaction.write(incr("hot"), 0).await.unwrap();
    }
    store.set("hot", "0").await;
    for transaction in &mut all {
        assert_eq!(transaction.commit().await, Ok(Commit::Conflict));
    }
    all
}

async fn those_who_have_conflicted_commit_in_order_of_age([store, _]: [Store; 2]) {
    async fn again(mut transaction: Transaction) -> i64 {
        transaction.retry().await.unwrap();
        count(transaction).await
    }
    let all = outrun(&store, 20).await.into_iter().map(again);
    let (sums, newcomer) = tokio::join!(futures_util::future::join_all(all), count(store.begin()));
    assert_eq!((sums, newcomer), ((1..=20).collect(), 21));
}

async fn a_hot_key_loses_no_update_across_two_stores(stores: [Store; 2]) {
    let client = async |store: Store| {
        let mut sums = Vec::new();
        for _ in 0..20 {
            sums.push(count(implicit(&store)).await);
        }
        sums
    };
    let clients: JoinSet<_> = (0..16).map(|n| client(stores[n % 2].clone())).collect();
    let mut sums = clients.join_all().await.concat();
    sums.sort_unstable();
    assert_eq!(sums, (1..=320).collect::<Vec<_>>());
}

async fn what_was_borrowed_from_a_commit_that_fails_is_not_kept([store, other]: [Store; 2]) {
    let [mut lender, mut borrower] = outrun(&store, 2).await.try_into().ok().unwrap();
    lender.retry().await.unwrap();
    lender.write(incr("hot"), 0).await.unwrap();
    // If its first try was slow, the lender has a claim, which only an import passes.
    other.import(&br#"{"key":"hot","value":"50"}"#[..]).await.unwrap();
    let borrow = async {
        borrower.retry().await.unwrap();
        let seen = get(&mut borrower, "hot").await.unwrap();
        (seen, borrower.validate().await.unwrap())
    };
    let (commit, (seen, holds)) = tokio::join!(lender.commit(), borrow);
    assert_eq!(commit, Ok(Commit::Conflict));
    // A backend that answers at once leaves no time for a loan.
    assert_eq!(holds, seen == "50", "it saw {seen}");
}

async fn claims(store: &Store) -> u64 {
    store.count(&[Key::system("turn:")]).await.unwrap()[0]
}

async fn a_claim_holds_back_only_what_was_read([store, other]: [Store; 2]) {
    let keys: Vec<_> = (0..100).map(|n| Key::user(format!("user:{}", 2 * n))).collect();
    let mut transaction = store.begin();
    while claims(&store).await == 0 {
        transaction.get_many(&keys, ANY_SIZE).await.unwrap();
        transaction.list(&under("post:"), ANY_SIZE).await.unwrap();
        other.incr("user:0", 1).await.unwrap();
        assert_eq!(transaction.validate().await, Ok(false));
        transaction.retry().await.unwrap();
    }
    // The claim is renewed for as long as the transaction lasts, so these would never return.
    for key in ["user:1", "user:101", "user:new", "post", "post;"] {
        other.set(key, "v").await;
    }
    for key in ["user:100", "post:new"] {
        let held_back = tokio::time::timeout(Duration::from_millis(100), other.set(key, "v"));
        assert!(held_back.await.is_err(), "{key}");
    }
}

async fn a_long_try_is_followed_by_one_that_checks_only_its_updates([store, other]: [Store; 2]) {
    let mut transaction = store.begin_implicit(Instant::now() - Duration::from_secs(2));
    let report = async |transaction: &mut Transaction, rival: &str| {
        transaction.list(&under("row:"), ANY_SIZE).await.unwrap();
        transaction.write(incr("reports"), 0).await.unwrap();
        other.incr(rival, 1).await.unwrap();
        transaction.commit().await.unwrap()
    };
    assert_eq!(report(&mut transaction, "row:1").await, Commit::Conflict);
    transaction.retry().await.unwrap();
    let update = tokio::time::timeout(Duration::from_millis(100), other.incr("reports", 1));
    assert!(update.await.is_err(), "its claim covers what it updates");
    assert_eq!(report(&mut transaction, "row:2").await, Commit::Done);
}

/// Whether a transaction commits in eight tries, although a key that it has listed expires in each.
async fn commits_despite_expiry(store: &Store) -> bool {
    let mut transaction = store.begin();
    for key in ["s:0", "s:9"] {
        store.set(key, "lasting").await;
    }
    // Written beforehand, since the transaction's claim would hold them back.
    for n in 1..=8 {
        store.set_for(&format!("s:{n}"), "brief", 500 + n * 400).await;
    }
    for _ in 0..8 {
        let rows = transaction.list(&under("s:"), ANY_SIZE).await.unwrap();
        if rows.len() == 2 {
            return false;
        }
        until("a key to expire", async || store.value(&rows[1].0).await.is_none()).await;
        let again = transaction.list(&under("s:"), ANY_SIZE).await.unwrap();
        transaction.write(set("count", &rows.len().to_string()), 0).await.unwrap();
        if transaction.commit().await.unwrap() == Commit::Done {
            assert_eq!(again, rows);
            return true;
        }
        transaction.retry().await.unwrap();
    }
    false
}

async fn a_list_of_expiring_keys_commits_only_if_judged_at_one_moment(database: &Database) {
    let [store, _] = database.stores(Options::default()).await;
    // On a busy machine, the keys may all expire before it has had its tries.
    until("a commit", async || {
        let commits = commits_despite_expiry(&store).await;
        until("the claim to go", async || claims(&store).await == 0).await;
        commits
    })
    .await;
    let options = Options { disabled: Some(Safeguard::OneMoment), ..Options::default() };
    assert!(!commits_despite_expiry(&database.stores(options).await[0]).await);
}
