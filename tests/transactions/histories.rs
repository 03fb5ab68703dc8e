//! Seeded requests from many clients at once, whose results some serial order must explain.
//!
//! Each key holds the ids of the transactions that have appended to it, so its last value shows the
//! order of its writes, and each read shows which of them it came between. That orders transactions
//! in pairs. They are serializable if those pairs make no cycle.

use crate::harness::*;
use fastrand::Rng;
use std::collections::{BTreeMap, BTreeSet};

const KEYS: [&str; 4] = ["k:a", "k:b", "k:c", "k:d"];
const CLIENTS: usize = 8;
const REQUESTS: usize = 25;

const SCRIPT: &str = r#"
seen = []
for step in json.parse(body) do
  when step.get do seen.push([{key: step.get, value: lib.get(step.get)}]) end
  when step.list do seen.push(lib.list()) end
  when step.append do
    old = lib.get(step.append)
    lib.set(step.append, `${old}${step.id} `)
    seen.push([{key: step.append, value: old}])
  end
  when step.add do db.incr("total", step.add) end
  when step.count do seen.push([{key: "ids", value: `${db.incr("ids")}`}]) end
  when step.begin do db.begin() end
  when step.commit do db.commit() end
  when step.rollback do db.rollback() end
  when step.outside do kv.incr("outside") end
  when step.status do status = step.status end
  when step.fail do absent.key = 1 end
end
seen
"#;

/// Where the script's keys are kept.
type Keeper = &'static [(&'static str, &'static str)];

const IN_KEYS: Keeper = &[
    ("routes/_lib/get.rex", "extern key: string\ndb.get(key) or ''"),
    ("routes/_lib/set.rex", "extern key: string\nextern value: string\ndb.set(key, value)"),
    ("routes/_lib/list.rex", "db.list('k:')"),
];

/// The last two are rows.
const HALF_IN_ROWS: Keeper = &[
    ("migrations/1.sql", "create table cells (key text primary key, value text not null)"),
    (
        "routes/_lib/get.rex",
        "extern key: string
         (when key >= 'k:c' and key < 'l' do sql`select value from cells where key = ${key}`.0.value
          else db.get(key) end) or ''",
    ),
    (
        "routes/_lib/set.rex",
        "extern key: string
         extern value: string
         when key < 'k:c' do return db.set(key, value) end
         sql`insert into cells values (${key}, ${value}) on conflict (key) do update set value = excluded.value`
         true",
    ),
    ("routes/_lib/list.rex", "[...db.list('k:'), ...sql`select * from cells order by key`]"),
];

/// One transaction of a request.
#[derive(Default)]
struct Transaction {
    id: usize,
    is_explicit: bool,
    commits: bool,
    /// Its steps that give the script something to see.
    looks: Vec<Value>,
    appends: BTreeSet<&'static str>,
    added: i64,
    /// Each key that it read, with the ids that were in it.
    reads: Vec<(String, Vec<usize>)>,
    counts: Vec<String>,
    outside_effects: u64,
}

fn ids(value: &str) -> Vec<usize> {
    value.split_whitespace().map(|id| id.parse().unwrap()).collect()
}

impl Transaction {
    /// Adds its steps to those of its request.
    fn random(id: usize, is_last: bool, chance: &mut Rng, steps: &mut Vec<Value>) -> Self {
        let mut it = Self { id, is_explicit: chance.u8(..3) == 0, ..Self::default() };
        steps.extend(it.is_explicit.then(|| json!({"begin": true})));
        for _ in 0..chance.u8(1..5) {
            let key = chance.choice(KEYS).unwrap();
            let step = match chance.u8(..8) {
                0..3 if it.appends.insert(key) => json!({"append": key, "id": id}),
                0..5 => json!({"get": key}),
                5 => json!({"list": true}),
                6 => json!({"count": true}),
                _ => json!({"add": chance.i64(1..100)}),
            };
            it.added += step["add"].as_i64().unwrap_or(0);
            it.looks.extend(step["add"].is_null().then(|| step.clone()));
            steps.push(step);
        }
        let (ending, commits) = match chance.u8(..8) {
            0 => (json!({"rollback": true}), false),
            1 if is_last => (json!({"fail": true}), false),
            2 if is_last => (json!({"status": 409}), !it.is_explicit),
            3..6 if !it.is_explicit => (json!({"outside": true}), true),
            _ if is_last => (json!({}), true),
            _ => (json!({"commit": true}), true),
        };
        it.commits = commits;
        it.outside_effects = u64::from(!ending["outside"].is_null());
        steps.push(ending);
        it
    }

