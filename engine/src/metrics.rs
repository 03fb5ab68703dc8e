//! Counts of a site's requests by route pattern and of its jobs by name, and its latest errors.

use crate::entropy::RequestId;
use crate::failure::{Cause, Failure};
use parking_lot::Mutex;
use rex_system::clock::now_ms;
use serde::Serialize;
use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

/// The upper bounds of the latency histogram's buckets.
pub const LATENCY_BOUNDS_MICROS: [u64; 15] = [
    250, 500, 1_000, 2_500, 5_000, 10_000, 25_000, 50_000, 100_000, 250_000, 500_000, 1_000_000,
    2_500_000, 5_000_000, 10_000_000,
];

/// How many errors a site remembers, and how much of each one's text.
const KEPT_ERRORS: usize = 20;
const MAX_ERROR_TEXT_BYTES: usize = 500;

#[derive(Clone, Debug, Default)]
pub struct Tally {
    pub by_status: BTreeMap<u16, u64>,
    /// Not cumulative. The last is for requests slower than every bound.
    pub by_latency: [u64; LATENCY_BOUNDS_MICROS.len() + 1],
    pub time: Duration,
    pub gas: u64,
}

/// What a request takes of a worker.
#[derive(Clone, Copy, Debug, Default)]
pub struct Usage {
    pub gas: u64,
}

/// A route's shortcut to its tally, which outlives reloads.
#[derive(Debug, Default)]
pub struct RouteMeter {
    tally: OnceLock<Arc<Mutex<Tally>>>,
}

#[derive(Clone, Debug, Serialize)]
pub struct RecentError {
    pub time_ms: u64,
    /// A route's pattern, or a job or socket.
    pub source: String,
    /// The id that its lines in the log have.
    pub request_id: String,
    pub error: &'static str,
    /// `file:line:column`, if a script is at fault.
    pub place: Option<String>,
    pub message: String,
}

/// The latest reload, if it failed.
#[derive(Clone, Debug, Serialize)]
pub struct RefusedReload {
    /// When it first failed with this cause.
    time_ms: u64,
    cause: String,
}

#[derive(Default)]
pub struct Metrics {
    refused_reload: Mutex<Option<RefusedReload>>,
    routes: Mutex<BTreeMap<String, Arc<Mutex<Tally>>>>,
    /// By the job's name, and how the attempt ended here.
    attempts: Mutex<BTreeMap<String, BTreeMap<&'static str, u64>>>,
    /// The newest first.
    errors: Mutex<VecDeque<RecentError>>,
}

pub struct Sample {
    pub status: u16,
    pub time: Duration,
    pub usage: Usage,
}

impl Metrics {
    pub fn record(&self, pattern: &str, meter: &RouteMeter, sample: &Sample) {
        let shared = || self.routes.lock().entry(pattern.to_owned()).or_default().clone();
        let mut tally = meter.tally.get_or_init(shared).lock();
        let micros = sample.time.as_micros() as u64;
        *tally.by_status.entry(sample.status).or_default() += 1;
        tally.by_latency[LATENCY_BOUNDS_MICROS.partition_point(|&bound| bound < micros)] += 1;
        tally.time += sample.time;
        tally.gas = tally.gas.saturating_add(sample.usage.gas);
    }

    pub fn by_pattern(&self) -> Vec<(String, Tally)> {
        let routes = self.routes.lock();
        routes.iter().map(|(pattern, tally)| (pattern.clone(), tally.lock().clone())).collect()
    }

    pub(crate) fn record_attempt(&self, job: &str, outcome: &'static str) {
        *self.attempts.lock().entry(job.to_owned()).or_default().entry(outcome).or_default() += 1;
    }

    pub fn attempts(&self) -> BTreeMap<String, BTreeMap<&'static str, u64>> {
        self.attempts.lock().clone()
    }

    pub fn record_error(&self, source: &str, id: RequestId, failure: &Failure) {
        let (place, message) = match &failure.cause {
            Cause::Text(text) => (None, text),
            Cause::Script(at) => {
                let place = format!("{}:{}:{}", shortened(&at.file), at.line, at.column);
                (Some(place), &at.message)
            }
        };
        self.remember(source, id, failure.code.status_and_code().1, place, message);
    }

    /// For an answer of 500 or above that is no failure of the server's.
    pub fn record_chosen_status(&self, source: &str, id: RequestId, status: u16) {
        let message = format!("a script, program or upstream answered with the status {status}");
        self.remember(source, id, "chosen_status", None, &message);
    }

    fn remember(
        &self,
        source: &str,
        id: RequestId,
        error: &'static str,
        place: Option<String>,
        message: &str,
    ) {
        let error = RecentError {
            time_ms: now_ms(),
            source: source.to_owned(),
            request_id: id.to_string(),
            error,
            place,
            message: shortened(message),
        };
        let mut errors = self.errors.lock();
        errors.truncate(KEPT_ERRORS - 1);
        errors.push_front(error);
    }

    /// `refusal` is its cause, or `None` for a reload that went live.
    pub fn record_reload(&self, refusal: Option<String>) {
        let mut last = self.refused_reload.lock();
        if last.as_ref().map(|last| &last.cause) != refusal.as_ref() {
            *last = refusal.map(|cause| RefusedReload { time_ms: now_ms(), cause });
        }
    }

    pub fn refused_reload(&self) -> Option<RefusedReload> {
        self.refused_reload.lock().clone()
    }

    pub fn recent_errors(&self) -> Vec<RecentError> {
        self.errors.lock().iter().cloned().collect()
    }
}

/// Scripts choose their messages, so one that is kept is cut short.
fn shortened(text: &str) -> String {
    if text.len() <= MAX_ERROR_TEXT_BYTES {
        return text.to_owned();
    }
    format!("{}…", &text[..text.floor_char_boundary(MAX_ERROR_TEXT_BYTES)])
}
