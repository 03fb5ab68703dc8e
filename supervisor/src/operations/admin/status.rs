//! The JSON of `/status`.

use super::reading::{QueueReading, Reading};
use rex_engine::budget::BudgetStatus;
use rex_engine::metrics::{LATENCY_BOUNDS_MICROS, Tally};
use rex_engine::pool::PoolStatus;
use rex_engine::queue::{Job, Stranded};
use serde::Serialize;
use serde_json::{Value, json};
use std::cmp::Reverse;
use std::collections::BTreeMap;

/// How many of the slowest routes, of the failing ones and of the latest errors are listed.
const LISTED_ROUTES: usize = 5;
const LISTED_ERRORS: usize = 20;

#[derive(Clone, Serialize)]
struct RouteSummary<'a> {
    site: &'a str,
    route: &'a str,
    requests: u64,
    /// Answers with a status of 500 or above.
    failures: u64,
    mean_micros: u64,
}

/// `by_site` adds a part for each site, to the totals of all.
pub(super) fn render(readings: &[Reading<'_>], budget: BudgetStatus, by_site: bool) -> Value {
    let mut status = summary(readings);
    status["pid"] = std::process::id().into();
    status["budgets"] = json!(budget);
    status["connections"] = json!(crate::http::counts());
    add_traffic(&mut status, readings);
    add_routes(&mut status, readings);
    status["errors"] = latest_errors(readings);
    status["failed_jobs"] = readings.iter().flat_map(failed_jobs).collect();
    status["stranded_jobs"] = readings.iter().flat_map(stranded_jobs).collect();
    status["refused_reloads"] = readings.iter().filter_map(refused_reload).collect();
    if by_site {
        let part =
            |it: &Reading<'_>| (it.site.engine.name.clone(), summary(std::slice::from_ref(it)));
        status["sites"] = readings.iter().map(part).collect();
    }
    status
}

/// The workers, subscribers, sockets and jobs of some sites together.
fn summary(readings: &[Reading<'_>]) -> Value {
    let mut pool = PoolStatus::default();
    for reading in readings {
        pool.absorb(&reading.pool);
    }
    let queue = total_queue(readings);
    let mut summary = json!(pool);
    summary["subscribers"] = readings.iter().map(|it| it.subscribers).sum::<usize>().into();
    summary["sockets"] = readings.iter().map(|it| it.sockets).sum::<usize>().into();
    summary["jobs"] = json!(queue.map(|queue| queue.counts));
    summary["oldest_due_job_ms"] = json!(queue.map(|queue| queue.oldest_due.as_millis() as u64));
    summary
}

/// `None` if any site's is unknown, since a part would pass for the whole.
fn total_queue(readings: &[Reading<'_>]) -> Option<QueueReading> {
    let mut total = QueueReading::default();
    for reading in readings {
        let QueueReading { counts, oldest_due } = reading.queue?;
        total.counts.waiting += counts.waiting;
        total.counts.running += counts.running;
        total.counts.failed += counts.failed;
        total.oldest_due = total.oldest_due.max(oldest_due);
    }
    Some(total)
}

fn failed_jobs(reading: &Reading<'_>) -> Vec<Value> {
    let site = &reading.site.engine.name;
    let flag =
        if site.is_empty() { String::new() } else { format!(" --site {}", shell_word(site)) };
    let describe = |Job { id, name, key, error, .. }: &Job| {
        let retry = format!("rex-supervisor jobs retry {}{flag}", shell_word(id));
        json!({"site": site, "id": id, "name": name, "key": key, "error": error, "retry": retry})
    };
    reading.failed_jobs.iter().map(describe).collect()
}

/// An operator pastes the command into a shell.
fn shell_word(text: &str) -> String {
    let is_plain = text.chars().all(|it| it.is_ascii_alphanumeric() || "-_.".contains(it));
    if is_plain { text.to_owned() } else { format!("'{}'", text.replace('\'', r"'\''")) }
}

fn stranded_jobs(reading: &Reading<'_>) -> Vec<Value> {
    let engine = &reading.site.engine;
    let describe =
        |Stranded { name, count }| json!({"site": engine.name, "name": name, "count": count});
    engine.stranded_jobs().into_iter().map(describe).collect()
}

fn add_traffic(status: &mut Value, readings: &[Reading<'_>]) {
    let mut by_latency = Tally::default().by_latency;
    let mut by_status: BTreeMap<u16, u64> = BTreeMap::new();
    for (_, tally) in readings.iter().flat_map(|reading| &reading.routes) {
        for (sum, count) in by_latency.iter_mut().zip(tally.by_latency) {
            *sum += count;
        }
        for (&code, count) in &tally.by_status {
            *by_status.entry(code).or_default() += count;
        }
    }
    status["requests"] = by_latency.iter().sum::<u64>().into();
    status["latency"] = json!({"bounds_micros": LATENCY_BOUNDS_MICROS, "counts": by_latency});
    status["statuses"] = json!(by_status);
}

fn add_routes(status: &mut Value, readings: &[Reading<'_>]) {
    let mut routes = Vec::new();
    for reading in readings {
        for (route, tally) in &reading.routes {
            let requests: u64 = tally.by_status.values().sum();
            routes.push(RouteSummary {
                site: &reading.site.engine.name,
                route,
                requests,
                failures: tally.by_status.range(500..).map(|(_, count)| count).sum(),
                mean_micros: tally.time.as_micros() as u64 / requests.max(1),
            });
        }
    }
    routes.sort_by_key(|route| Reverse(route.mean_micros));
    status["slowest_routes"] = json!(routes[..routes.len().min(LISTED_ROUTES)]);

    routes.retain(|route| route.failures > 0);
    routes.sort_by_key(|route| Reverse(route.failures));
    routes.truncate(LISTED_ROUTES);
    status["failing_routes"] = json!(routes);
}

fn refused_reload(Reading { site, .. }: &Reading<'_>) -> Option<Value> {
    let mut refused = json!(site.engine.metrics.refused_reload()?);
    refused["site"] = json!(site.engine.name);
    Some(refused)
}

/// The newest first.
fn latest_errors(readings: &[Reading<'_>]) -> Value {
    let mut errors = Vec::new();
    for Reading { site, .. } in readings {
        errors.extend(
            site.engine.metrics.recent_errors().into_iter().map(|error| (&site.engine.name, error)),
        );
    }
    errors.sort_by_key(|(_, error)| Reverse(error.time_ms));
    let with_site = |(site, error)| {
        let mut error = json!(error);
        error["site"] = json!(site);
        error
    };
    errors.into_iter().take(LISTED_ERRORS).map(with_site).collect()
}
