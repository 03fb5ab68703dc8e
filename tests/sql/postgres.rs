//! What only PostgreSQL has: its types, its lost connections, and its way of trying migrations.

use super::{stored, with_tables};
use crate::harness::*;
use std::thread;

const CREDIT: (&str, &str) = (
    "routes/credit.rex",
    "sql`update accounts set cents = cents + 1 where id = 1` db.incr('credits') 'done'",
);

fn serve(postgres: &Postgres, project: &Project) -> Server {
    project.launch().flag("--db", postgres.url()).start()
}

#[test]
fn its_types_go_in_and_come_back() {
    let cases = [
        ("${1700000000123}::timestamptz", json!(1_700_000_000_123_i64)),
        ("${'2023-11-14T22:13:20Z'}::timestamptz", json!(1_700_000_000_000_i64)),
        ("${-1}::timestamp", json!(-1)),
        ("${86400001}::date", json!(86_400_000)),
        ("${1500}::interval + '1 day'", json!(86_401_500)),
        (
            "${'0190A0B100C27D3E8F40516273849A0B'}::uuid",
            json!("0190a0b1-00c2-7d3e-8f40-516273849a0b"),
        ),
        ("${'-12000034.0050'}::numeric", json!("-12000034.0050")),
        ("0.00001", json!("0.00001")),
        ("100000000::numeric", json!("100000000")),
        ("${-7}::smallint", json!(-7)),
        ("${0.1}::real", json!(0.1)),
        ("${{a: [1]}}::jsonb", json!({"a": [1]})),
        (r#"${['a"b', null, 'c,d']}::text[]"#, json!(["a\"b", null, "c,d"])),
        ("${[[1, 2], [3, 4]]}::int[]", json!([[1, 2], [3, 4]])),
        ("${[]}::int[]", json!([])),
        ("${'10.0.0.1'}::inet", json!("10.0.0.1")),
        ("${'shut'}::state", json!("shut")),
    ];
    let reads =
        Vec::from_iter(cases.iter().map(|(cell, _)| format!("sql`select {cell} as v`.0.v")));
    let script = format!("[{}]", reads.join(",\n"));
    let point = "sql`select point(1, 2) as place`";
    let project = with_tables("", &[("routes/all.rex", &script)]);
    project.write("migrations/2-state.sql", "create type state as enum ('open', 'shut') -- no end");
    let postgres = Postgres::start();
    let server = serve(&postgres, &project);
    assert_eq!(server.get("/all").json(), Value::from_iter(cases.map(|(_, value)| value)));
    project.write("routes/point.rex", point);
    assert_contains(&server.reload().expect(422).text(), "::text");
}

#[test]
fn a_value_that_its_column_cannot_hold_finds_no_row() {
    let script = "[sql`select id from accounts where id = ${query.id}`.size,
                   sql`select id from accounts where id in ${sql.list([query.id, 2])}`.size]";
    let write = "sql`update accounts set tags = null, cents = ${query.id} where id = 1`";
    let postgres = Postgres::start();
    let project = with_tables("", &[("routes/find.rex", script), ("routes/set.rex", write)]);
    let server = serve(&postgres, &project);
    assert_eq!(server.get("/find?id=1").ok(), "[1,2]");
    for id in ["abc", "99999999999", "1.5"] {
        assert_eq!(server.get(&format!("/find?id={id}")).ok(), "[0,1]");
        server.get(&format!("/set?id={id}")).expect(500);
    }
}

#[test]
fn a_commit_whose_answer_is_lost_is_not_made_again() {
    let mut postgres = Postgres::start();
    let server = serve(&postgres, &with_tables("db.outage_wait_ms = 60_000", &[CREDIT]));
    // A commit is then made, and its answer waits for a standby that doesn't exist.
    postgres.write("data/postgresql.auto.conf", "synchronous_standby_names = 'absent'");
    postgres.restart();
    thread::scope(|scope| {
        let request = scope.spawn(|| server.get("/credit").ok());
        let waiting = "select count(*) from pg_stat_activity where wait_event = 'SyncRep'";
        until("the commit is made", || postgres.ask(waiting) != "0");
        postgres.hang_up();
        postgres.write("data/postgresql.auto.conf", "");
        postgres.ask("select pg_reload_conf()");
        assert_eq!(request.join().unwrap(), "done");
    });
    assert_eq!(server.get("/cents").ok(), "[101,100]");
    assert_eq!(stored(&server, "credits").as_deref(), Some("1"));
}

#[test]
fn writers_of_one_row_all_get_through_broken_connections_and_a_crash() {
    let mut postgres = Postgres::start();
    let project = with_tables("db.outage_wait_ms = 60_000", &[CREDIT]);
    let servers = [serve(&postgres, &project), serve(&postgres, &project)];
    let loads = servers.each_ref().map(|server| Load::start(server, 4, "/credit"));
    for round in 0..6 {
        loads.iter().for_each(|load| load.advance(10));
        if round == 3 { postgres.restart() } else { postgres.hang_up() }
    }
    let credits = loads.into_iter().flat_map(Load::finish_without_failures).count();
    assert_eq!(servers[0].get("/cents").ok(), format!("[{},100]", 100 + credits));
    assert_eq!(stored(&servers[0], "credits"), Some(credits.to_string()));
}

#[test]
fn a_statement_stops_at_its_deadline_and_one_that_was_prepared_follows_a_migration() {
    let files = [
        ("routes/slow.rex", "sql`select pg_sleep(600)`"),
        ("routes/one.rex", "sql`select * from accounts where id = 1`.0"),
    ];
    let postgres = Postgres::start();
    let server = serve(&postgres, &with_tables("", &files));
    assert_eq!(server.get("/one").json()["city"], Value::Null);
    postgres.ask("alter table rex.accounts add city text default 'Oslo'");
    assert_eq!(server.get("/one").json()["city"], "Oslo");

    let hasty = Project::new(&[files[0], ("rex-serve.toml", "server.timeout_ms = 500")]);
    let hasty = serve(&postgres, &hasty);
    hasty.get("/slow").expect(504);
    let sleeping = "select count(*) from pg_stat_activity where wait_event = 'PgSleep'";
    until("the statement is stopped", || postgres.ask(sleeping) == "0");
}

#[test]
fn check_tries_a_new_migration_without_touching_the_sites_tables() {
    let postgres = Postgres::start();
    let project = with_tables("", &[]);
    let rex = |command| project.rex(&[command, "--db", &postgres.url()]);
    rex("migrate").success();
    project.write("routes/city.rex", "sql`select city from accounts`");
    project.write("migrations/2-city.sql", "alter table accounts add city text;");
    rex("check").success();
    assert_eq!(postgres.ask("select count(*) from pg_attribute where attname = 'city'"), "0");

    project.write("migrations/3-half.sql", "update accounts set cents = 0;\ncommit;");
    assert_contains(&rex("migrate").failure(1), "take out `begin` and `commit`");
    assert_eq!(postgres.ask("select sum(cents) from rex.accounts"), "200");
}