    fn take_results(&mut self, seen: &mut impl Iterator<Item = Value>) {
        for (step, rows) in self.looks.iter().zip(seen) {
            let value_of = |key: &str| {
                let row = rows.as_array().unwrap().iter().find(|row| row["key"] == key);
                row.map(|row| row["value"].as_str().unwrap().to_owned())
            };
            self.counts.extend(value_of("ids"));
            for key in KEYS {
                let value = value_of(key).or_else(|| step["list"].as_bool().map(|_| String::new()));
                let others = |value: String| ids(&value).into_iter().filter(|id| *id != self.id);
                self.reads.extend(value.map(|value| (key.to_owned(), others(value).collect())));
            }
        }
    }

    /// An implicit transaction that writes nothing is not checked.
    fn is_serializable(&self) -> bool {
        self.commits && (self.is_explicit || !self.appends.is_empty() || self.added > 0)
    }
}

fn run_client(server: &Server, seed: u64, client: usize) -> Vec<Transaction> {
    let mut chance = Rng::with_seed(seed * 100 + client as u64);
    let mut history = Vec::new();
    for _ in 0..REQUESTS {
        let (first, count, mut steps) = (history.len(), chance.usize(1..4), Vec::new());
        for index in 0..count {
            let id = history.len() * CLIENTS + client;
            history.push(Transaction::random(id, index + 1 == count, &mut chance, &mut steps));
        }
        let response = server.post("/run", json!(steps).to_string());
        if steps.last().unwrap()["fail"] == true {
            response.expect(500);
            continue;
        }
        let Value::Array(seen) = response.json() else { panic!("{}", response.text()) };
        let mut seen = seen.into_iter();
        history[first..].iter_mut().for_each(|it| it.take_results(&mut seen));
    }
    history
}

/// Gives the first thing that no serial order explains.
fn audit(history: &[Transaction], servers: &[Server]) -> Result<(), String> {
    let check = |holds: bool, what: String| if holds { Ok(()) } else { Err(what) };
    let value = |key: &str| servers[0].get(&format!("/get?key={key}")).ok();
    let committed = || history.iter().filter(|it| it.commits);
    let mut before: BTreeSet<(usize, usize)> = BTreeSet::new();
    for key in KEYS {
        let order = ids(&value(key));
        let writers = committed().filter(|it| it.appends.contains(key)).map(|it| it.id);
        let (mut kept, mut wanted) = (order.clone(), writers.collect::<Vec<_>>());
        kept.sort_unstable();
        wanted.sort_unstable();
        check(kept == wanted, format!("{key} has {kept:?}, and should have {wanted:?}"))?;
        before.extend(order.windows(2).map(|pair| (pair[0], pair[1])));
        for reader in history {
            for (_, read) in reader.reads.iter().filter(|(own, _)| own == key) {
                // An unchecked transaction may see later writes, but never one that is not made.
                check(order.starts_with(read), format!("{} read {read:?} of {key}", reader.id))?;
                if reader.is_serializable() {
                    before.extend(read.last().map(|writer| (*writer, reader.id)));
                    before.extend(order.get(read.len()).map(|writer| (reader.id, *writer)));
                }
            }
        }
    }
    before.retain(|(first, second)| first != second);
    while !before.is_empty() {
        let (pairs, later) = (before.len(), before.iter().map(|it| it.1).collect::<BTreeSet<_>>());
        before.retain(|(first, _)| later.contains(first));
        check(before.len() < pairs, format!("a cycle among {before:?}"))?;
    }

    let total: i64 = committed().map(|it| it.added).sum();
    check(value("total") == total.to_string(), format!("the total is not {total}"))?;
    let mut takers = BTreeMap::new();
    for (count, id) in committed().flat_map(|it| it.counts.iter().map(|count| (count, it.id))) {
        check(takers.insert(count, id).is_none(), format!("the count {count} was given twice"))?;
    }
    let made: u64 = servers.iter().map(|it| it.get("/outside").json().as_u64().unwrap()).sum();
    let wanted: u64 = history.iter().map(|it| it.outside_effects).sum();
    check(made == wanted, format!("{made} outside effects were made, of {wanted}"))
}

