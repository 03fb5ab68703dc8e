//! Divides the process's limit on open files, so that clients can't take what the server needs.

use nix::sys::resource::{Resource, getrlimit, setrlimit};

/// For the admin listener's connections, a reload's reading, the log and the temporary file.
const RESERVED: usize = 112;
/// For its database connections. It has more of them on each of the front's threads.
const RESERVED_FOR_EACH_SITE: usize = 16;
const RESERVED_FOR_EACH_SITE_AND_THREAD: usize = 4;
/// Its socket, and that of its replacement.
const RESERVED_FOR_EACH_WORKER: usize = 2;
const MAX_LIMIT: u64 = 1 << 20;

/// The usual soft limit of 1,024 is there for `select`, which nothing here uses.
pub(super) fn raise_limit() {
    if let Ok((soft, hard)) = getrlimit(Resource::RLIMIT_NOFILE) {
        setrlimit(Resource::RLIMIT_NOFILE, hard.min(MAX_LIMIT).max(soft), hard).ok();
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct DescriptorShares {
    pub(super) connections: usize,
    /// For downloads, fetches, proxies and programs.
    pub(super) requests: usize,
}

/// What the server itself may need.
pub(super) fn reserved(sites: usize, threads: usize, workers: usize) -> usize {
    let for_a_site = RESERVED_FOR_EACH_SITE + RESERVED_FOR_EACH_SITE_AND_THREAD * threads;
    RESERVED + for_a_site * sites + RESERVED_FOR_EACH_WORKER * workers
}

impl DescriptorShares {
    pub(super) fn of_this_process(max_connections: usize, reserved: usize) -> Self {
        let limit = getrlimit(Resource::RLIMIT_NOFILE).map_or(MAX_LIMIT, |(soft, _)| soft);
        Self::within(limit.min(MAX_LIMIT) as usize, max_connections, reserved)
    }

    /// Connections get up to three quarters of what is not reserved, and requests the rest.
    fn within(limit: usize, max_connections: usize, reserved: usize) -> Self {
        let for_clients = limit.saturating_sub(reserved).max(limit / 3);
        let connections = max_connections.min(for_clients * 3 / 4);
        Self { connections, requests: for_clients - connections }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn requests_get_a_quarter_and_whatever_connections_may_not_use() {
        let shares = |limit| DescriptorShares::within(limit, 10_000, reserved(1, 1, 2));
        assert_eq!(shares(512), DescriptorShares { connections: 282, requests: 94 });
        assert_eq!(shares(65_536), DescriptorShares { connections: 10_000, requests: 55_400 });
        assert_eq!(shares(96), DescriptorShares { connections: 24, requests: 8 });
    }
}
