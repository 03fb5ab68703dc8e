//! The Lua scripts, each of which does several things in one step. Their files say what they take.

use super::server::Server;
use crate::batch::Batch;
use crate::error::FORMAT_VERSION;
use crate::key::{Range, Space};
use crate::options::Safeguard;
use redis::{Arg, Cmd, Pipeline};
use std::sync::LazyLock;

const PRELUDE: &str = include_str!("prelude.lua");
const CHECKS: &str = include_str!("checks.lua");
const INDEX_CHANGES: &str = include_str!("index_changes.lua");
const EVENTS: &str = include_str!("events.lua");

pub(super) static APPLY: LazyLock<Script> = LazyLock::new(|| {
    Script::new(&[PRELUDE, CHECKS, INDEX_CHANGES, EVENTS, include_str!("apply.lua")])
});
pub(super) static CHECK: LazyLock<Script> =
    LazyLock::new(|| Script::new(&[PRELUDE, CHECKS, "return failed_check()"]));
pub(super) static COUNT: LazyLock<Script> =
    LazyLock::new(|| Script::new(&[PRELUDE, include_str!("count.lua")]));
pub(super) static GET_GROUP: LazyLock<Script> =
    LazyLock::new(|| Script::new(&[include_str!("get_group.lua")]));
pub(super) static GET_MANY: LazyLock<Script> =
    LazyLock::new(|| Script::new(&["local wants_strings = false\n", include_str!("get_many.lua")]));
pub(super) static GUESS: LazyLock<Script> =
    LazyLock::new(|| Script::new(&["local wants_strings = true\n", include_str!("get_many.lua")]));
pub(super) static RANGE: LazyLock<Script> =
    LazyLock::new(|| Script::new(&[PRELUDE, include_str!("range.lua")]));
pub(super) static REINDEX: LazyLock<Script> =
    LazyLock::new(|| Script::new(&[PRELUDE, include_str!("reindex.lua")]));
pub(super) static SWEEP: LazyLock<Script> =
    LazyLock::new(|| Script::new(&[PRELUDE, include_str!("sweep.lua")]));

pub(super) struct Script {
    source: String,
    hash: String,
}

impl Script {
    fn new(parts: &[&str]) -> Self {
        let source = parts.concat();
        Self { hash: redis::Script::new(&source).get_hash().to_owned(), source }
    }

    /// A call with the keys and the three arguments that every script takes.
    ///
    /// The scripts touch keys that they don't declare. While a cluster moves the site's slot, some
    /// of those are on another node, where a script would take them for absent. But during a move
    /// Redis refuses a command if a declared key is missing, so each declares one that always is.
    pub(super) fn call(&self, server: &Server) -> Cmd {
        let names = &server.names;
        let guarded = server.options.uses(Safeguard::SlotGuard);
        let guard = if guarded { &names.absent } else { &names.index };
        let mut command = Cmd::with_capacity(32, 512);
        command.arg("EVALSHA").arg(&self.hash).arg(2).arg(&names.index).arg(guard);
        command.arg(&names.prefix).arg(FORMAT_VERSION).arg(server.trusts_index());
        command
    }

    /// The same commands, but the first, a [`call`](Self::call), carries the script's text.
    pub(super) fn with_source(&self, commands: &Pipeline) -> Pipeline {
        let mut changed = Pipeline::new();
        let mut commands = commands.cmd_iter();
        changed.cmd("EVAL").arg(&self.source);
        for argument in commands.next().into_iter().flat_map(Cmd::args_iter).skip(2) {
            if let Arg::Simple(bytes) = argument {
                changed.arg(bytes);
            }
        }
        for command in commands {
            changed.add_command(command.clone());
        }
        changed
    }
}

pub(super) fn space_arg(space: Space) -> &'static str {
    match space {
        Space::User => "user",
        Space::System => "system",
    }
}

/// Adds a space and two bounds for `ZRANGEBYLEX`.
pub(super) fn add_range(command: &mut Cmd, range: &Range) {
    command.arg(space_arg(range.space));
    command.arg([b"[", range.start.as_slice()].concat()).arg([b"(", range.end.as_slice()].concat());
}

/// Adds what `failed_check` in `checks.lua` takes.
pub(super) fn add_checks(command: &mut Cmd, server: &Server, batch: &Batch) {
    command.arg(batch.expected.len()).arg(batch.counted.len());
    for (key, value) in &batch.expected {
        command.arg(server.names.of(key)).arg(value.is_some());
        command.arg(value.as_deref().unwrap_or_default());
    }
    for (range, count) in &batch.counted {
        add_range(command, range);
        command.arg(count);
    }
}
