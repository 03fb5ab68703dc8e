//! The sandboxed worker of rex-supervisor.