/// `db` must be empty.
fn run_history(
    db: &str,
    keeper: Keeper,
    supervisors: usize,
    seed: u64,
    fault: Option<&str>,
) -> Result<(), String> {
    let project = Project::patient(
        "",
        &[
            ("routes/run.rex", SCRIPT),
            ("routes/get.rex", "lib.get(query.key)"),
            ("routes/outside.rex", "number.parse(kv.get('outside') or '0')"),
        ],
    );
    keeper.iter().for_each(|(path, text)| project.write(path, text));
    let start = |_| {
        let launch = project.launch().flag("--db", db);
        fault.into_iter().fold(launch, |it, fault| it.env(fault, "1")).start()
    };
    let servers: Vec<Server> = (0..supervisors).map(start).collect();
    let history: Vec<Transaction> = std::thread::scope(|scope| {
        let start_client = |client: usize| {
            let server = &servers[client % supervisors];
            scope.spawn(move || run_client(server, seed, client))
        };
        let clients: Vec<_> = (0..CLIENTS).map(start_client).collect();
        clients.into_iter().flat_map(|client| client.join().unwrap()).collect()
    });
    audit(&history, &servers)
}

#[test]
fn every_history_is_serializable_in_memory() {
    for seed in 0..2 {
        assert_eq!(run_history("memory", IN_KEYS, 1, seed, None), Ok(()), "seed {seed}");
    }
}

#[test]
fn every_history_is_serializable_on_two_supervisors_and_sqlite() {
    for seed in 2..4 {
        assert_eq!(run_history("data.db", IN_KEYS, 2, seed, None), Ok(()), "seed {seed}");
    }
}

#[test]
fn every_history_is_serializable_on_two_supervisors_and_redis() {
    for seed in 4..6 {
        assert_eq!(
            run_history(&Redis::start().url(), IN_KEYS, 2, seed, None),
            Ok(()),
            "seed {seed}"
        );
    }
}

#[test]
fn every_history_of_keys_and_rows_is_serializable() {
    assert_eq!(run_history("memory", HALF_IN_ROWS, 1, 6, None), Ok(()));
    assert_eq!(run_history("data.db", HALF_IN_ROWS, 2, 7, None), Ok(()));
}

#[test]
fn every_history_is_serializable_on_two_supervisors_and_postgres() {
    for (keeper, seed) in [(IN_KEYS, 8), (HALF_IN_ROWS, 9)] {
        assert_eq!(
            run_history(&Postgres::start().url(), keeper, 2, seed, None),
            Ok(()),
            "seed {seed}"
        );
    }
}

#[test]
fn without_any_one_mechanism_some_history_is_not() {
    for fault in ["REX_FAULT_NO_IMPLICIT", "REX_FAULT_NO_RETRY"] {
        let fails = |seed| run_history("data.db", IN_KEYS, 1, seed, Some(fault)).is_err();
        assert!((0..20).any(fails), "{fault}");
    }
}
