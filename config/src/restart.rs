//! Which settings a reload can't change.

use crate::Config;

impl Config {
    /// The keys that differ in `new`, and that only a restart applies.
    pub fn needs_restart(&self, new: &Self) -> Vec<&'static str> {
        let (before, after) = (&self.server, &new.server);
        let changes = [
            ("server.host", before.host != after.host),
            ("server.port", before.port != after.port),
            ("server.threads", before.threads != after.threads),
            ("server.max_connections", before.max_connections != after.max_connections),
            ("server.header_timeout_ms", before.header_timeout != after.header_timeout),
            ("server.idle_timeout_ms", before.idle_timeout != after.idle_timeout),
            ("server.write_timeout_ms", before.write_timeout != after.write_timeout),
            ("db.backend", self.db.backend != new.db.backend),
            ("db.path", self.db.path != new.db.path),
            ("db.url", self.db.url != new.db.url),
            ("db.prefix", self.db.prefix != new.db.prefix),
            ("admin.listen", self.admin.listen != new.admin.listen),
            ("log.format", self.log.format != new.log.format),
            ("tls", self.tls.is_some() != new.tls.is_some()),
            ("sites", self.sites != new.sites),
        ];
        changes.into_iter().filter_map(|(key, changed)| changed.then_some(key)).collect()
    }
}
