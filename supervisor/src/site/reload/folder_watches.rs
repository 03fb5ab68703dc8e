//! Watches folders through `notify`, each on its own: a recursive watch would also enter
//! `node_modules`, and couldn't say since when it has watched a folder.

use super::inbox::Inbox;
use nix::errno::Errno;
use notify::event::{AccessKind, CreateKind, EventKindMask, ModifyKind, RemoveKind, RenameMode};
use notify::{Config, ErrorKind, EventKind, RecommendedWatcher, RecursiveMode, Watcher};
use std::collections::BTreeMap;
use std::ops::Bound;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

/// Without opens and reads, so that serving a file is no event.
const WANTED: EventKindMask = EventKindMask::CORE.union(EventKindMask::ACCESS_CLOSE);

pub(super) enum Event {
    /// Events were lost, so anything may have changed.
    Overflow,
    /// A watched folder was removed, renamed or unmounted.
    FolderGone(PathBuf),
    Entry {
        path: PathBuf,
        is_folder: bool,
        action: Action,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Action {
    Created,
    Written,
    /// A descriptor that was open for writing.
    Closed,
    Removed,
    /// The two halves of a rename have the same cookie.
    RenamedFrom {
        cookie: usize,
    },
    RenamedTo {
        cookie: usize,
    },
    AttributesChanged,
}

pub(super) struct FolderWatches {
    /// `None` until the kernel has given it an inotify instance.
    notify: Option<RecommendedWatcher>,
    inbox: Arc<Inbox>,
    /// When each folder's watch began.
    since: BTreeMap<PathBuf, SystemTime>,
}

impl FolderWatches {
    pub(super) fn new(inbox: Arc<Inbox>) -> Self {
        Self { notify: None, inbox, since: BTreeMap::new() }
    }

    /// Gives whether its watch is new.
    pub(super) fn add(&mut self, folder: &Path) -> Result<bool, Errno> {
        if self.since.contains_key(folder) {
            return Ok(false);
        }
        match self.watch(folder).map_err(errno_of) {
            Ok(()) => Ok(self.since.insert(folder.into(), SystemTime::now()).is_none()),
            // Its parent's watch tells when that changes.
            Err(Errno::ENOENT | Errno::ENOTDIR | Errno::EACCES) => Ok(false),
            Err(cause) => Err(cause),
        }
    }

    fn watch(&mut self, folder: &Path) -> notify::Result<()> {
        let notify = match &mut self.notify {
            Some(notify) => notify,
            None => {
                let config = Config::default().with_event_kinds(WANTED);
                self.notify.insert(RecommendedWatcher::new(self.inbox.clone().handler(), config)?)
            }
        };
        notify.watch(folder, RecursiveMode::NonRecursive)
    }

    pub(super) fn remove(&mut self, folder: &Path) {
        if let Some((_, notify)) = self.since.remove(folder).zip(self.notify.as_mut()) {
            // A folder that is gone has lost its watch already.
            notify.unwatch(folder).ok();
        }
    }

    /// For a path that may now name another folder, which will need a watch of its own. Gives the
    /// folders that were watched.
    pub(super) fn remove_below(&mut self, path: &Path) -> Vec<PathBuf> {
        let onward = self.since.range::<Path, _>((Bound::Included(path), Bound::Unbounded));
        let below = onward.map(|(folder, _)| folder).take_while(|folder| folder.starts_with(path));
        let below: Vec<_> = below.cloned().collect();
        below.iter().for_each(|folder| self.remove(folder));
        below
    }

    pub(super) fn was_watched_at(&self, folder: &Path, time: SystemTime) -> bool {
        self.since.get(folder).is_some_and(|&since| since <= time)
    }

    /// Returns once every change that was made before is among the events to take.
    pub(super) fn catch_up(&mut self) {
        let Some(notify) = &mut self.notify else { return };
        // For a batch, even an empty one, `notify` reads all that the kernel has queued, answers,
        // and then hands those events over. It answers a second only after that.
        for _ in 0..2 {
            notify.update_paths(Vec::new()).ok();
        }
    }

    pub(super) fn take_events(&mut self) -> Vec<Event> {
        let mut events = Vec::new();
        for mut raw in self.inbox.take() {
            if raw.need_rescan() {
                self.remove_below(Path::new("/"));
                events.push(Event::Overflow);
            }
            let Some((action, path)) = action_of(&raw).zip(raw.paths.pop()) else { continue };
            let mut is_folder = match action {
                Action::RenamedTo { .. } => path.symlink_metadata().is_ok_and(|it| it.is_dir()),
                _ => matches!(
                    raw.kind,
                    EventKind::Create(CreateKind::Folder) | EventKind::Remove(RemoveKind::Folder)
                ),
            };
            if let Action::Removed | Action::RenamedFrom { .. } | Action::RenamedTo { .. } = action
            {
                let gone = self.remove_below(&path);
                is_folder |= !gone.is_empty();
                events.extend(gone.into_iter().map(Event::FolderGone));
            }
            events.push(Event::Entry { path, is_folder, action });
        }
        events
    }
}

/// `None` for the event that repeats both halves of a rename.
fn action_of(event: &notify::Event) -> Option<Action> {
    let cookie = event.tracker().unwrap_or_default();
    Some(match event.kind {
        EventKind::Create(_) => Action::Created,
        EventKind::Remove(_) => Action::Removed,
        EventKind::Access(AccessKind::Close(_)) => Action::Closed,
        EventKind::Modify(ModifyKind::Data(_)) => Action::Written,
        EventKind::Modify(ModifyKind::Metadata(_)) => Action::AttributesChanged,
        EventKind::Modify(ModifyKind::Name(RenameMode::From)) => Action::RenamedFrom { cookie },
        EventKind::Modify(ModifyKind::Name(RenameMode::To)) => Action::RenamedTo { cookie },
        _ => return None,
    })
}

fn errno_of(error: notify::Error) -> Errno {
    match error.kind {
        ErrorKind::MaxFilesWatch => Errno::ENOSPC,
        ErrorKind::PathNotFound => Errno::ENOENT,
        ErrorKind::Io(error) => error.raw_os_error().map_or(Errno::EIO, Errno::from_raw),
        _ => Errno::EIO,
    }
}
