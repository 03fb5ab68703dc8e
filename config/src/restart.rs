//! Which settings a reload can't change.

use crate::config::Config;

impl Config {
    /// The keys that differ in `new`, and that only a restart applies.
    pub fn needs_restart(&self, new: &Self) -> Vec<&'static str> {
        let before = &self.server;
        let after = &new.server;
        let changes = [
            ("server.host", before.host != after.host),
            ("server.port", before.port != after.port),
            ("server.threads", before.threads != after.threads),
            ("server.max_connections", before.max_connections != after.max_connections),
            (
                "server.max_connections_per_ip",
                before.max_connections_per_ip != after.max_connections_per_ip,
            ),
            ("server.buffer_limit_mb", before.buffer_limit != after.buffer_limit),
            ("server.body_disk_mb", before.body_disk != after.body_disk),
            ("server.header_timeout_ms", before.header_timeout != after.header_timeout),
            ("server.idle_timeout_ms", before.idle_timeout != after.idle_timeout),
            ("server.write_timeout_ms", before.write_timeout != after.write_timeout),
            ("db.backend", self.db.backend != new.db.backend),
            ("db.path", self.db.path != new.db.path),
            ("db.url", self.db.url != new.db.url),
            ("db.prefix", self.db.prefix != new.db.prefix),
            ("db.schema", self.db.schema != new.db.schema),
            ("db.connections", self.db.connections != new.db.connections),
            ("db.sync", self.db.sync != new.db.sync),
            ("db.outage_wait_ms", self.db.outage_wait != new.db.outage_wait),
            ("db.replicas", self.db.replicas != new.db.replicas),
            ("db.allow_eviction", self.db.allow_eviction != new.db.allow_eviction),
            ("db.tls_ca", self.db.tls_ca != new.db.tls_ca),
            ("db.tls_cert", self.db.tls_cert != new.db.tls_cert),
            ("db.tls_key", self.db.tls_key != new.db.tls_key),
            ("db.sentinel_user", self.db.sentinel_user != new.db.sentinel_user),
            ("db.sentinel_password", self.db.sentinel_password != new.db.sentinel_password),
            ("blobs.dir, blobs.url or blobs.endpoint", self.blobs != new.blobs),
            ("kv.memory_limit_mb", self.kv != new.kv),
            ("exec.concurrency", self.exec.concurrency != new.exec.concurrency),
            ("admin.listen", self.admin.listen != new.admin.listen),
            ("log.format", self.log.format != new.log.format),
            ("log.level", self.log.level != new.log.level),
            ("tls", self.tls.is_some() != new.tls.is_some()),
            ("tls.domains, tls.email or tls.acme_directory", self.acme != new.acme),
            ("tls.redirect_port", self.redirect_port != new.redirect_port),
            ("sites", self.sites != new.sites),
        ];
        changes.into_iter().filter_map(|(key, changed)| changed.then_some(key)).collect()
    }
}
