//! Finds changes on disk, for all sites.
//!
//! A project's folders are watched through `notify`. Its anchors (the project folder, the routes folder
//! and the config file) are polled too, which sees any symlink above them being swapped.

use super::changes::Change;
use super::folder_watches::{Action, Event, FolderWatches};
use super::inbox::Inbox;
use nix::errno::Errno;
use parking_lot::Mutex;
use rex_project::PendingRelease;
use rex_project::{CodeFile, is_script, is_volume_folder, writers};
use std::collections::{HashMap, HashSet};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

const ANCHOR_INTERVAL: Duration = Duration::from_millis(40);

/// The places where a change would outdate a release.
pub(crate) struct WatchList {
    folders: Vec<PathBuf>,
    anchors: Vec<PathBuf>,
    code_files: HashSet<PathBuf>,
}

impl WatchList {
    pub(crate) fn of(pending: &PendingRelease) -> Self {
        let anchors = [pending.project.watch_points(), pending.root_settings.watch_points.clone()];
        Self {
            folders: pending.folders.clone(),
            anchors: anchors.concat(),
            code_files: pending.code_files.iter().map(|file| file.real.clone()).collect(),
        }
    }
}

/// What one site wants to hear about.
#[derive(Default)]
struct SiteWatches {
    folders: HashSet<PathBuf>,
    anchors: HashMap<PathBuf, Option<Identity>>,
    /// Real paths. Behind a symlink, a script can have any name.
    code_files: HashSet<PathBuf>,
    /// Why some of its folders are not watched.
    failure: Option<Errno>,
}

#[derive(Clone, Copy, PartialEq)]
struct Identity {
    device: u64,
    inode: u64,
    /// The size and the time of change. Not kept for a folder, whose entries are watched.
    of_file: Option<(u64, i64, i64)>,
}

impl Identity {
    fn of(path: &Path) -> Option<Self> {
        let meta = std::fs::metadata(path).ok()?;
        let of_file = meta.is_file().then(|| (meta.len(), meta.ctime(), meta.ctime_nsec()));
        Some(Self { device: meta.dev(), inode: meta.ino(), of_file })
    }
}

struct State {
    watches: FolderWatches,
    sites: Vec<SiteWatches>,
    /// The cookie of the latest rename of a file that was being written.
    renamed_while_open: Option<usize>,
    /// Why some folders are not watched. It has been logged.
    failure: Option<Errno>,
}

pub(super) struct Watcher {
    state: Mutex<State>,
    inbox: Arc<Inbox>,
    report: Box<dyn Fn(usize, Change) + Send + Sync>,
}

impl Watcher {
    /// `report` is called, on any thread, with a site's index. `own_files` are ignored.
    pub(super) fn start(
        sites: usize,
        own_files: Vec<PathBuf>,
        report: impl Fn(usize, Change) + Send + Sync + 'static,
    ) -> io::Result<Arc<Self>> {
        let sites = (0..sites).map(|_| SiteWatches::default()).collect();
        let inbox = Inbox::new(own_files);
        let watches = FolderWatches::new(inbox.clone());
        let state = Mutex::new(State { watches, sites, renamed_while_open: None, failure: None });
        let watcher = Arc::new(Self { state, inbox, report: Box::new(report) });
        let running = watcher.clone();
        std::thread::Builder::new().name("rex-watch".into()).spawn(move || running.run())?;
        Ok(watcher)
    }

    /// Sets what is watched for a site. Returns whether any of it is new, in which case a change
    /// may have slipped in before its watch began. Blocks.
    pub(super) fn follow(&self, site: usize, list: WatchList) -> bool {
        let state = &mut *self.state.lock();
        let old = std::mem::take(&mut state.sites[site]);
        let mut is_new = list.anchors.iter().any(|path| !old.anchors.contains_key(path));
        let with_identity = |path: PathBuf| {
            let identity = old.anchors.get(&path).copied().unwrap_or_else(|| Identity::of(&path));
            (path, identity)
        };
        let mut new = SiteWatches {
            folders: list.folders.into_iter().collect(),
            anchors: list.anchors.into_iter().map(with_identity).collect(),
            code_files: list.code_files,
            failure: None,
        };
        for folder in old.folders.difference(&new.folders) {
            if !state.sites.iter().any(|other| other.folders.contains(folder)) {
                state.watches.remove(folder);
            }
        }
        // Whatever failed before is tried again.
        for folder in &new.folders {
            match state.watches.add(folder) {
                Ok(is_added) => is_new |= is_added,
                Err(cause) => new.failure = Some(cause),
            }
        }
        state.sites[site] = new;
        let failure = state.sites.iter().find_map(|site| site.failure);
        if failure != state.failure {
            log_watch_failure(failure);
            state.failure = failure;
        }
        is_new
    }

