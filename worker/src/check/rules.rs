//! What the host's functions require that their declarations can't say.

use super::sources::{ScriptKind, Sources};
use super::statements::Statements;
use crate::host::{self, Environment};
use crate::text::date;
use crate::text::regex::ParsedPattern;
use rex_core::FunctionId;
use rex_core::analysis::{Advice, HostRules, InTransaction, KeyAccess, Literal, RowField, nearest};
use rex_http::cookie;
use std::ops::RangeInclusive;
use std::rc::Rc;

pub(super) struct Rules<'a> {
    sources: Sources<'a>,
    statements: Rc<Statements>,
    jobs: Vec<&'a str>,
    sockets: Vec<&'a str>,
}

fn advice(message: String, fix: impl Into<String>) -> Option<Advice> {
    Some(Advice::warning(message, fix))
}

impl<'a> Rules<'a> {
    pub(super) fn new(sources: Sources<'a>, statements: Rc<Statements>) -> Rules<'a> {
        let (mut jobs, mut sockets) = (Vec::new(), Vec::new());
        for script in sources.scripts {
            match sources.kind_of(script) {
                ScriptKind::Job(name) => jobs.push(name),
                // A socket can't open without the script for its messages.
                ScriptKind::Socket(name) if name.ends_with(".open") || name.ends_with(".close") => {
                }
                ScriptKind::Socket(name) => sockets.push(name),
                _ => {}
            }
        }
        Rules { sources, statements, jobs, sockets }
    }

    fn check_file(&self, path: &str) -> Option<Advice> {
        if self.sources.file_exists?(path) {
            return None;
        }
        let fix = "create it, or correct the path, which starts at the project's folder";
        advice(format!("there is no file `{path:.200}`"), fix)
    }

    fn check_rewrite(&self, url: &str) -> Option<Advice> {
        let path = url.split(['?', '#']).next().unwrap_or_default();
        // No route has such a path, so it is a deliberate way to the 404 page.
        let is_private = path.contains("/_");
        if is_private || !path.starts_with('/') || self.sources.route_exists?(path) {
            return None;
        }
        let fix = "add one, or for a 404 on purpose use a path that starts with `/_`";
        advice(format!("there is no route for `{path:.200}`"), fix)
    }
}

fn check_script(what: &str, folder: &str, known: &[&str], name: &str) -> Option<Advice> {
    if known.contains(&name) {
        return None;
    }
    let fix = match nearest(name, known.iter().copied()) {
        Some(meant) => format!("did you mean `{meant}`?"),
        None => format!("it would be the file `{folder}/{name:.200}.rex`"),
    };
    advice(format!("there is no {what} `{name:.200}`"), fix)
}

/// Only its syntax, since compiling a pattern may take long.
fn check_pattern(pattern: &str) -> Option<Advice> {
    let error = ParsedPattern::new(pattern).err()?;
    advice(format!("this pattern {error}"), "correct it, or put `\\\\` before a mark to match it")
}

fn check_status(status: i64, allowed: RangeInclusive<u16>) -> Option<Advice> {
    if u16::try_from(status).is_ok_and(|status| allowed.contains(&status)) {
        return None;
    }
    let fix = format!("use one from {} to {}", allowed.start(), allowed.end());
    advice(format!("the status {status} is an error here"), fix)
}

/// The advice for calling a function in a kind of script where it is always an error.
pub(super) fn advice_for_place(function: &str, environment: Environment) -> Option<Advice> {
    if host::is_available(function, environment) {
        return None;
    }
    let places = [
        (Environment::Serving, "a route"),
        (Environment::Job, "a script in `_jobs`"),
        (Environment::Socket, "a script in `_sockets`"),
    ];
    let (_, place) = places.into_iter().find(|&(own, _)| host::is_available(function, own))?;
    advice(
        format!("`{function}` is an error in this kind of script"),
        format!("call it from {place}"),
    )
}

impl HostRules for Rules<'_> {
    fn is_pure(&self, function: FunctionId) -> bool {
        host::is_pure(function)
    }

    fn passes_none(&self, function: &str) -> Option<usize> {
        host::gives_none_for_none(function)
    }

