//! Random work for requests and jobs: a few transactions in a row, with something between them.

use serde_json::{Value, json};

const COUNTERS: [&str; 3] = ["n:a", "n:b", "n:c"];
const LISTS: [&str; 2] = ["list:a", "list:b"];
const ROWS: [&str; 4] = ["row:a", "row:b", "row:c", "row:d"];
pub(crate) const ROW_PREFIX: &str = "row:";
pub(crate) const LARGE_KEY: &str = "large";
pub(crate) const LARGE_BYTES: usize = 1 << 16;

#[derive(Clone, Debug)]
pub(crate) enum Step {
    Get(&'static str),
    /// These three read a key, and write what follows from it.
    Bump(&'static str),
    Append(&'static str),
    Swap(&'static str),
    /// A `db.incr` whose result is dropped, and one whose result is used.
    Add(&'static str),
    Incr(&'static str),
    /// The `db.incr` that commits at once.
    Ticket,
    Set(&'static str),
    Delete(&'static str),
    Take(&'static str),
    List,
    Large,
    Compute,
    Publish,
    Enqueue(Program),
    /// These name a job by its id.
    Signal(String),
    Cancel(String),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum End {
    Commit,
    Rollback,
    /// Nothing ends it but the script's end, or the next transaction's `db.begin()`.
    Open,
    Sleep(u64),
    Stream,
    /// The script ends with a status of 409.
    Refuse,
    /// The script fails. A job commits in its second attempt.
    Fail,
    Checkpoint,
    WaitForSignal,
    WaitInVain,
}

impl End {
    fn is_checkpoint(self) -> bool {
        matches!(self, Self::Checkpoint | Self::WaitForSignal | Self::WaitInVain)
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Transaction {
    /// It starts with `db.begin()`.
    pub(crate) is_explicit: bool,
    pub(crate) steps: Vec<Step>,
    pub(crate) end: End,
}

impl Transaction {
    /// An implicit one, of one step.
    pub(crate) fn of(step: Step, end: End) -> Self {
        Self { is_explicit: false, steps: vec![step], end }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Kind {
    Request,
    /// A request that writes nothing, not even a mark, and answers with what it has read.
    Report,
    Job,
}

#[derive(Clone, Debug)]
pub(crate) struct Program {
    pub(crate) id: u32,
    pub(crate) kind: Kind,
    pub(crate) transactions: Vec<Transaction>,
}

fn any<T: Copy, const N: usize>(choices: [T; N]) -> T {
    choices[fastrand::usize(..N)]
}

impl Step {
    fn random() -> Self {
        match fastrand::u8(..20) {
            0..4 => Self::random_read(),
            4..7 => Self::Bump(any(COUNTERS)),
            7..9 => Self::Append(any(LISTS)),
            9 => Self::Swap(any(ROWS)),
            10..12 => Self::Add(any(COUNTERS)),
            12 => Self::Incr(any(COUNTERS)),
            13..15 => Self::Set(any(ROWS)),
            15 => Self::Delete(any(ROWS)),
            16 => Self::Take(any(ROWS)),
            17 if fastrand::bool() => Self::Large,
            18 => Self::Compute,
            _ => Self::Publish,
        }
    }

    fn random_read() -> Self {
        match fastrand::u8(..4) {
            0 => Self::List,
            1 => Self::Get(any(ROWS)),
            _ => Self::Get(any(COUNTERS)),
        }
    }

    /// `tag` is unique to its transaction.
    fn to_json(&self, tag: &str) -> Value {
        let step = |op: &str, key: &str| json!({"op": op, "key": key, "value": tag});
        match self {
            Self::Get(key) => step("get", key),
            Self::Bump(key) => step("bump", key),
            Self::Append(key) => step("append", key),
            Self::Swap(key) => step("swap", key),
            Self::Add(key) => step("add", key),
            Self::Incr(key) => step("incr", key),
            Self::Ticket => step("ticket", &format!("ticket:{tag}")),
            Self::Set(key) => step("set", key),
            Self::Delete(key) => step("delete", key),
            Self::Take(key) => step("take", key),
            Self::List => step("list", ROW_PREFIX),
            Self::Large => step("large", LARGE_KEY),
            Self::Compute => step("compute", ""),
            Self::Publish => step("publish", ""),
            Self::Enqueue(job) => json!({"op": "enqueue", "value": job.to_json()}),
            Self::Signal(job) => step("signal", job),
            Self::Cancel(job) => step("cancel", job),
        }
    }
}

impl Program {
    pub(crate) fn of(kind: Kind, transactions: Vec<Transaction>) -> Self {
        Self { id: fastrand::u32(..), kind, transactions }
    }

    pub(crate) fn request_of(step: Step) -> Self {
        let transaction = Transaction::of(step, End::Open);
        Self::of(Kind::Request, vec![transaction])
    }

    pub(crate) fn random_request() -> Self {
        if fastrand::u8(..8) == 0 {
            let steps =
                [Step::random_read(), Step::Compute, Step::random_read(), Step::random_read()];
            let reads = Transaction { is_explicit: true, steps: steps.into(), end: End::Open };
            return Self::of(Kind::Report, vec![reads]);
        }
        let mut program = Self::random(Kind::Request, fastrand::usize(1..=3));
        if fastrand::u8(..5) == 0 {
            let job = Self::random(Kind::Job, fastrand::usize(1..=5));
            program.transactions[0].steps.push(Step::Enqueue(job));
        }
        program
    }

    fn random(kind: Kind, count: usize) -> Self {
        let mut transactions: Vec<Transaction> = Vec::new();
        for index in 0..count {
            let has = |end| transactions.iter().any(|it| it.end == end);
            let follows_open = transactions.last().is_some_and(|it| it.end == End::Open);
            let is_explicit = follows_open || fastrand::u8(..3) == 0;
            let mut ends = vec![End::Commit, End::Rollback];
            let is_last = index + 1 == count;
            match kind {
                Kind::Job if !has(End::Fail) => ends.push(End::Fail),
                Kind::Request if is_last && !has(End::Stream) => {
                    ends.extend([End::Fail, End::Refuse])
                }
                _ => {}
            }
            if is_last || !is_explicit {
                ends.extend([End::Open; 2]);
            }
            if !is_explicit && kind == Kind::Job {
                let sleep = End::Sleep(any([20, 900, 12_000]));
                ends.extend([sleep, sleep, End::Checkpoint, End::WaitForSignal, End::WaitInVain]);
            } else if !is_explicit {
                ends.extend([End::Sleep(fastrand::u64(1..100)), End::Stream]);
            }
            let ticket = (!is_explicit && fastrand::u8(..4) == 0).then_some(Step::Ticket);
            let steps = ticket.into_iter().chain((0..fastrand::u8(1..=3)).map(|_| Step::random()));
            let end = ends[fastrand::usize(..ends.len())];
            transactions.push(Transaction { is_explicit, steps: steps.collect(), end });
        }
        Self::of(kind, transactions)
    }

    /// Names one of its transactions, in keys and in values.
    pub(crate) fn tag(&self, index: usize) -> String {
        format!("{}:{index}", self.id)
    }

    /// How often a transaction is begun, apart from the tries that conflict. After a failure, a job
    /// goes back to its last checkpoint.
    pub(crate) fn times_begun(&self, index: usize) -> usize {
        let mut ends = self.transactions[index..].iter().map(|it| it.end);
        let next = ends.find(|&end| end == End::Fail || end.is_checkpoint());
        1 + usize::from(self.kind == Kind::Job && next == Some(End::Fail))
    }

    /// How often a transaction commits, if the program runs to its end.
    pub(crate) fn times_committed(&self, index: usize) -> usize {
        let Transaction { is_explicit, end, .. } = self.transactions[index];
        match end {
            _ if self.kind == Kind::Report => 0,
            End::Rollback => 0,
            End::Refuse if is_explicit => 0,
            End::Fail => self.times_begun(index) - 1,
            _ => self.times_begun(index),
        }
    }

    /// How many signals it has taken when a transaction begins.
    pub(crate) fn signals_before(&self, index: usize) -> usize {
        self.transactions[..index].iter().filter(|it| it.end == End::WaitForSignal).count()
    }

    pub(crate) fn to_json(&self) -> Value {
        let mut steps = Vec::new();
        let op = |op: &str| json!({"op": op});
        for (index, transaction) in self.transactions.iter().enumerate() {
            let tag = self.tag(index);
            steps.extend(transaction.is_explicit.then(|| op("begin")));
            steps.extend(transaction.steps.iter().map(|step| step.to_json(&tag)));
            if self.kind == Kind::Request {
                steps.push(json!({"op": "log", "value": format!("said {tag}.")}));
            }
            if self.kind != Kind::Report {
                steps.push(json!({"op": "mark", "key": format!("mark:{tag}")}));
            }
            match transaction.end {
                End::Commit => steps.push(op("commit")),
                End::Rollback => steps.push(op("rollback")),
                End::Open => {}
                End::Sleep(ms) => steps.push(json!({"op": "sleep", "value": ms})),
                End::Stream => steps.push(json!({"op": "stream", "value": tag})),
                End::Refuse => steps.push(op("refuse")),
                End::Fail => steps.extend([op("fail"), op("commit")]),
                End::Checkpoint => steps.push(op("checkpoint")),
                End::WaitForSignal => steps.push(op("wait")),
                End::WaitInVain => steps.push(op("wait-in-vain")),
            }
        }
        if self.kind == Kind::Report {
            json!({"steps": steps, "answers": 1})
        } else {
            json!({"steps": steps})
        }
    }
}
