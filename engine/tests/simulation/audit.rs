//! Checks each commit as the database applies it, and each answer as its client gets it.

use crate::model::Model;
use crate::program::{End, Kind, Program, Step};
use rex_store::simulated::Commit;
use rex_system::clock;
use serde::Deserialize;
use serde_json::{Value, json};
use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

/// After a try that took this long, an implicit transaction checks only the keys that it writes.
const LONG_TRY: Duration = Duration::from_secs(1);
const LEASE_ROW: &str = "job-running:";

#[derive(Default)]
pub(crate) struct Audit {
    /// What the programs' shared keys have held, commit by commit.
    history: Vec<Model>,
    programs: BTreeMap<u32, Progress>,
    /// By their ids.
    jobs: BTreeMap<String, Job>,
    /// For each job that runs, its supervisor, and since when.
    leases: BTreeMap<String, (usize, Instant)>,
    system_keys: BTreeSet<String>,
    /// Every other key that scripts have written.
    counters: BTreeMap<String, usize>,
    /// The data of every event, in the order of the commits.
    published: Vec<String>,
}

struct Progress {
    program: Program,
    /// How often each of its transactions has committed, and sent its chunk.
    commits: Vec<usize>,
    chunks: Vec<usize>,
    /// When it began, or last committed.
    since: Instant,
    /// The length of the history when it began.
    first_state: usize,
}

struct Job {
    program: u32,
    signals: Vec<String>,
    is_cancelled: bool,
}

/// The value of a mark.
#[derive(Deserialize)]
struct Mark {
    seen: Vec<Value>,
    job: Option<String>,
}

fn parse_tag(tag: &str) -> (u32, usize) {
    let (program, index) = tag.split_once(':').unwrap();
    (program.parse().unwrap(), index.parse().unwrap())
}

impl Audit {
    pub(crate) fn on_begin(&mut self, program: &Program) {
        let none = vec![0; program.transactions.len()];
        let progress = Progress {
            program: program.clone(),
            commits: none.clone(),
            chunks: none,
            since: clock::now(),
            first_state: self.history.len(),
        };
        assert!(self.programs.insert(program.id, progress).is_none(), "a job was enqueued twice");
    }

    pub(crate) fn on_commit(&mut self, supervisor: usize, commit: &Commit) {
        let before = self.history.last().cloned().unwrap_or_default();
        let (mut stored, mut serial) = (before.clone(), before);
        let mut events = Vec::new();
        for (key, value) in &commit.user_keys {
            let value = value.as_ref().map(|value| str::from_utf8(value).unwrap());
            if let Some(tag) = key.strip_prefix("mark:") {
                let mark: Mark = serde_json::from_str(value.unwrap()).unwrap();
                self.check_lease(mark.job.as_deref(), supervisor, commit);
                self.check_turn(tag);
                self.run_serially(tag, mark, commit, &mut serial, &mut events);
            } else if key.starts_with("tick") {
                self.counters.insert(key.clone(), value.unwrap().parse().unwrap());
                key.strip_prefix("ticket:")
                    .inspect(|tag| self.check_ticket(tag, self.counters[key]));
            } else {
                stored.put(key, value);
            }
        }
        if let Some(difference) = stored.difference(&serial) {
            panic!("not serializable: after a commit, {difference}");
        }
        let published: Vec<&str> = commit.events.iter().map(|(_, data)| data.as_str()).collect();
        assert_eq!(published, events, "events must go with their commit");
        self.published.extend(events);
        if !commit.user_keys.is_empty() {
            self.history.push(stored);
        }
        self.follow_system_keys(supervisor, commit);
    }

    fn check_lease(&self, job: Option<&str>, supervisor: usize, commit: &Commit) {
        let Some(job) = job else { return };
        let is_held = |&(holder, since): &_| holder == supervisor && since <= commit.sent;
        assert!(
            self.leases.get(job).is_some_and(is_held),
            "a write followed a lost lease, of {job}"
        );
    }

    fn check_ticket(&self, tag: &str, count: usize) {
        let (id, index) = parse_tag(tag);
        assert!(
            count <= self.programs[&id].program.times_begun(index),
            "a write happened twice: ticket {tag}"
        );
    }

    fn check_turn(&mut self, tag: &str) {
        let (id, index) = parse_tag(tag);
        let progress = self.programs.get_mut(&id).expect("a job ran without its enqueue's commit");
        let Progress { program, commits, .. } = progress;
        assert!(
            program.times_committed(index) > 0,
            "{tag} was committed, and should have been dropped"
        );
        commits[index] += 1;
        assert!(commits[index] <= program.times_committed(index), "a write happened twice: {tag}");
        let is_missing =
            |&earlier: &usize| commits[earlier] == 0 && program.times_committed(earlier) > 0;
        assert_eq!((0..index).find(is_missing), None, "a write was lost: {tag} came before it");
    }

