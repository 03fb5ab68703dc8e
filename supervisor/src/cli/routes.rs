//! `routes`: the route table, and the scripts that have a name in place of a URL.

use super::target::Target;
use super::terminal::print_table;
use hyper::Method;
use jiff::Timestamp;
use rex_config::{Overrides, Schedule};
use rex_project::PendingRelease;
use rex_project::ScriptKind;
use rex_project::routes::Listed;
use rex_protocol::ScriptId;
use std::collections::BTreeMap;
use std::io::{self, Write};

pub(super) fn run(target: &Target) -> anyhow::Result<()> {
    for source in target.discover(Overrides::default())?.1 {
        let pending = PendingRelease::read(&source)?;
        crate::site::LoadError::of_flaws(&pending)?;
        if !source.name().is_empty() {
            writeln!(io::stdout(), "\nsite {}", source.name())?;
        }
        let row = |Listed { pattern, route, chain, further, .. }: &Listed<'_>| {
            let methods = match route.only_method() {
                None => "any",
                Some(&Method::GET) => "GET, HEAD",
                Some(method) => method.as_str(),
            };
            let file_of = |script: &ScriptId| &*pending.script_files[script.0 as usize];
            let mut chain = chain.middleware().iter().map(file_of).collect::<Vec<_>>().join(" > ");
            for (url, script) in further {
                let (joint, also) = if chain.is_empty() { ("", "") } else { ("; ", " also") };
                chain += &format!("{joint}under {url}{also} {}", file_of(script));
            }
            let url = match route.is_program() {
                true => format!("{}/**", pattern.trim_end_matches('/')),
                false => pattern.clone(),
            };
            [url, methods.to_owned(), route.file.clone(), chain]
        };
        let withheld = withheld_files(&pending);
        let mut listing = pending.routes.listing();
        listing.retain(|listed| !withheld.contains_key(&*listed.route.file));
        let rows: Vec<_> = listing.iter().map(row).collect();
        print_table(["URL", "METHODS", "FILE", "MIDDLEWARE"], &rows)?;
        let named = named_scripts(&pending);
        if !named.is_empty() {
            writeln!(io::stdout())?;
            print_table(["KIND", "NAME", "FILE", "SCHEDULE"], &named)?;
        }
        for (file, cause) in withheld {
            writeln!(io::stderr(), "{} is not served: {cause}", pending.project.shown_path(file))?;
        }
        for notice in pending.notices() {
            writeln!(io::stderr(), "warning: {}", notice.message)?;
        }
        for route in pending.routes.all().into_iter().filter(|route| route.is_program()) {
            if let Some(problem) = rex_engine::programs::problem(&pending.project, &route.file) {
                let file = pending.project.shown_path(&route.file);
                writeln!(io::stderr(), "warning: {file} {problem}")?;
            }
        }
    }
    Ok(())
}

/// The static files that can't be served, such as a database, each with the cause.
fn withheld_files(pending: &PendingRelease) -> BTreeMap<&str, io::Error> {
    let files = pending.routes.all().into_iter().filter(|route| !route.runs_code());
    files.filter_map(|it| Some((&*it.file, pending.project.open_static(&it.file).err()?))).collect()
}

fn named_scripts(pending: &PendingRelease) -> Vec<[String; 4]> {
    let mut rows = Vec::new();
    for (kind, label, prefix) in [
        (ScriptKind::Library, "library", "lib."),
        (ScriptKind::Job, "job", ""),
        (ScriptKind::Socket, "socket", ""),
        (ScriptKind::Relay, "relay", "/__ws/"),
    ] {
        for (name, script) in pending.routes.named.of_kind(kind) {
            let schedules = pending.project.config.schedules.iter();
            let schedules: Vec<String> = schedules
                .filter(|schedule| kind == ScriptKind::Job && schedule.job == name)
                .map(describe)
                .collect();
            let file = pending.script_files[script.0 as usize].clone();
            rows.push([label.to_owned(), format!("{prefix}{name}"), file, schedules.join("; ")]);
        }
    }
    rows
}

/// The pattern, and its next ticks as the clocks of its zone will show them.
fn describe(schedule: &Schedule) -> String {
    const TICKS_SHOWN: usize = 3;
    let first = schedule.next_tick(rex_system::clock::now_ms());
    let ticks = std::iter::successors(first, |&tick| schedule.next_tick(tick)).take(TICKS_SHOWN);
    let shown = |tick: u64| {
        let time = Timestamp::from_millisecond(tick.cast_signed()).ok()?;
        Some(schedule.zone.to_datetime(time).to_string().replace('T', " "))
    };
    let next = ticks.filter_map(shown).collect::<Vec<_>>().join(", ");
    format!("{} {} (next: {next})", schedule.cron, schedule.zone.iana_name().unwrap_or("UTC"))
}
