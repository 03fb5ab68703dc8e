//! Transactions, with `db.begin()` and without.

mod events;
mod explicit;
mod histories;
mod implicit;
mod reading_ahead;

use crate::harness::*;

const RETRY_LINE: &str = "a transaction again";

fn launch(files: &[(&str, &str)]) -> Launch {
    let project = Project::patient("server.gas_limit = 0", files);
    project.write("routes/write.rex", "db.set(query.key, 'new') kv.set(query.key, 'written')");
    project.write("routes/get.rex", "[db.get(query.key)]");
    project.launch().env("REX_LOG", "info,rex_supervisor::invocation=debug")
}

fn stored(server: &Server, key: &str) -> Value {
    server.get(&format!("/get?key={key}")).json()[0].clone()
}

/// Asks for `path` until its transaction has read a key before that was written. Gives that
/// request's key and answer.
fn after_conflict(server: &Server, path: &str) -> (String, Response) {
    let mut tries = 0;
    until_some("a transaction conflicts", || {
        tries += 1;
        let key = format!("key{tries}");
        let mut request = server.request("GET", &format!("{path}?key={key}")).begin();
        until("the request has begun", || !stored(server, &format!("before:{key}")).is_null());
        server.get(&format!("/write?key={key}")).ok();
        let response = request.response().unwrap();
        // Lines are written in order, so this one follows any of that request.
        server.get(&format!("/marker-{key}"));
        server.log_line(&format!("/marker-{key}"));
        server.log().contains(RETRY_LINE).then_some((key, response))
    })
}
