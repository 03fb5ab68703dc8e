//! The configuration of rex-supervisor.
