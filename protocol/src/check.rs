//! The conversation with a worker that checks a project. The serving process never parses Rex.
//!
//! `ToWorker::Check` is answered by any number of [`Lookup`]s, each of which waits for a frame that
//! holds a [`Found`], and then by one [`Checked`].

use crate::diagnostic::Diagnostic;
use crate::ids::ScriptId;
use crate::proxy_plan::ProxyPlan;
use crate::script::Script;
use serde::{Deserialize, Serialize};

/// A project as the checker sees it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct CheckInput {
    /// What the paths of `scripts` start with, such as `routes/`.
    pub routes_dir: String,
    pub scripts: Vec<Script>,
    /// Each route's middleware and handler.
    pub chains: Vec<Vec<ScriptId>>,
    /// The project's `.rexd` files.
    pub declarations: Vec<Script>,
    /// The `[config]` table.
    pub config_json: String,
}

#[derive(Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum FromChecker {
    Lookup(Lookup),
    Done(Checked),
}

/// A question about what a script spells out. The worker has no files, routes or database.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Lookup {
    /// Whether `fs.*` finds it.
    File(String),
    /// What `fs.read` gives.
    Text(String),
    /// Whether a URL's path leads to a script or a file, for any method.
    Route(String),
    /// What each would give, once the migrations have run.
    Sql(Vec<rex_sql::Statement>),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Found {
    No,
    Yes,
    Text(String),
    Descriptions(Vec<rex_sql::Description>),
}

impl Lookup {
    /// A larger file is not checked as a template.
    pub const MAX_TEXT_BYTES: u64 = 4 << 20;
}

#[derive(Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Checked {
    /// With any, the project must not load.
    pub errors: Vec<Diagnostic>,
    pub warnings: Vec<Diagnostic>,
    pub facts: Facts,
}

/// What the supervisor needs to know of each script of a generation.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Facts(Vec<ScriptFacts>);

/// What a script can do, itself or through the functions of `_lib` that it calls. A yes may be
/// needless, but a no is never wrong.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ScriptFacts {
    pub reads_body: bool,
    /// Whether it can call `jobs.wait`.
    pub can_wait: bool,
    /// Whether its own text calls `res.blob` or a function of `blobs`. Here a yes is never wrong.
    pub uses_blobs: bool,
    /// The names that its own text reads from `secrets`, as the environment spells them: `API_KEY`.
    pub secrets: Vec<String>,
    /// What it does if it runs alone, if that is only to proxy.
    pub proxy_plan: Option<Box<ProxyPlan>>,
}

impl Facts {
    pub fn first_to_use_blobs(&self) -> Option<ScriptId> {
        (0..).map(ScriptId).zip(&self.0).find(|(_, facts)| facts.uses_blobs).map(|(id, _)| id)
    }

    /// A script that nothing is known of may do anything.
    pub fn of(&self, script: ScriptId) -> &ScriptFacts {
        static UNKNOWN: ScriptFacts = ScriptFacts {
            reads_body: true,
            can_wait: true,
            uses_blobs: false,
            secrets: Vec::new(),
            proxy_plan: None,
        };
        self.0.get(script.0 as usize).unwrap_or(&UNKNOWN)
    }
}

impl FromIterator<ScriptFacts> for Facts {
    /// In the order of the scripts' ids.
    fn from_iter<I: IntoIterator<Item = ScriptFacts>>(all: I) -> Self {
        Self(all.into_iter().collect())
    }
}

impl From<bool> for Found {
    fn from(exists: bool) -> Self {
        if exists { Self::Yes } else { Self::No }
    }
}
