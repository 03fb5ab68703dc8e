//! The conversation: `Setup` is answered by `Ready` or `Refused`; after that, each `Run` gets any
//! number of `Call`s, one at a time, and exactly one `Done`.

use crate::{Call, Diagnostic, HeaderBlock};
use serde::{Deserialize, Serialize};

/// One attempt at a request. A replay gets a new id.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct RunId(pub u64);

/// An index into [`Setup::scripts`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct ScriptId(pub u32);

/// What a worker must know before it reads its first message. Passed as its arguments.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Launch {
    /// The supervisor's pid, so that a worker can tell that it was orphaned while starting.
    pub parent: u32,
    /// The most memory that all of the worker's runs may hold together.
    pub memory_budget: u64,
    pub require_seccomp: bool,
}

impl Launch {
    /// A process started with this `argv[0]` is a worker. Its socket is descriptor 0.
    pub const PROCESS_NAME: &str = "rex-worker";

    pub fn to_args(self) -> [String; 3] {
        [self.parent.to_string(), self.memory_budget.to_string(), self.require_seccomp.to_string()]
    }

    pub fn from_args(mut args: impl Iterator<Item = String>) -> Option<Self> {
        Some(Self {
            parent: args.next()?.parse().ok()?,
            memory_budget: args.next()?.parse().ok()?,
            require_seccomp: args.next()?.parse().ok()?,
        })
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Script {
    /// As errors show it: relative to the project, such as `routes/api/[id].rex`.
    pub path: String,
    pub source: String,
}

/// One generation of code, and all else that its runs share.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Setup {
    pub scripts: Vec<Script>,
    /// The `[config]` table.
    pub config_json: String,
    /// Names without the prefix, as the environment spells them: `API_KEY`.
    pub secrets: Vec<(String, String)>,
    /// Bytes, for each run.
    pub memory_limit: u64,
    /// A computing worker sends some frame at least this often.
    pub heartbeat_ms: u64,
    /// The scripts are a project's tests, and see `request`, `assert` and `assert-equal`.
    pub testing: bool,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub enum ToWorker<'a> {
    Setup {
        /// Compile every script before `Ready`. Otherwise each is compiled at its first use.
        prove: bool,
        /// An encoded [`Setup`].
        #[serde(with = "serde_bytes")]
        setup: &'a [u8],
    },
    Run {
        id: RunId,
        /// It may have crashed a worker before: send and flush `Entering` before each of its
        /// steps, and `Left` after.
        suspect: bool,
        /// It was shed before, and the pool has kept room for it: never shed it again.
        reserved: bool,
        /// An encoded [`Request`](crate::Request).
        #[serde(with = "serde_bytes")]
        request: &'a [u8],
    },
    /// Answers the run's call.
    Resume {
        id: RunId,
        /// The run's new clock. `None` after a call that doesn't wait.
        now_ms: Option<u64>,
        /// An encoded [`Answer`](crate::Answer).
        #[serde(with = "serde_bytes")]
        answer: &'a [u8],
    },
    /// Ends the run with [`Outcome::Cancelled`]. Like `Resume`, ignored if the run is over.
    Cancel { id: RunId },
    /// Asks for a `Heartbeat`.
    Ping,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub enum FromWorker {
    Ready(SandboxLayers),
    Refused(Vec<Diagnostic>),
    /// The sandbox could not be built. Sent in place of reading `Setup`.
    Unconfined(String),
    Call {
        id: RunId,
        script: ScriptId,
        call: Call,
    },
    Done {
        id: RunId,
        gas: u64,
        outcome: Outcome,
    },
    Heartbeat,
    Entering(RunId),
    Left,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct SandboxLayers {
    pub seccomp: bool,
    pub landlock: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Head {
    pub status: u16,
    pub headers: HeaderBlock,
}

impl Head {
    pub fn is_valid(&self) -> bool {
        (200..=599).contains(&self.status) && self.headers.is_valid()
    }
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub enum Outcome {
    /// The answer, with its `content-type` among the headers.
    Reply {
        head: Head,
        #[serde(with = "serde_bytes")]
        body: Vec<u8>,
    },
    /// A chain of [`Purpose::Middleware`](crate::Purpose) let the request through.
    Passed(Head),
    /// The chain ended after it had sent its answer by [`Call::Write`].
    Streamed,
    Rewrite {
        headers: HeaderBlock,
        url: String,
    },
    Proxy {
        headers: HeaderBlock,
        url: String,
    },
    Subscribe {
        head: Head,
        channel: String,
    },
    Failed {
        kind: FailureKind,
        cause: Diagnostic,
    },
    /// `computing` has the run's place if it was using up time slices, rather than waiting.
    Cancelled {
        computing: Option<Diagnostic>,
    },
    /// The worker's runs outgrew its memory budget, and it dropped this one to be replayed.
    Shed,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum FailureKind {
    Script,
    Gas,
    Memory,
    Panic,
}
