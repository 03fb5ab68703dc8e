//! SQL is part of the script's transaction, whatever runs beside it and whatever dies.

use super::{Database, on_every_database, on_shared_databases, stored, with_tables};
use crate::harness::{GATE, Load, Server, Signal, json, until};

/// Reads and then writes, in rows and in a key. Each kind of ending takes another path in the store.
const MOVE: &str = "
    when bytes.from-hex(crypto.random(1)).0 < 80 do db.begin() end
    ann = sql`select cents from accounts where id = 1`.0
    sql`update accounts set cents = ${ann.cents - 1} where id = 1`
    db.set('moved', number.parse(db.get('moved') or '0') + 1)
    when bytes.from-hex(crypto.random(1)).0 < 128 do
      sql`update accounts set cents = cents + 1 where id = 2`
    else
      bo = sql`select cents from accounts where id = 2`.0
      sql`update accounts set cents = ${bo.cents + 1} where id = 2 returning id`.0.id
    end
    ann.cents";

/// Gives the balance that each transfer saw, highest first.
fn transfer(servers: &[Server], trouble: impl Fn()) -> Vec<i64> {
    let loads: Vec<_> = servers.iter().map(|server| Load::start(server, 6, "/move")).collect();
    for _ in 0..8 {
        loads.iter().for_each(|load| load.advance(10));
        trouble();
    }
    let answers = loads.into_iter().flat_map(Load::finish_without_failures);
    let mut seen: Vec<i64> = answers.map(|(_, answer)| answer.ok().parse().unwrap()).collect();
    seen.sort_unstable_by(|a, b| b.cmp(a));
    seen
}

#[test]
fn transfers_are_serializable_across_supervisors_while_workers_are_killed() {
    on_every_database(|database| {
        let project = with_tables("", &[("routes/move.rex", MOVE)]);
        let count = if matches!(database, Database::Memory) { 1 } else { 2 };
        let servers: Vec<_> = (0..count).map(|_| database.launch(&project).start()).collect();
        let seen = transfer(&servers, || servers[0].kill(&servers[0].workers()[..1]));
        // One at a time, each would have seen the balance that the last one left.
        let moved = seen.len() as i64;
        assert_eq!(seen, (0..moved).map(|n| 100 - n).collect::<Vec<_>>());
        assert_eq!(servers[0].get("/cents").json(), json!([100 - moved, 100 + moved]));
        assert_eq!(stored(&servers[0], "moved"), Some(moved.to_string()));
    });
}

#[test]
fn without_checking_reads_again_transfers_are_lost() {
    let script = "ann = sql`select cents from accounts where id = 1`.0
                  sql`update accounts set cents = ${ann.cents - 1} where id = 1` ann.cents";
    let project = with_tables("", &[("routes/move.rex", script)]);
    let servers = [project.launch().env("REX_FAULT_NO_SQL_CHECK", "1").start()];
    until("two transfers see one balance", || {
        transfer(&servers, || {}).windows(2).any(|pair| pair[0] == pair[1])
    });
}

#[test]
fn rows_keys_and_jobs_are_dropped_or_kept_together() {
    let write =
        "sql`update accounts set cents = 0 returning id`.size db.set('k', 1) jobs.enqueue('mark')";
    let scripts = [
        format!("{write} absent.key = 1"),
        format!("{write} db.rollback() 'dropped'"),
        format!("db.begin() {write} res.abort(403)"),
        format!("{write} res.abort(403)"),
    ];
    let files = [
        ("routes/fail.rex", scripts[0].as_str()),
        ("routes/rollback.rex", &scripts[1]),
        ("routes/explicit.rex", &scripts[2]),
        ("routes/implicit.rex", &scripts[3]),
        ("routes/_jobs/mark.rex", "db.incr('jobs')"),
    ];
    on_every_database(|database| {
        let server = database.launch(&with_tables("", &files)).start();
        for (target, status) in [("/fail", 500), ("/rollback", 200), ("/explicit", 403)] {
            server.get(target).expect(status);
            assert_eq!(
                (server.get("/cents").json(), stored(&server, "k")),
                (json!([100, 100]), None)
            );
        }
        server.get("/implicit").expect(403);
        assert_eq!(server.get("/cents").json(), json!([0, 0]));
        until("the job has run", || stored(&server, "jobs").is_some());
        assert_eq!(stored(&server, "jobs").unwrap(), "1");
    });
}

#[test]
fn a_write_that_rests_on_a_random_read_gets_through() {
    let script = "row = sql`select random() as r`.0 db.set('r', row.r) 'stored'";
    on_every_database(|database| {
        let server = database.launch(&with_tables("", &[("routes/a.rex", script)])).start();
        assert_eq!(server.get("/a").ok(), "stored");
    });
}

#[test]
fn a_jobs_statement_happens_once_though_its_supervisor_is_killed() {
    let job = format!(
        "row = sql`update accounts set cents = cents + 1 where id = 2 returning cents`.0
         sql`update accounts set cents = cents - 1 where id = 1` {GATE} db.set('saw', row.cents)"
    );
    let files = [
        ("routes/go.rex", "jobs.enqueue('credit')"),
        ("routes/open.rex", "db.set('open', 1)"),
        ("routes/_jobs/credit.rex", &job),
    ];
    on_shared_databases(|database| {
        let project = with_tables("jobs.lease_ms = 1000", &files);
        let mut first = database.launch(&project).start();
        first.get("/go").expect(200);
        first.until_serves("/cents", "[99,101]");
        first.pid().signal(Signal::SIGKILL);
        first.process.outcome();

        let second = database.launch(&project).start();
        second.get("/open").expect(200);
        until("the job has ended", || stored(&second, "saw").is_some());
        assert_eq!(stored(&second, "saw").unwrap(), "101");
        assert_eq!(second.get("/cents").ok(), "[99,101]");
    });
}

#[test]
fn a_transaction_with_a_sql_write_is_never_split_for_its_size() {
    let script = "sql`update accounts set cents = 0` for n in 1..10500 do db.set(`k${n}`, n) end 1";
    let server = with_tables("", &[("routes/a.rex", &format!("{script} absent.key = 1"))]).serve();
    server.get("/a").expect(500);
    assert_eq!((server.get("/cents").json(), stored(&server, "k1")), (json!([100, 100]), None));
}
