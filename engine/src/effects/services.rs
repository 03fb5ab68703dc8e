//! What a site's invocations share: its database, cache, subscribers, outbound client and files.

use super::blobs::Blobs;
use super::database::outage;
use super::events::Hub;
use super::fetch::Fetcher;
use super::files::FileSnapshots;
use super::kv::Kv;
use super::passwords::Passwords;
use crate::budget::Share;
use crate::failure::Failure;
use crate::programs::Programs;
use crate::queue::JobKind;
use rex_project::Project;
use rex_store::Store;
use std::collections::HashMap;
use std::sync::Arc;

/// Each release has its own. What holds state passes from one release to the next.
pub struct Services {
    pub store: Store,
    pub blobs: Arc<Blobs>,
    pub hub: Arc<Hub>,
    pub budget: Share,
    pub fetcher: Fetcher,
    pub files: FileSnapshots,
    pub programs: Programs,
    /// The jobs that the release has scripts for. Whoever makes the release fills this in.
    pub(crate) job_kinds: HashMap<String, JobKind>,
    pub(super) kv: Arc<Kv>,
    pub(super) passwords: Arc<Passwords>,
}

impl Services {
    /// For a site's first release.
    pub fn new(project: &Arc<Project>, store: Store, budget: Share) -> Self {
        Self {
            blobs: Arc::new(Blobs::new(project, store.clone(), budget.clone())),
            store,
            hub: Arc::new(Hub::new(budget.clone())),
            fetcher: Fetcher::new(&project.config.fetch),
            files: FileSnapshots::new(project.clone()),
            programs: Programs::new(project.clone(), budget.clone()),
            job_kinds: HashMap::new(),
            kv: Arc::new(Kv::new(project.config.kv.memory_limit)),
            passwords: Arc::new(Passwords::new(budget.clone())),
            budget,
        }
    }

    /// For the release that follows this one.
    pub fn renewed(&self, project: &Arc<Project>) -> Self {
        Self {
            store: self.store.clone(),
            blobs: self.blobs.clone(),
            hub: self.hub.clone(),
            budget: self.budget.clone(),
            fetcher: self.fetcher.renewed(&project.config.fetch),
            files: FileSnapshots::new(project.clone()),
            programs: Programs::new(project.clone(), self.budget.clone()),
            job_kinds: HashMap::new(),
            kv: self.kv.clone(),
            passwords: self.passwords.clone(),
        }
    }

    /// Returns once events published anywhere will reach the hub.
    pub async fn listen(&self) -> Result<(), Failure> {
        let hub = self.hub.clone();
        let deliver =
            Arc::new(move |channel: &str, data: &str, numbers| hub.deliver(channel, data, numbers));
        self.store.listen(deliver).await.map_err(outage)
    }
}
