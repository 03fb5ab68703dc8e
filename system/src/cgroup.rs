//! The limit that a container or a service manager has put on this process's memory.

use std::fs;
use std::path::Path;
use std::sync::OnceLock;

/// The first version of cgroups writes "no limit" as a number near 2⁶³.
const NO_LIMIT: u64 = 1 << 62;

/// In bytes, as it was when first asked for. `None` if there is no limit.
pub fn memory_limit() -> Option<u64> {
    static LIMIT: OnceLock<Option<u64>> = OnceLock::new();
    *LIMIT.get_or_init(|| {
        // A test lays the files out in a folder of its own.
        let moved = std::env::var_os("REX_FAULT_CGROUP_ROOT").filter(|_| cfg!(feature = "faults"));
        lowest_limit(Path::new(&moved.unwrap_or_else(|| "/".into())))
    })
}

/// A group is bound by the limits of those above it too. A container may see its own group as the
/// topmost, under a path that names it as the host does, and going upwards finds that as well.
fn lowest_limit(root: &Path) -> Option<u64> {
    let mut limits = Vec::new();
    for line in fs::read_to_string(root.join("proc/self/cgroup")).ok()?.lines() {
        let (mount, files, group) = match line.splitn(3, ':').collect::<Vec<_>>()[..] {
            [_, "", group] => ("sys/fs/cgroup", &["memory.max", "memory.high"][..], group),
            [_, "memory", group] => ("sys/fs/cgroup/memory", &["memory.limit_in_bytes"][..], group),
            _ => continue,
        };
        for group in Path::new(group.trim_start_matches('/')).ancestors() {
            let read = |file| fs::read_to_string(root.join(mount).join(group).join(file)).ok();
            limits.extend(files.iter().filter_map(|file| read(file)?.trim().parse::<u64>().ok()));
        }
    }
    limits.into_iter().min().filter(|&limit| limit < NO_LIMIT)
}