    fn in_transaction(&self, function: &str) -> InTransaction {
        match function {
            "db.begin" => InTransaction::Begins,
            "db.commit" | "db.rollback" => InTransaction::Ends,
            _ if host::forbidden_in_transaction(function) => InTransaction::Forbidden,
            _ => InTransaction::Allowed,
        }
    }

    /// The route fixes its parameters, and the project its config.
    fn reliable_variables(&self) -> &[&str] {
        &["params", "config", "res", "error", "job", "event"]
    }

    fn declarable_variables(&self) -> &[&str] {
        &["config", "secrets", "params", "job", "event"]
    }

    fn read_only_variables(&self) -> &[&str] {
        &["req", "headers", "query", "cookies", "params", "config", "secrets", "error"]
    }

    fn check_literal(&self, owner: &str, name: &str, value: Literal) -> Option<Advice> {
        match (owner, name, value) {
            ("" | "res" | "res.abort" | "stub", "status", Literal::Integer(status)) => {
                check_status(status, host::STATUSES)
            }
            ("res.redirect", "status", Literal::Integer(status)) => {
                check_status(status, host::REDIRECTS)
            }
            ("time.parse" | "time.format", "zone", Literal::Text(zone))
                if date::zone(zone).is_none() =>
            {
                let fix = "use an IANA name such as Europe/Paris";
                advice(format!("there is no time zone `{zone:.60}`"), fix)
            }
            ("res.cookie", "same-site", Literal::Text(text))
                if cookie::same_site(text).is_none() =>
            {
                let fix = r#"use "Lax", "Strict" or "None""#;
                advice(format!("`same-site` can't be `{text:.60}`"), fix)
            }
            _ => None,
        }
    }

    fn check_text(&self, function: &str, text: &str) -> Option<Advice> {
        match function {
            "fs.read" | "fs.read-bytes" | "exec.run" => self.check_file(text),
            "res.rewrite" => self.check_rewrite(text),
            "jobs.enqueue" => check_script("job", "_jobs", &self.jobs, text),
            "res.websocket" => check_script("socket script", "_sockets", &self.sockets, text),
            "crypto.hash" | "crypto.hmac" if !host::is_hash_algorithm(text) => advice(
                format!("`{function}` has no algorithm `{text:.60}`"),
                "use sha256, sha384, sha512 or sha1",
            ),
            _ if function.starts_with("regex.") => check_pattern(text),
            _ => None,
        }
    }

    fn advice_for_test(&self, function: &str) -> Option<Advice> {
        match function {
            "blobs.delete" => advice(
                "this test always passes: `blobs.delete` gives true even if the blob was absent"
                    .into(),
                "test `blobs.meta` before it",
            ),
            "db.delete" | "db.del" => advice(
                format!(
                    "this test always passes: `{function}` gives true even if the key was absent"
                ),
                "use `db.take`, which gives the value that it removed, or none",
            ),
            _ => advice(
                format!("this test always passes: `{function}` never gives none"),
                "call it without a test, since a failure is an error",
            ),
        }
    }

    fn option_with_written_entries(&self) -> Option<(&'static str, &'static str)> {
        Some(("res.proxy", "headers"))
    }

    fn advice_for_absent_entry(&self, key: &str) -> Option<Advice> {
        Some(Advice::refusal(
            format!(
                "`{key:.60}` may be none, and then the client's own `{key:.60}` header reaches the upstream"
            ),
            "add `or null`, which removes the header, or spell it out in the call of `res.proxy`",
        ))
    }

    fn rows_of(&self, tag: &str, parts: &[String]) -> Option<&[RowField]> {
        (tag == "sql").then(|| self.statements.fields(parts))?
    }

    fn key_access(&self, function: &str) -> Option<KeyAccess> {
        match function {
            "db.get" | "db.get-bytes" => Some(KeyAccess::Read),
            "db.set" => Some(KeyAccess::Overwrite),
            _ => None,
        }
    }

    fn needs_complete_text(&self, function: &str) -> bool {
        let (owner, name) = function.split_once('.').unwrap_or_default();
        match owner {
            "db" | "kv" => matches!(name, "set" | "incr" | "cas" | "publish"),
            "res" => matches!(name, "redirect" | "proxy" | "subscribe"),
            _ => matches!(
                function,
                "blobs.put" | "http.fetch" | "http.open" | "events.publish" | "ws.join"
            ),
        }
    }
}
