//! Finds changes on disk, for all sites.
//!
//! A project's folders are watched with inotify. Its anchors (the project folder, the routes folder
//! and the config file) are polled too, which sees any symlink above them being swapped.

use super::changes::Change;
use super::inotify::{Action, Event, FolderWatches};
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, poll};
use parking_lot::Mutex;
use rex_project::PendingRelease;
use rex_project::{CodeFile, is_file_or_side_file, is_script, is_volume_folder, writers};
use std::collections::{HashMap, HashSet};
use std::io;
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

const ANCHOR_INTERVAL_MS: u16 = 40;
/// A database or a log in a watched folder makes an event with every write. After only such events
/// the watcher pauses, or each write would have to wake it.
const OWN_WRITES_PAUSE: Duration = Duration::from_millis(5);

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

#[derive(Default)]
struct State {
    watches: FolderWatches,
    sites: Vec<SiteWatches>,
    /// The cookie of the latest rename of a file that was being written.
    renamed_while_open: Option<u32>,
    /// Why some folders are not watched. It has been logged.
    failure: Option<Errno>,
}

pub(super) struct Watcher {
    state: Mutex<State>,
    /// Real paths to ignore, along with their SQLite side files.
    own_files: Vec<PathBuf>,
    report: Box<dyn Fn(usize, Change) + Send + Sync>,
}

impl Watcher {
    /// `report` is called, on any thread, with a site's index.
    pub(super) fn start(
        sites: usize,
        own_files: Vec<PathBuf>,
        report: impl Fn(usize, Change) + Send + Sync + 'static,
    ) -> io::Result<Arc<Self>> {
        let sites = (0..sites).map(|_| SiteWatches::default()).collect();
        let state = Mutex::new(State { sites, ..State::default() });
        let watcher = Arc::new(Self { state, own_files, report: Box::new(report) });
        let running = watcher.clone();
        std::thread::Builder::new().name("rex-watch".into()).spawn(move || running.run())?;
        Ok(watcher)
    }

    /// Sets what is watched for a site. Returns whether any of it is new, in which case a change
    /// may have slipped in before its watch began. Blocks.
    pub(super) fn follow(&self, site: usize, list: WatchList) -> bool {
        let state = &mut *self.state.lock();
        let old = std::mem::take(&mut state.sites[site]);
        let has_new_anchor = list.anchors.iter().any(|path| !old.anchors.contains_key(path));
        let with_identity = |path: PathBuf| {
            let identity = old.anchors.get(&path).copied().unwrap_or_else(|| Identity::of(&path));
            (path, identity)
        };
        state.sites[site] = SiteWatches {
            folders: list.folders.into_iter().collect(),
            anchors: list.anchors.into_iter().map(with_identity).collect(),
            code_files: list.code_files,
        };
        let folders = state.sites.iter().flat_map(|site| &site.folders).map(PathBuf::as_path);
        let update = state.watches.set(&folders.collect());
        if update.failure != state.failure {
            log_watch_failure(update.failure);
            state.failure = update.failure;
        }
        has_new_anchor || update.added
    }

    /// One of `files` that is being written, or has changed since it was read. Every change made
    /// before this call has been reported when it returns. Blocks.
    pub(super) fn find_incomplete<'a>(&self, files: &'a [CodeFile]) -> Option<&'a CodeFile> {
        self.handle_events(&mut self.state.lock());
        let was_watched =
            |folder: &Path, time| self.state.lock().watches.was_watched_at(folder, time);
        files.iter().find(|file| !file.is_complete(was_watched))
    }

    fn run(&self) {
        let interval = Duration::from_millis(ANCHOR_INTERVAL_MS.into());
        let mut anchors_polled = Instant::now();
        loop {
            let inotify = self.state.lock().watches.inotify();
            let waited = inotify.is_some_and(|inotify| {
                let mut events = [PollFd::new(inotify.as_fd(), PollFlags::POLLIN)];
                poll(&mut events, ANCHOR_INTERVAL_MS).is_ok()
            });
            if !waited {
                std::thread::sleep(interval);
            }
            let mut state = self.state.lock();
            let were_all_own = self.handle_events(&mut state);
            if anchors_polled.elapsed() >= interval {
                anchors_polled = Instant::now();
                self.poll_anchors(&mut state);
            }
            drop(state);
            if were_all_own {
                std::thread::sleep(OWN_WRITES_PAUSE);
            }
        }
    }

    /// Gives whether there were events, and all of them were of the server's own files.
    fn handle_events(&self, state: &mut State) -> bool {
        let events = state.watches.take_events();
        let (all, mut own) = (events.len(), 0);
        for event in events {
            if let Event::Entry { path, is_folder, action } = &event {
                if self.own_files.iter().any(|own| is_file_or_side_file(path, own)) {
                    own += 1;
                    continue;
                }
                if !is_folder {
                    note_for_readers(path, *action, &mut state.renamed_while_open);
                }
            }
            for (index, site) in state.sites.iter().enumerate() {
                if let Some(change) = site.change_for(&event) {
                    (self.report)(index, change);
                }
            }
        }
        own > 0 && own == all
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
fn note_for_readers(path: &Path, action: Action, renamed_while_open: &mut Option<u32>) {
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
