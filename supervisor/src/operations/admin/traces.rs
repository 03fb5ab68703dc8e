//! The sites' traces, for `/status` and `/traces/ID`. A recording is never served.

use super::reading::DATABASE_TIMEOUT;
use crate::site::Site;
use futures_util::future::join_all;
use rex_engine::traces;
use serde::Serialize;
use serde_json::{Value, json};
use std::cmp::Reverse;
use tokio::time::timeout;

const LISTED: usize = 50;

/// The newest first. It leaves out a site whose database doesn't answer.
pub(super) async fn latest(sites: &[Site]) -> Value {
    let mut all = Vec::new();
    for (site, summaries) in sites.iter().zip(join_all(sites.iter().map(list)).await) {
        all.extend(summaries.into_iter().map(|summary| (site, summary)));
    }
    all.sort_by_key(|(_, summary)| Reverse(summary.time_ms));
    all.iter().take(LISTED).map(|(site, summary)| with_site(summary, site)).collect()
}

async fn list(site: &Site) -> Vec<traces::Summary> {
    let store = site.release().services.store.clone();
    let listed = timeout(DATABASE_TIMEOUT, traces::list(&store, Some(LISTED as u64))).await;
    listed.ok().and_then(Result::ok).unwrap_or_default()
}

/// The error says why it is not known whether there is one.
pub(super) async fn find(sites: &[Site], id: &str) -> Result<Option<Value>, String> {
    let mut result = Ok(None);
    for found in join_all(sites.iter().map(|site| read(site, id))).await {
        match found {
            Ok(None) => {}
            Ok(trace) => return Ok(trace),
            Err(cause) => result = Err(cause),
        }
    }
    result
}

async fn read(site: &Site, id: &str) -> Result<Option<Value>, String> {
    let store = site.release().services.store.clone();
    let read = timeout(DATABASE_TIMEOUT, traces::read(&store, id)).await;
    let trace = read.map_err(|_| "the database doesn't answer")?.map_err(|it| it.to_string())?;
    Ok(trace.map(|trace| with_site(&trace, site)))
}

fn with_site(trace: &impl Serialize, site: &Site) -> Value {
    let mut trace = json!(trace);
    trace["site"] = json!(site.engine.name);
    trace
}
