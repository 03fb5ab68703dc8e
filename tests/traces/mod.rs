//! Request ids, the traces of failures and slow requests, and `replay`.

mod formats;
mod ids;
mod kept;
mod replay;

use crate::harness::*;

/// On a busy machine any request may be slow, and would then leave a trace.
const NONE_IS_SLOW: &str = "trace.slow_ms = 600_000";

fn project(settings: &str, files: &[(&str, &str)]) -> Project {
    Project::patient(&format!("{NONE_IS_SLOW}\n{settings}"), files)
}

fn id_of(response: &Response) -> String {
    response.header("x-request-id").expect("an x-request-id").to_owned()
}

fn listed(project: &Project, flags: &[&str]) -> Vec<Value> {
    let arguments = [&["traces", "--format", "json"], flags].concat();
    serde_json::from_str(&project.rex(&arguments).success()).unwrap()
}

/// Waits until the trace is kept.
#[track_caller]
fn trace(project: &Project, id: &str) -> Value {
    until_some("the trace is kept", || {
        serde_json::from_str(&project.rex(&["traces", "show", id, "--format", "json"]).stdout).ok()
    })
}

/// Each call of a trace, as its name and place.
fn calls(trace: &Value) -> Vec<String> {
    let call = |it: &Value| format!("{} {}", it["name"], it["place"]).replace('"', "");
    trace["calls"].as_array().unwrap().iter().map(call).collect()
}

/// Whether any file of the SQLite database has this text.
fn is_in_database(project: &Project, text: &str) -> bool {
    let files = ["data.db", "data.db-wal"].map(|name| std::fs::read(project.path(name)));
    files.iter().flatten().any(|bytes| String::from_utf8_lossy(bytes).contains(text))
}
