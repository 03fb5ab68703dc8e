//! What the supervisor needs to know of each script. Rex reaches a host value only by its name, so
//! the names that a script uses tell what it can do.

use super::config_keys::ConfigTable;
use super::outline::{Assignments, Callers, each_use};
use super::proxy_plan::proxy_plan;
use rex_core::syntax::ast::Expr;
use rex_core::syntax::statements_of;
use rex_protocol::{Facts, ScriptFacts, Setup};
use std::collections::{BTreeSet, HashMap};

/// The keys of `req` that are known before the body has come.
const HEAD_KEYS: [&str; 10] = [
    "method", "path", "domain", "ip", "headers", "query", "cookies", "params", "target", "accepts",
];

/// For a command that has no worker. It parses the scripts in this process.
pub fn facts(setup: &Setup) -> Facts {
    let trees: Vec<_> = setup.scripts.iter().map(|script| statements_of(&script.source)).collect();
    let library = setup.library.iter().map(|(name, id)| (format!("lib.{name}"), id.0 as usize));
    facts_of(
        &trees.iter().map(Vec::as_slice).collect::<Vec<_>>(),
        &library.collect(),
        &setup.config_json,
    )
}

pub(super) fn facts_of(
    scripts: &[&[Expr]],
    library: &HashMap<String, usize>,
    config_json: &str,
) -> Facts {
    let config = ConfigTable::parse(config_json);
    let own: Vec<_> = scripts.iter().map(|statements| own_facts(statements, &config)).collect();
    let callers = Callers::of(scripts, library);
    let reads_body = callers.spread(|script| own[script].reads_body);
    let can_wait = callers.spread(|script| own[script].can_wait);
    let spread = reads_body.into_iter().zip(can_wait);
    let whole = |(own, (reads_body, can_wait))| ScriptFacts { reads_body, can_wait, ..own };
    own.into_iter().zip(spread).map(whole).collect()
}

fn own_facts(statements: &[Expr], config: &ConfigTable) -> ScriptFacts {
    let (mut reads_body, mut can_wait, mut secrets) = (false, false, BTreeSet::new());
    let (assigned, mut uses_blobs) = (Assignments::of(statements), false);
    each_use(statements, &mut |_, names| match names {
        ["req", key, ..] if HEAD_KEYS.contains(key) => {}
        ["req" | "body", ..] => reads_body = true,
        ["jobs", "wait", ..] => can_wait = true,
        // The functions may be reached through another variable, or by a computed key.
        ["jobs"] => can_wait |= assigned.to("jobs").is_empty(),
        ["res", "blob"] => uses_blobs = true,
        ["blobs", "put" | "meta" | "read" | "list" | "delete"] => {
            uses_blobs |= assigned.to("blobs").is_empty();
        }
        ["secrets", name, ..] if assigned.to("secrets").is_empty() => {
            secrets.insert(name.to_ascii_uppercase().replace('-', "_"));
        }
        _ => {}
    });
    ScriptFacts {
        reads_body,
        can_wait,
        uses_blobs,
        secrets: secrets.into_iter().collect(),
        proxy_plan: proxy_plan(statements, config).map(Box::new),
    }
}
