//! The conversation: `Setup` is answered by `Ready` or `Refused`; after that, each `Run` gets any
//! number of `Call`s, one at a time, and exactly one `Done`.

use crate::answer::RunUpdate;
use crate::body::BodyNeed;
use crate::call::Call;
use crate::check::{CheckInput, FromChecker};
use crate::diagnostic::{Diagnostic, Place};
use crate::headers::{Head, HeaderBlock};
use crate::ids::{RunId, ScriptId};
use crate::script::Script;
use crate::socket::SocketUpgrade;
use serde::{Deserialize, Serialize};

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

/// One generation of code, and all else that its runs share.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Setup {
    pub scripts: Vec<Script>,
    /// The scripts of `_lib`, each under its dotted name without `lib.`, such as `text.slug`.
    pub library: Vec<(String, ScriptId)>,
    /// The `[config]` table.
    pub config_json: String,
    /// Names without the prefix, as the environment spells them: `API_KEY`.
    pub secrets: Vec<(String, String)>,
    /// Bytes, for each run.
    pub memory_limit: u64,
    /// The most that a request may have in place of that.
    pub route_memory_limit: u64,
    /// A computing worker sends some frame at least this often.
    pub heartbeat_ms: u64,
    /// The scripts are a project's tests, and see `request`, `assert` and `assert-equal`.
    pub testing: bool,
    /// A run may ask for keys before its script does, to save trips.
    pub reads_ahead: bool,
}

impl Setup {
    pub fn largest_memory_limit(&self) -> u64 {
        self.memory_limit.max(self.route_memory_limit)
    }

    /// For an error that shows only after the run has gone on past its call.
    pub fn diagnostic(&self, place: Place, message: String) -> Diagnostic {
        match self.scripts.get(place.script.0 as usize) {
            Some(Script { path, source }) => Diagnostic::at(path, source, place, message),
            None => Diagnostic::at("?", "", place, message),
        }
    }
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub enum ToWorker<'a> {
    /// Sent in place of `Setup`. The worker checks the project, and exits.
    Check(Box<CheckInput>),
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
        /// An encoded [`Start`](crate::Start).
        #[serde(with = "serde_bytes")]
        start: &'a [u8],
    },
    /// Answers the run's call.
    Resume {
        id: RunId,
        update: RunUpdate,
        /// An encoded [`Answer`](crate::Answer).
        #[serde(with = "serde_bytes")]
        answer: &'a [u8],
    },
    /// Ends the run with [`Outcome::Cancelled`]. Like `Resume`, ignored if the run is over.
    Cancel { id: RunId },
    /// Asks for a `Heartbeat`.
    Ping,
    /// The server has no other work, so the worker may spin for a moment before it sleeps.
    MaySpin,
    /// Asks for the frame that the run has offered. Ignored if the run is over.
    Accept { id: RunId },
    /// Gives back this much of [`CREDIT_BYTES`](crate::CREDIT_BYTES).
    Credit { bytes: usize },
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub enum FromWorker {
    Ready(SandboxLayers),
    Refused(Vec<Diagnostic>),
    Check(FromChecker),
    /// The sandbox could not be built. Sent in place of reading `Setup`.
    Unconfined(String),
    Call {
        id: RunId,
        place: Place,
        call: Call,
        /// The run has read a file by now, from the worker's cache or not.
        read_files: bool,
    },
    /// A call whose answer the run has taken to be `True`. See [`Call::assumed_bytes`].
    Assumed {
        id: RunId,
        place: Place,
        call: Call,
    },
    /// The headers that the answer is to keep if the run fails from here on, whatever the cause.
    /// Sent only when they have changed, and not before a successful `Done`.
    FailureHeaders {
        id: RunId,
        headers: HeaderBlock,
    },
    Done {
        id: RunId,
        gas: u64,
        outcome: Outcome,
    },
    Heartbeat,
    Entering(RunId),
    Left,
    /// The run's next `Call`, or its `Done`, is a large frame, and waits for [`ToWorker::Accept`].
    Offer {
        id: RunId,
        bytes: usize,
        is_outcome: bool,
    },
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct SandboxLayers {
    pub seccomp: bool,
    pub landlock: bool,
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
    Streamed {
        status: u16,
    },
    /// A chain whose input is no request came to its end.
    Finished {
        /// The reply as text, if the input is a socket's event and the reply isn't `none`.
        reply: Option<String>,
        /// The socket's state as JSON, if it may have changed.
        state: Option<String>,
    },
    Rewrite {
        headers: HeaderBlock,
        url: String,
    },
    /// The chain is to be replayed with more of its request's body.
    NeedsBody(Box<BodyNeed>),
    Proxy(Box<Proxy>),
    WebSocket(Box<SocketUpgrade>),
    Subscribe {
        head: Head,
        channel: String,
    },
    /// `res.blob`. A key of `None` finds nothing.
    Blob {
        head: Head,
        key: Option<String>,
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

/// What a route asked for with `res.proxy`.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Proxy {
    /// What scripts have set on the answer.
    pub headers: HeaderBlock,
    pub url: String,
    /// These replace the request's own headers of the same names.
    pub request_headers: HeaderBlock,
    /// Names, in lower case, of request headers that the upstream must not get.
    pub removed_headers: Vec<String>,
    /// The longest silence of the upstream. `None` leaves that to the settings.
    pub timeout_ms: Option<u64>,
}

impl Outcome {
    /// Whether every status and header in it may be sent. A script may have taken over its worker.
    pub fn is_valid(&self) -> bool {
        match self {
            Self::Reply { head, .. } | Self::Passed(head) | Self::Subscribe { head, .. } => {
                head.is_valid()
            }
            Self::Blob { head, .. } => head.is_valid(),
            Self::WebSocket(upgrade) => upgrade.head.is_valid(),
            Self::Rewrite { headers, .. } => headers.is_valid(),
            Self::NeedsBody(need) => need.headers.is_valid(),
            Self::Proxy(proxy) => proxy.headers.is_valid() && proxy.request_headers.is_valid(),
            Self::Streamed { .. }
            | Self::Finished { .. }
            | Self::Failed { .. }
            | Self::Cancelled { .. }
            | Self::Shed => true,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum FailureKind {
    Script,
    /// `jobs.fail`.
    GaveUp,
    Gas,
    Memory,
    Panic,
}
