//! Checking a whole script.

use super::advice::Advice;
use super::linter::{Context, Linter, assigned_in};
use crate::compile::Mode;
use crate::error::Error;
use crate::place::Place;
use crate::{compile, syntax};
use std::collections::HashSet;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Warning {
    pub message: String,
    /// What to write instead.
    pub fix: String,
    pub place: Place,
}

/// The variables that a script assigns. One that doesn't parse assigns none.
pub fn assigned_names(source: &str) -> HashSet<String> {
    assigned_in(&syntax::parse(source).unwrap_or_default().statements)
        .into_iter()
        .map(str::to_owned)
        .collect()
}

/// A script's warnings in the order of its text, or its compile error.
pub fn check(file: &str, source: &str, context: &Context) -> Result<Vec<Warning>, Error> {
    let script = syntax::parse(source).map_err(|error| error.locate(file, source))?;
    compile::generate(&script, context.mode, &[], context.names)
        .map_err(|error| error.locate(file, source))?;
    let locate = |(at, Advice { message, fix, .. })| Warning {
        message,
        fix,
        place: Place::locate(file, source, syntax::span_of_word(source, at)),
    };
    Ok(warnings(&script, source, context).into_iter().map(locate).collect())
}

/// Each warning and hint, with its offset, about a script that compiles.
pub(crate) fn warnings(
    script: &syntax::Script,
    source: &str,
    context: &Context,
) -> Vec<(u32, Advice)> {
    let statements = &script.statements;
    let mut linter =
        Linter { source, context, assigned: assigned_in(statements), found: Vec::new() };
    linter.check_calls(statements);
    linter.check_spelling(statements);
    linter.check_fields(statements);
    linter.check_guards(statements);
    linter.check_ranges(statements);
    if context.mode == Mode::Reply {
        linter.check_replies(statements);
    }
    linter.found.sort_by_key(|&(at, ..)| at);
    linter.found
}
