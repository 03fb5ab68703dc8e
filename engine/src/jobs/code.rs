//! The code that a job began with: a release's job scripts, its `_lib` and its `[config]`. A job
//! falls back on that if a deploy has changed the calls that it makes.

use crate::pool::Generation;
use crate::queue::Code;
use crate::release::Release;
use parking_lot::Mutex;
use rex_protocol::{Script, ScriptId, Setup};
use rex_store::{Store, StoreError};
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Weak};

/// Stored as JSON. A later version may add fields, and must give each a default.
#[derive(Serialize, Deserialize)]
struct CodeText {
    jobs: BTreeMap<String, ScriptText>,
    library: BTreeMap<String, ScriptText>,
    /// JSON.
    config: String,
}

#[derive(Serialize, Deserialize)]
struct ScriptText {
    path: String,
    source: String,
}

/// Stored code that is ready to run. The pool starts a worker for its generation when one is needed.
pub(super) struct OlderCode {
    generation: Arc<Generation>,
    jobs: BTreeMap<String, ScriptId>,
}

impl OlderCode {
    /// The secrets and limits are those of `present`.
    fn new(text: CodeText, present: &Generation) -> Self {
        let mut scripts = Vec::new();
        let mut add = |(name, ScriptText { path, source })| {
            scripts.push(Script { path, source });
            (name, ScriptId(scripts.len() as u32 - 1))
        };
        let jobs = text.jobs.into_iter().map(&mut add).collect();
        let library = text.library.into_iter().map(&mut add).collect();
        let setup = Setup { scripts, library, config_json: text.config, ..present.setup.clone() };
        Self { generation: Arc::new(Generation { number: 0, limits: present.limits, setup }), jobs }
    }

    pub(super) fn script(&self, job: &str) -> Option<(&Arc<Generation>, ScriptId)> {
        Some((&self.generation, *self.jobs.get(job)?))
    }
}

/// Saves jobs from encoding or loading the same code, each for itself.
#[derive(Default)]
pub(super) struct Codes {
    /// With the number of its generation.
    present: Mutex<Option<(u64, Arc<Code>)>>,
    /// What running jobs use, by its hash and the generation whose secrets it has.
    older: Mutex<HashMap<(String, u64), Weak<OlderCode>>>,
}

impl Codes {
    pub(super) fn of(&self, release: &Release) -> Arc<Code> {
        let number = release.generation.number;
        let mut present = self.present.lock();
        present.take_if(|(known, _)| *known != number);
        present.get_or_insert_with(|| (number, Arc::new(encode(release)))).1.clone()
    }

    /// `None` if the database has lost it.
    pub(super) async fn load(
        &self,
        store: &Store,
        hash: &str,
        present: &Generation,
    ) -> Result<Option<Arc<OlderCode>>, StoreError> {
        let key = (hash.to_owned(), present.number);
        let known = self.older.lock().get(&key).and_then(Weak::upgrade);
        if known.is_some() {
            return Ok(known);
        }
        let text = Code::read(store, hash).await?;
        let Some(text) = text.and_then(|text| serde_json::from_slice(&text).ok()) else {
            return Ok(None);
        };
        let mut older = self.older.lock();
        older.retain(|_, code| code.strong_count() > 0);
        // Another job may have loaded it meanwhile, and the two should share a worker.
        let code = older.get(&key).and_then(Weak::upgrade);
        let code = code.unwrap_or_else(|| Arc::new(OlderCode::new(text, present)));
        older.insert(key, Arc::downgrade(&code));
        Ok(Some(code))
    }
}

fn encode(release: &Release) -> Code {
    let setup = &release.generation.setup;
    let text_of = |name: &str, script: ScriptId| {
        let Script { path, source } = setup.scripts.get(script.0 as usize)?.clone();
        Some((name.to_owned(), ScriptText { path, source }))
    };
    let routes = &release.routes;
    let text = CodeText {
        jobs: routes.job_names().filter_map(|name| text_of(name, routes.job(name)?)).collect(),
        library: setup.library.iter().filter_map(|(name, id)| text_of(name, *id)).collect(),
        config: setup.config_json.clone(),
    };
    Code::new(serde_json::to_vec(&text).expect("plain data always encodes").into())
}
