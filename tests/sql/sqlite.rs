//! What is particular to SQLite: its one write lock, and the wall around the server's own tables.

use super::{stored, with_tables};
use crate::harness::{Load, assert_contains, json};

const ENDLESS: &str = "with recursive n(i) as (select 1 union all select i + 1 from n)";

#[test]
fn a_script_reaches_only_the_sites_own_tables() {
    let project = with_tables("", &[("routes/set.rex", "db.set('k', 1) db.delete('j')")]);
    let statements = [
        "select * from kv",
        "select count(*) from KV_SYSTEM",
        "delete from kv_migrations",
        "DELETE FROM kv WHERE key = ?1",
        "create trigger t after insert on kv begin select 1; end",
        "create temp table t (a)",
        "select * from dbstat",
        "select * from pragma_database_list",
        "select load_extension('x')",
        "attach 'other.db' as other",
        "vacuum into 'copy.db'",
        "pragma user_version = 9",
        "/* a */ commit",
        "select 1; delete from accounts",
    ];
    for (n, statement) in statements.iter().enumerate() {
        // Inside a piece, the check at loading doesn't see it.
        project.write(&format!("routes/s{n}.rex"), format!("sql`${{sql.part`{statement}`}}`"));
    }
    let server = project.serve();
    server.get("/set").expect(200);
    for (n, statement) in statements.iter().enumerate() {
        assert_eq!(server.get(&format!("/s{n}")).status, 500, "{statement}");
    }
    assert_eq!(
        (server.get("/cents").json(), stored(&server, "k").unwrap()),
        (json!([100, 100]), "1".into())
    );
    assert!(!project.path("copy.db").exists() && !project.path("other.db").exists());
}

#[test]
fn an_endless_statement_runs_out_of_gas() {
    let read = format!("sql`{ENDLESS} select count(*) as c from n`");
    let write = format!("sql`update accounts set cents = ({ENDLESS} select count(*) from n)` 1");
    let project = with_tables("", &[("routes/read.rex", &read), ("routes/write.rex", &write)]);
    project.write("rex-serve.toml", "[server]\ngas_limit = 5000");
    let server = project.serve();
    server.get("/read").failure(500, "gas_exhausted");
    server.get("/write").failure(500, "gas_exhausted");
    assert_eq!(server.get("/cents").ok(), "[100,100]");
}

#[test]
fn endless_reads_hold_up_nothing_and_stop_at_the_deadline() {
    let spin = format!("sql`{ENDLESS} select count(*) as c from n`");
    let files =
        [("routes/spin.rex", &*spin), ("routes/pay.rex", "sql`update accounts set cents = 1` 1")];
    let project = with_tables("", &files);
    // A trace that is stored late would open the log again.
    project.write("rex-serve.toml", "trace.keep = 0\n[server]\ngas_limit = 0\ntimeout_ms = 4000");
    let mut server = project.serve();
    let mut spinning: Vec<_> = (0..3).map(|_| server.request("GET", "/spin").begin()).collect();
    server.get("/pay").expect(200);
    assert_eq!(server.get("/cents").ok(), "[1,1]");
    for connection in &mut spinning {
        connection.response().unwrap().failure(504, "timeout");
    }
    // It waits for the database's threads.
    assert_contains(&server.stop().stderr, "timeout");
    assert!(!project.path("data.db-wal").exists());
}

#[test]
fn one_transactions_failure_costs_those_that_share_its_commit_nothing() {
    let files = [
        ("routes/pay.rex", "sql`update accounts set cents = cents + 1 where id = 1` 1"),
        (
            "routes/rollback.rex",
            "sql`insert or rollback into accounts (id, cents) values (1, 0)` 1",
        ),
        ("routes/deferred.rex", "sql`insert into notes values (99)` 1"),
    ];
    let project = with_tables("", &files);
    let notes =
        "create table notes (account integer references accounts deferrable initially deferred)";
    project.write("migrations/2-notes.sql", notes);
    let server = project.serve();
    let load = Load::start(&server, 8, "/pay");
    for _ in 0..20 {
        server.get("/rollback").failure(409, "conflict");
        server.get("/deferred").failure(409, "conflict");
    }
    let paid = load.finish_without_failures().len();
    assert_eq!(server.get("/cents").json(), json!([100 + paid, 100]));
}

#[test]
fn a_password_hash_after_a_write_is_made_outside_the_lock_and_the_write_once() {
    let script = "row = sql`update accounts set cents = cents + 1 where id = 1 returning cents`.0
                  sql`update accounts set name = ${crypto.password-hash('swordfish')} where id = 1`
                  row.cents";
    let server = with_tables("", &[("routes/a.rex", script)]).serve();
    assert_eq!([server.get("/a").ok(), server.get("/a").ok()], ["101", "102"]);
}

#[test]
fn full_text_search_and_json_are_there() {
    let script = "sql`insert into notes values ('a quick fox'), ('a slow dog')`
                  sql`update accounts set tags = jsonb('[1, 2]') where id = 1`
                  [sql`select body from notes where notes match 'fox'`, sql`select tags from accounts`]";
    let project = with_tables("", &[("routes/a.rex", script)]);
    project.write("migrations/2-notes.sql", "create virtual table notes using fts5(body)");
    let expected = json!([[{"body": "a quick fox"}], [{"tags": [1, 2]}, {}]]);
    assert_eq!(project.serve().get("/a").json(), expected);
    project.rex(&["check"]).success();
}

#[test]
fn the_db_commands_know_of_tables() {
    let project = with_tables("", &[]);
    assert_contains(&project.rex(&["migrate"]).success(), "1-accounts.sql");
    project.rex(&["db", "sql", "update accounts set cents = 7 where id = 1"]).success();
    let query = "select name, cents, open from accounts";
    let rows = "{\"name\":\"ann\",\"cents\":7,\"open\":true}\n{\"name\":\"bo\",\"cents\":100,\"open\":false}\n";
    assert_eq!(project.rex(&["db", "sql", query]).success(), rows);
    assert_contains(&project.rex(&["db", "export"]).failure(1), "--keys-only");
    project.rex(&["db", "export", "--keys-only"]).success();
    project.rex(&["db", "backup", "copy.db"]).success();
    assert_eq!(project.rex(&["db", "--db", "copy.db", "sql", query]).success(), rows);
}