    /// Takes the transaction's steps on the model, and compares what they read.
    fn run_serially(
        &mut self,
        tag: &str,
        mark: Mark,
        commit: &Commit,
        model: &mut Model,
        events: &mut Vec<String>,
    ) {
        let (id, index) = parse_tag(tag);
        let progress = self.programs.get_mut(&id).unwrap();
        let took_long =
            clock::since(std::mem::replace(&mut progress.since, clock::now())) > LONG_TRY;
        let program = progress.program.clone();
        let transaction = &program.transactions[index];
        let mut seen = mark.seen.into_iter();
        let mut next_seen = || seen.next().expect("a mark has all that was read");
        match index.checked_sub(1).map(|last| program.transactions[last].end) {
            Some(End::WaitForSignal) => {
                let signals = &self.jobs[mark.job.as_ref().unwrap()].signals;
                let due = signals.get(program.signals_before(index) - 1);
                assert_eq!(next_seen(), json!(due), "each signal must be taken once, in order");
            }
            Some(End::WaitInVain) => {
                assert_eq!(next_seen(), Value::Null, "no such signal was sent")
            }
            _ => {}
        }
        for step in &transaction.steps {
            match step {
                Step::Ticket => {
                    let drawn = self.counters.get(&format!("ticket:{tag}"));
                    assert_eq!(next_seen(), json!(drawn), "a ticket must be committed at once");
                }
                Step::Publish => events.push(tag.to_owned()),
                Step::Enqueue(job) => self.on_enqueue(next_seen().as_str().unwrap(), job, commit),
                Step::Signal(job) if next_seen() == true => {
                    self.jobs.get_mut(job).unwrap().signals.push(tag.to_owned());
                }
                Step::Cancel(job) if next_seen() == true => {
                    self.jobs.get_mut(job).unwrap().is_cancelled = true;
                }
                _ => {}
            }
            let Some((key, due)) = model.take_step(step, tag) else { continue };
            let read = next_seen();
            let is_written = commit.user_keys.iter().any(|(written, _)| written == key);
            if took_long && !transaction.is_explicit && !is_written {
                // It may have found nothing to take, where there is something by now.
                if matches!(step, Step::Take(_)) {
                    model.put(key, due.as_str());
                }
                continue;
            }
            assert_eq!(read, due, "not serializable: what {tag} read of {key}");
        }
    }

    fn on_enqueue(&mut self, id: &str, program: &Program, commit: &Commit) {
        let is_stored = commit.system_keys.iter().any(|(key, _)| *key == format!("job:{id}"));
        assert!(is_stored, "a job must go with its commit");
        self.on_begin(program);
        let job = Job { program: program.id, signals: Vec::new(), is_cancelled: false };
        self.jobs.insert(id.to_owned(), job);
    }

    fn follow_system_keys(&mut self, supervisor: usize, commit: &Commit) {
        for (key, value) in &commit.system_keys {
            let job = key.strip_prefix(LEASE_ROW);
            if value.is_none() {
                self.system_keys.remove(key);
                job.and_then(|job| self.leases.remove(job));
                continue;
            }
            self.system_keys.insert(key.clone());
            // A renewal writes the lease's row alone.
            if let Some(job) = job
                && commit.system_keys.iter().any(|(key, _)| *key == format!("job:{job}"))
            {
                self.leases.entry(job.to_owned()).or_insert((supervisor, clock::now()));
            }
        }
    }

    pub(crate) fn on_chunk(&mut self, tag: &str) {
        let (id, index) = parse_tag(tag);
        let progress = self.programs.get_mut(&id).unwrap();
        assert_eq!(progress.commits[index], 1, "an outside effect came before its commit: {tag}");
        progress.chunks[index] += 1;
        assert_eq!(progress.chunks[index], 1, "an outside effect happened twice: {tag}");
    }

    /// The program has run to its end, and `body` is its answer.
    pub(crate) fn on_end(&self, id: u32, body: &[u8]) {
        let Progress { program, commits, chunks, first_state, .. } = &self.programs[&id];
        for (index, transaction) in program.transactions.iter().enumerate() {
            let tag = program.tag(index);
            assert_eq!(commits[index], program.times_committed(index), "a write was lost: {tag}");
            assert_eq!(
                chunks[index],
                usize::from(transaction.end == End::Stream),
                "the chunks of {tag}"
            );
        }
        if program.kind == Kind::Report {
            let seen: Value = serde_json::from_slice(body).unwrap();
            let agrees_with = |mut model: Model| {
                let steps = program.transactions[0].steps.iter();
                seen == steps
                    .filter_map(|step| Some(model.take_step(step, "")?.1))
                    .collect::<Value>()
            };
            let states = std::iter::once(Model::default()).chain(self.history.iter().cloned());
            assert!(
                states.skip(*first_state).any(agrees_with),
                "not serializable: {id} read {seen}"
            );
        }
    }

    pub(crate) fn on_refusal(&self, id: u32) {
        let has_ticket = self.counters.contains_key(&format!("ticket:{id}:0"));
        let has_committed = self.programs[&id].commits.iter().any(|&count| count > 0);
        assert!(!has_ticket && !has_committed, "{id} was refused after it had begun");
    }

    /// Each job that has yet to end, and whether it needs another signal to do so.
    pub(crate) fn unfinished_jobs(&self) -> Vec<(String, bool)> {
        let stored =
            self.jobs.iter().filter(|(id, _)| self.system_keys.contains(&format!("job:{id}")));
        let needs_signal = |job: &Job| {
            let program = &self.programs[&job.program].program;
            job.signals.len() < program.signals_before(program.transactions.len())
        };
        stored.map(|(id, job)| (id.clone(), needs_signal(job))).collect()
    }

    pub(crate) fn check_ended_jobs(&self) {
        for job in self.jobs.values().filter(|job| !job.is_cancelled) {
            self.on_end(job.program, b"");
        }
    }

    pub(crate) fn leases_of(&self, supervisor: usize) -> usize {
        self.leases.values().filter(|(holder, _)| *holder == supervisor).count()
    }

    /// The rows that the queue keeps for one job or another.
    pub(crate) fn rows_of_jobs(&self) -> Vec<String> {
        let is_of_a_job = |key: &&String| {
            key.starts_with("job-code") || self.jobs.keys().any(|id| key.contains(id))
        };
        self.system_keys.iter().filter(is_of_a_job).cloned().collect()
    }

    pub(crate) fn published(&self) -> &[String] {
        &self.published
    }

    pub(crate) fn counter(&self, key: &str) -> usize {
        self.counters.get(key).copied().unwrap_or(0)
    }
}
