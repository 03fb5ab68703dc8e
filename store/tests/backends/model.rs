//! Seeded histories of overlapping transactions, checked against a plain map.
//!
//! If transactions are serializable, then each one that commits gave the same results that it gives
//! when it is run alone on the map, at the moment of its commit.

use crate::calls::*;
use crate::every_backend::{Database, on_every_backend};
use fastrand::Rng;
use rex_store::{ANY_SIZE, Commit, Key, Options, Query, Safeguard, Store, StoreError};
use rex_store::{Transaction, Write, Written};
use std::collections::BTreeMap;

on_every_backend!(
    |database| database;
    every_history_is_serializable,
    without_validation_some_history_is_not,
);

const SEEDS: u64 = 4;
const STEPS: usize = 700;
const KEYS: [&str; 9] = ["", "a", "a1", "a2", "a3", "b", "b1", "b2", "c"];

type Model = BTreeMap<String, String>;

#[derive(Clone, Debug)]
enum Call {
    Get(&'static str),
    GetMany([&'static str; 3]),
    List { prefix: &'static str, after: Option<&'static str>, limit: Option<u64>, reverse: bool },
    Set(&'static str, &'static str),
    Delete(&'static str),
    Incr(&'static str),
    Cas(&'static str, Option<&'static str>, &'static str),
    Take(&'static str),
}

#[derive(Debug, PartialEq)]
enum Seen {
    Values(Vec<Option<String>>),
    Rows(Vec<(String, String)>),
    Written(Written),
    Refusal,
}

fn random_call(chance: &mut Rng) -> Call {
    let keys = [(); 3].map(|()| chance.choice(KEYS).unwrap());
    let [value, other_value] = [(); 2].map(|()| chance.choice(["0", "1", "2", "text"]).unwrap());
    match chance.u8(..11) {
        0 => Call::Get(keys[0]),
        1 => Call::GetMany(keys),
        2..=4 => Call::List {
            prefix: chance.choice(["", "a", "b", "c"]).unwrap(),
            after: chance.bool().then_some(keys[0]),
            limit: chance.bool().then(|| chance.u64(..4)),
            reverse: chance.bool(),
        },
        5 | 6 => Call::Set(keys[0], value),
        7 => Call::Delete(keys[0]),
        8 => Call::Incr(keys[0]),
        9 => Call::Cas(keys[0], chance.bool().then_some(other_value), value),
        _ => Call::Take(keys[0]),
    }
}

fn on_model(model: &mut Model, call: &Call) -> Seen {
    Seen::Written(match *call {
        Call::Get(key) => return Seen::Values(vec![model.get(key).cloned()]),
        Call::GetMany(keys) => return Seen::Values(keys.map(|key| model.get(key).cloned()).into()),
        Call::List { prefix, after, limit, reverse } => {
            let mut rows: Vec<_> = model.clone().into_iter().collect();
            let is_past = |key: &str, after| if reverse { key < after } else { key > after };
            rows.retain(|(key, _)| {
                key.starts_with(prefix) && after.is_none_or(|it| is_past(key, it))
            });
            if reverse {
                rows.reverse();
            }
            rows.truncate(limit.unwrap_or(u64::MAX) as usize);
            return Seen::Rows(rows);
        }
        Call::Set(key, value) => {
            model.insert(key.into(), value.into());
            Written::Done
        }
        Call::Delete(key) => {
            model.remove(key);
            Written::Done
        }
        Call::Incr(key) => {
            let Ok(old) = model.get(key).map_or(Ok(0), |value| value.parse::<i64>()) else {
                return Seen::Refusal;
            };
            model.insert(key.into(), (old + 1).to_string());
            Written::Sum(old + 1)
        }
        Call::Cas(key, old, new) => {
            let swaps = model.get(key).map(String::as_str) == old;
            if swaps {
                model.insert(key.into(), new.into());
            }
            Written::Swapped(swaps)
        }
        Call::Take(key) => Written::Taken(model.remove(key).map(Into::into)),
    })
}

/// A store and a transaction have the same calls, but no trait in common.
macro_rules! on_database {
    ($target:expr, $call:expr) => {{
        let texts = |values: Vec<Option<_>>| values.into_iter().map(|it| it.map(text)).collect();
        let result = match *$call {
            Call::Get(key) => {
                $target.get(&Key::user(key), ANY_SIZE).await.map(|it| Seen::Values(texts(vec![it])))
            }
            Call::GetMany(keys) => {
                let values = $target.get_many(&keys.map(Key::user), ANY_SIZE).await;
                values.map(|values| Seen::Values(texts(values)))
            }
            Call::List { prefix, after, limit, reverse } => {
                let query = Query { after: after.map(Into::into), limit, reverse, ..under(prefix) };
                let rows = $target.list(&query, ANY_SIZE).await;
                rows.map(|rows| Seen::Rows(rows.into_iter().map(|(k, v)| (k, text(v))).collect()))
            }
            _ => $target.write(write_of($call), ANY_SIZE).await.map(Seen::Written),
        };
        match result {
            Err(StoreError::Refused(_)) => Seen::Refusal,
            result => result.unwrap(),
        }
    }};
}

fn write_of(call: &Call) -> Write {
    match *call {
        Call::Set(key, value) => set(key, value),
        Call::Delete(key) => Write::Delete { key: Key::user(key) },
        Call::Incr(key) => incr(key),
        Call::Cas(key, old, new) => {
            Write::Cas { key: Key::user(key), old: old.map(bytes), new: bytes(new), ttl: None }
        }
        Call::Take(key) => Write::Take { key: Key::user(key) },
        Call::Get(_) | Call::GetMany(_) | Call::List { .. } => unreachable!("a read"),
    }
}

struct Open {
    transaction: Transaction,
    calls: Vec<(Call, Seen)>,
    /// The database has changed since its first call.
    is_overlapped: bool,
}

impl Open {
    fn new(store: &Store) -> Self {
        Self { transaction: store.begin(), calls: Vec::new(), is_overlapped: false }
    }

    /// The map after this transaction has run alone on it, if that gives the same results.
    fn run_alone(&self, model: &Model) -> Result<Model, String> {
        let mut after = model.clone();
        match self.calls.iter().all(|(call, seen)| on_model(&mut after, call) == *seen) {
            true => Ok(after),
            false => Err(format!("on {model:?}, a transaction saw {:?}", self.calls)),
        }
    }
}

/// Gives the numbers of commits and conflicts, or the first thing that no serial order explains.
async fn run_history(stores: &[Store; 2], seed: u64) -> Result<[usize; 2], String> {
    for key in KEYS {
        stores[0].delete(key).await;
    }
    let mut chance = Rng::with_seed(seed);
    let mut model = Model::new();
    let mut open: Vec<Open> = (0..4).map(|n| Open::new(&stores[n % 2])).collect();
    let [mut commits, mut conflicts] = [0; 2];
    for _ in 0..STEPS {
        let before = model.clone();
        let (index, call) = (chance.usize(..open.len()), random_call(&mut chance));
        let (store, current) = (&stores[index % 2], &mut open[index]);
        match chance.u8(..10) {
            0 => assert_eq!(on_database!(store, &call), on_model(&mut model, &call), "{call:?}"),
            1..=6 => {
                let seen = on_database!(current.transaction, &call);
                current.calls.push((call, seen));
            }
            ending => {
                let is_rollback = ending == 7;
                let holds = match is_rollback {
                    true => current.transaction.validate().await.unwrap(),
                    false => current.transaction.commit().await.unwrap() == Commit::Done,
                };
                if holds {
                    let after = current.run_alone(&model)?;
                    if !is_rollback {
                        model = after;
                        commits += 1;
                    }
                } else {
                    assert!(current.is_overlapped, "a needless conflict: {:?}", current.calls);
                    conflicts += 1;
                }
                *current = Open::new(store);
            }
        }
        if model != before {
            for other in &mut open {
                other.is_overlapped |= !other.calls.is_empty();
            }
        }
    }
    assert_eq!(Model::from_iter(stores[1].rows("", None, None).await.unwrap()), model);
    Ok([commits, conflicts])
}

async fn every_history_is_serializable(database: &Database) {
    let stores = database.stores(Options::default()).await;
    for seed in 0..SEEDS {
        let counts =
            run_history(&stores, seed).await.unwrap_or_else(|it| panic!("seed {seed}: {it}"));
        assert!(counts.iter().all(|count| *count >= 10), "commits and conflicts: {counts:?}");
    }
}

async fn without_validation_some_history_is_not(database: &Database) {
    let options = Options { disabled: Some(Safeguard::Validation), ..Options::default() };
    assert!(run_history(&database.stores(options).await, 0).await.is_err());
}
