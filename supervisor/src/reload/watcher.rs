//! Finds changes on disk, for all sites.
//!
//! A project's folders are watched with `notify`. Its anchors (the project folder, the routes folder
//! and the config file) are polled too, which sees any symlink above them being swapped.

use super::changes::Change;
use crate::project::{is_file_or_side_file, is_script};
use crate::site::Draft;
use notify::event::{CreateKind, ModifyKind, RemoveKind};
use notify::{Event, EventKind, EventKindMask, RecommendedWatcher, RecursiveMode, Watcher as _};
use parking_lot::Mutex;
use std::collections::{HashMap, HashSet};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

const POLL_INTERVAL: Duration = Duration::from_millis(40);

/// The places where a change would outdate a draft.
pub(crate) struct Watched {
    folders: Vec<PathBuf>,
    anchors: Vec<PathBuf>,
}

impl Watched {
    pub(crate) fn of(draft: &Draft) -> Self {
        let anchors = [draft.project.watch_points(), draft.surroundings.watch_points.clone()];
        Self { folders: draft.folders.clone(), anchors: anchors.concat() }
    }
}

/// What one site wants to hear about.
#[derive(Default)]
struct Interest {
    folders: HashSet<PathBuf>,
    anchors: HashMap<PathBuf, Option<Identity>>,
}

/// Of a folder, only which one it is. Of a file, its size and times too.
type Identity = (u64, u64, Option<(u64, i64, i64)>);

fn identity(path: &Path) -> Option<Identity> {
    let it = std::fs::metadata(path).ok()?;
    Some((it.dev(), it.ino(), it.is_file().then(|| (it.len(), it.ctime(), it.ctime_nsec()))))
}

struct Shared {
    sites: Mutex<Vec<Interest>>,
    /// Real paths to ignore, along with their SQLite side files.
    own_files: Vec<PathBuf>,
    report: Box<dyn Fn(usize, Change) + Send + Sync>,
}

pub(super) struct Watcher {
    shared: Arc<Shared>,
    notify: Mutex<RecommendedWatcher>,
}

impl Watcher {
    /// `report` is called, on another thread, with a site's index.
    pub(super) fn start(
        sites: usize,
        own_files: Vec<PathBuf>,
        report: impl Fn(usize, Change) + Send + Sync + 'static,
    ) -> anyhow::Result<Self> {
        let sites = Mutex::new((0..sites).map(|_| Interest::default()).collect());
        let shared = Arc::new(Shared { sites, own_files, report: Box::new(report) });
        let (listener, poller) = (shared.clone(), shared.clone());
        // Without opens among the kinds, a reload's own reading is no change.
        let config = notify::Config::default().with_event_kinds(EventKindMask::CORE);
        let notify = RecommendedWatcher::new(move |event| listener.on_event(event), config)?;
        std::thread::Builder::new().name("rex-watch".into()).spawn(move || {
            loop {
                std::thread::sleep(POLL_INTERVAL);
                poller.poll_anchors();
            }
        })?;
        Ok(Self { shared, notify: Mutex::new(notify) })
    }

    /// Sets what is watched for a site. Returns whether any of it is new, in which case a change
    /// may have slipped in before its watch began. Blocks.
    pub(super) fn follow(&self, site: usize, Watched { folders, anchors }: Watched) -> bool {
        let mut notify = self.notify.lock();
        let folders: HashSet<PathBuf> = folders.into_iter().collect();
        let (fresh, stale, new_anchor) = {
            let mut sites = self.shared.sites.lock();
            let old = std::mem::take(&mut sites[site]);
            let new_anchor = anchors.iter().any(|path| !old.anchors.contains_key(path));
            let known =
                |path: &PathBuf| old.anchors.get(path).copied().unwrap_or_else(|| identity(path));
            let anchors = anchors.into_iter().map(|path| (path.clone(), known(&path))).collect();
            let fresh: Vec<PathBuf> = folders.difference(&old.folders).cloned().collect();
            sites[site] = Interest { folders, anchors };
            let is_stale = |path: &PathBuf| sites.iter().all(|site| !site.folders.contains(path));
            (fresh, old.folders.into_iter().filter(is_stale).collect::<Vec<_>>(), new_anchor)
        };
        // A folder that is gone has lost its watch already.
        stale.iter().for_each(|folder| drop(notify.unwatch(folder)));
        let failures =
            fresh.iter().filter_map(|it| notify.watch(it, RecursiveMode::NonRecursive).err());
        if let Some(cause) =
            failures.filter(|it| !matches!(it.kind, notify::ErrorKind::PathNotFound)).last()
        {
            tracing::warn!(cause = %cause, "cannot watch a folder; reload by SIGHUP after changing it");
        }
        new_anchor || !fresh.is_empty()
    }
}

impl Shared {
    fn on_event(&self, event: notify::Result<Event>) {
        let mut sites = self.sites.lock();
        let Some(event) = event.ok().filter(|event| !event.need_rescan()) else {
            for (index, site) in sites.iter_mut().enumerate() {
                site.folders.clear();
                (self.report)(index, Change::Code);
            }
            return;
        };
        let goes =
            matches!(event.kind, EventKind::Remove(_) | EventKind::Modify(ModifyKind::Name(_)));
        for path in &event.paths {
            for (index, site) in sites.iter_mut().enumerate() {
                if goes && site.folders.contains(path) {
                    // Another folder may take the name, and needs a watch of its own.
                    site.folders.retain(|folder| !folder.starts_with(path));
                    (self.report)(index, Change::Code);
                } else if path.parent().is_some_and(|folder| site.folders.contains(folder))
                    && let Some(change) = self.classify(event.kind, path)
                {
                    (self.report)(index, change);
                }
            }
        }
    }

    fn classify(&self, kind: EventKind, path: &Path) -> Option<Change> {
        let name = path.file_name()?.to_str()?;
        let is_own = |own: &PathBuf| is_file_or_side_file(path, own);
        if (name.starts_with('.') && name != ".well-known") || self.own_files.iter().any(is_own) {
            return None;
        }
        Some(match kind {
            _ if is_script(name) || name == rex_config::FILE_NAME => Change::Code,
            EventKind::Create(CreateKind::Folder) | EventKind::Remove(RemoveKind::Folder) => {
                Change::Code
            }
            EventKind::Modify(ModifyKind::Data(_)) => Change::Content,
            _ => Change::Names,
        })
    }

    fn poll_anchors(&self) {
        for (index, site) in self.sites.lock().iter_mut().enumerate() {
            for (path, known) in &mut site.anchors {
                let present = identity(path);
                if std::mem::replace(known, present) != present {
                    // The same paths may now name other folders.
                    site.folders.retain(|folder| !folder.starts_with(path));
                    (self.report)(index, Change::Code);
                }
            }
        }
    }
}
