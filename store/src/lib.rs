//! The key-value backends of rex-supervisor.
