//! Transactions that are still open when their chain ends in a rewrite, or lets a request through.

use crate::harness::*;

/// Counts the request once before its transaction, and once inside by a read and a write.
const COUNT: &str =
    "db.incr('before') db.begin() db.set('n', number.parse(db.get('n') or '0') + 1)";

fn serve() -> Server {
    let start = format!("{COUNT} res.rewrite(query.to)");
    Server::of(&[
        ("routes/start.rex", &start),
        ("routes/again.rex", "res.rewrite('/end')"),
        ("routes/end.rex", "db.get('n')"),
        ("routes/refuse.rex", "res.abort(403)"),
        ("routes/a.txt", "static"),
        ("routes/guarded/_middleware.rex", COUNT),
        ("routes/guarded/a.txt", "static"),
        ("routes/page/_error.rex", "db.set('page', 'written') 'page'"),
        ("routes/counts.rex", "[db.get('before'), db.get('n')]"),
    ])
}

#[test]
fn open_transaction_is_committed_only_if_the_final_status_is_below_400() {
    let server = serve();
    let mut committed = 0;
    for (target, status) in [
        ("/start?to=/again", 200),
        ("/start?to=/a.txt", 200),
        ("/guarded/a.txt", 200),
        ("/start?to=/refuse", 403),
        ("/start?to=/missing", 404),
        ("/start?to=/page/missing", 404),
        ("/guarded/missing", 404),
    ] {
        server.get(target).expect(status);
        committed += u64::from(status < 400);
        assert_eq!(server.get("/counts").json()[1], committed.to_string(), "{target}");
    }
    server.request("GET", "/guarded/a.txt").header("range", "bytes=99-").send().expect(416);
    assert_eq!(server.get("/counts").json()[1], committed.to_string());
    assert_eq!(server.project.stored("page").as_deref(), Some("written"));
}

#[test]
fn conflict_goes_back_to_the_chain_that_began_the_transaction() {
    let server = serve();
    let targets = ["/start?to=/again", "/start?to=/a.txt", "/guarded/a.txt", "/start?to=/missing"];
    let begin = |target| (target, server.request("GET", target).begin());
    let connections: Vec<_> = targets.into_iter().cycle().take(60).map(begin).collect();
    for (target, mut connection) in connections {
        let expected = if target.ends_with("missing") { 404 } else { 200 };
        connection.response().unwrap().expect(expected);
    }
    assert_eq!(server.get("/counts").json(), json!(["60", "45"]));
}
