//! Watches folders, each on its own, through the kernel's inotify.

use nix::errno::Errno;
use nix::sys::inotify::{AddWatchFlags as Flags, InitFlags, Inotify, WatchDescriptor};
use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

/// Without opens and reads, so that serving a file is no event.
const WANTED: Flags = Flags::IN_MODIFY
    .union(Flags::IN_ATTRIB)
    .union(Flags::IN_CLOSE_WRITE)
    .union(Flags::IN_CREATE)
    .union(Flags::IN_DELETE)
    .union(Flags::IN_MOVE)
    .union(Flags::IN_DELETE_SELF)
    .union(Flags::IN_MOVE_SELF)
    .union(Flags::IN_ONLYDIR)
    .union(Flags::from_bits_retain(libc::IN_EXCL_UNLINK));
const FOLDER_ENDED: Flags =
    Flags::IN_DELETE_SELF.union(Flags::IN_MOVE_SELF).union(Flags::IN_IGNORED);

/// Each read gives at least 15 events, so this many empty a queue of the usual 16,384. The bound
/// is for writers that are faster than this reader.
const MAX_READS_AT_ONCE: usize = 2048;

pub(super) enum Event {
    /// The kernel's queue overflowed, so anything may have changed.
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
        cookie: u32,
    },
    RenamedTo {
        cookie: u32,
    },
    AttributesChanged,
}

struct Watch {
    descriptor: WatchDescriptor,
    since: SystemTime,
}

#[derive(Default)]
pub(super) struct FolderWatches {
    /// `None` until the kernel has given one.
    inotify: Option<Arc<Inotify>>,
    by_folder: HashMap<PathBuf, Watch>,
    by_descriptor: HashMap<WatchDescriptor, PathBuf>,
}

/// What [`FolderWatches::set`] did.
#[derive(Default)]
pub(super) struct Update {
    pub(super) added: bool,
    /// Why some folders are not watched.
    pub(super) failure: Option<Errno>,
}

impl FolderWatches {
    pub(super) fn inotify(&self) -> Option<Arc<Inotify>> {
        self.inotify.clone()
    }

    /// Watches just these folders. Whatever failed before is tried again.
    pub(super) fn set(&mut self, folders: &HashSet<&Path>) -> Update {
        // First, as a folder that has moved would get its old descriptor again.
        self.remove_where(|folder| !folders.contains(folder));
        let mut update = Update::default();
        for folder in folders {
            if self.by_folder.contains_key(*folder) {
                continue;
            }
            match self.add(folder) {
                Ok(added) => update.added |= added,
                // Its parent's watch tells when that changes.
                Err(Errno::ENOENT | Errno::ENOTDIR | Errno::EACCES) => {}
                Err(cause) => update.failure = Some(cause),
            }
        }
        update
    }

    /// Gives false for a folder that is watched under another path, as a bind mount can be.
    fn add(&mut self, folder: &Path) -> nix::Result<bool> {
        let inotify = match &self.inotify {
            Some(inotify) => inotify,
            None => {
                let inotify = Inotify::init(InitFlags::IN_CLOEXEC | InitFlags::IN_NONBLOCK)?;
                self.inotify.insert(Arc::new(inotify))
            }
        };
        let descriptor = inotify.add_watch(folder, WANTED)?;
        if self.by_descriptor.contains_key(&descriptor) {
            return Ok(false);
        }
        self.by_descriptor.insert(descriptor, folder.into());
        self.by_folder.insert(folder.into(), Watch { descriptor, since: SystemTime::now() });
        Ok(true)
    }

    /// For a path that may now name another folder, which will need a watch of its own.
    pub(super) fn remove_below(&mut self, path: &Path) {
        self.remove_where(|folder| folder.starts_with(path));
    }

    fn remove_where(&mut self, unwanted: impl Fn(&Path) -> bool) {
        let Some(inotify) = &self.inotify else { return };
        for (_, watch) in self.by_folder.extract_if(|folder, _| unwanted(folder)) {
            self.by_descriptor.remove(&watch.descriptor);
            // A folder that is gone has lost its watch already.
            inotify.rm_watch(watch.descriptor).ok();
        }
    }

    pub(super) fn was_watched_at(&self, folder: &Path, time: SystemTime) -> bool {
        self.by_folder.get(folder).is_some_and(|watch| watch.since <= time)
    }

    /// All that the kernel has queued. Doesn't wait.
    pub(super) fn take_events(&mut self) -> Vec<Event> {
        let Some(inotify) = self.inotify() else { return Vec::new() };
        let reads = std::iter::from_fn(|| inotify.read_events().ok()).take(MAX_READS_AT_ONCE);
        let mut events = Vec::new();
        for raw in reads.flatten() {
            if raw.mask.contains(Flags::IN_Q_OVERFLOW) {
                self.remove_where(|_| true);
                events.push(Event::Overflow);
            }
            let Some(folder) = self.by_descriptor.get(&raw.wd).cloned() else { continue };
            if raw.mask.intersects(FOLDER_ENDED) {
                self.remove_below(&folder);
                events.push(Event::FolderGone(folder));
            } else if let Some(name) = raw.name {
                events.push(Event::Entry {
                    path: folder.join(name),
                    is_folder: raw.mask.contains(Flags::IN_ISDIR),
                    action: action_of(raw.mask, raw.cookie),
                });
            }
        }
        events
    }
}

fn action_of(mask: Flags, cookie: u32) -> Action {
    let actions = [
        (Flags::IN_CREATE, Action::Created),
        (Flags::IN_MODIFY, Action::Written),
        (Flags::IN_CLOSE_WRITE, Action::Closed),
        (Flags::IN_DELETE, Action::Removed),
        (Flags::IN_MOVED_FROM, Action::RenamedFrom { cookie }),
        (Flags::IN_MOVED_TO, Action::RenamedTo { cookie }),
    ];
    let found = actions.into_iter().find(|(flag, _)| mask.contains(*flag));
    found.map_or(Action::AttributesChanged, |(_, action)| action)
}