    /// One of `files` that is being written, or has changed since it was read. Every change made
    /// before this call has been reported when it returns. Blocks.
    pub(super) fn find_incomplete<'a>(&self, files: &'a [CodeFile]) -> Option<&'a CodeFile> {
        let mut state = self.state.lock();
        state.watches.catch_up();
        self.handle_events(&mut state);
        drop(state);
        let was_watched =
            |folder: &Path, time| self.state.lock().watches.was_watched_at(folder, time);
        files.iter().find(|file| !file.is_complete(was_watched))
    }

    fn run(&self) {
        let mut anchors_polled = Instant::now();
        loop {
            self.inbox.wait(ANCHOR_INTERVAL);
            let mut state = self.state.lock();
            self.handle_events(&mut state);
            if anchors_polled.elapsed() >= ANCHOR_INTERVAL {
                anchors_polled = Instant::now();
                self.poll_anchors(&mut state);
            }
        }
    }

    fn handle_events(&self, state: &mut State) {
        for event in state.watches.take_events() {
            if let Event::Entry { path, is_folder: false, action } = &event {
                note_for_readers(path, *action, &mut state.renamed_while_open);
            }
            for (index, site) in state.sites.iter().enumerate() {
                if let Some(change) = site.change_for(&event) {
                    (self.report)(index, change);
                }
            }
        }
    }

    fn poll_anchors(&self, state: &mut State) {
        for (index, site) in state.sites.iter_mut().enumerate() {
            for (path, known) in &mut site.anchors {
                let present = Identity::of(path);
                if *known != present {
                    *known = present;
                    state.watches.remove_below(path);
                    (self.report)(index, Change::Folders);
                }
            }
        }
    }
}

impl SiteWatches {
    fn change_for(&self, event: &Event) -> Option<Change> {
        match event {
            Event::Overflow => Some(Change::Folders),
            Event::FolderGone(folder) => self.folders.contains(folder).then_some(Change::Folders),
            Event::Entry { path, .. } if !self.folders.contains(path.parent()?) => None,
            Event::Entry { path, is_folder, action } => self.classify(path, *is_folder, *action),
        }
    }

    fn classify(&self, path: &Path, is_folder: bool, action: Action) -> Option<Change> {
        let name = path.file_name()?.to_str()?;
        if is_script(name) || name == rex_config::FILE_NAME || self.code_files.contains(path) {
            // An editor's lock file, such as `.#a.rex`, is no script.
            return (!name.starts_with('.')).then_some(Change::Code);
        }
        match action {
            _ if is_volume_folder(name) => Some(Change::Folders),
            _ if name.starts_with('.') && name != ".well-known" => None,
            Action::Written | Action::Closed => Some(Change::Content),
            Action::AttributesChanged => Some(Change::Names),
            _ if is_folder => Some(Change::Folders),
            _ => Some(Change::Names),
        }
    }
}

/// Keeps the list of files that are being written.
fn note_for_readers(path: &Path, action: Action, renamed_while_open: &mut Option<usize>) {
    let is_open = match action {
        Action::Written => true,
        // A link is made whole, and no close follows.
        Action::Created => path.symlink_metadata().is_ok_and(|it| it.is_file() && it.len() == 0),
        Action::RenamedTo { cookie } => *renamed_while_open == Some(cookie),
        Action::Closed | Action::Removed | Action::RenamedFrom { .. } => false,
        Action::AttributesChanged => return,
    };
    if is_open {
        writers::note_write(path);
        return;
    }
    let was_open = writers::note_close(path);
    if was_open && let Action::RenamedFrom { cookie } = action {
        *renamed_while_open = Some(cookie);
    }
}

fn log_watch_failure(failure: Option<Errno>) {
    let cause = match failure {
        None => return tracing::info!("every folder is watched again"),
        Some(Errno::ENOSPC) => "no inotify watch is left (fs.inotify.max_user_watches)",
        Some(Errno::EMFILE) => "no inotify instance is left (fs.inotify.max_user_instances)",
        Some(other) => other.desc(),
    };
    tracing::warn!(cause, "cannot watch every folder, so edits need a reload, which tries again");
}
