//! When migrations run, and when they don't.

use super::{SCHEMA, on_every_database, on_shared_databases, with_tables};
use crate::harness::{Project, Redis, assert_contains};
use std::thread;

#[test]
fn a_saved_migration_waits_for_a_reload_and_then_runs_once_in_order() {
    on_every_database(|database| {
        let server = database.launch(&with_tables("", &[])).start();
        server.project.save("migrations/2-zero.sql", "update accounts set cents = 0;");
        server.project.save("migrations/10-add.sql", "update accounts set cents = cents + 5;");
        server.project.save("routes/new.rex", "'new'");
        assert_contains(&server.log_line("2-zero.sql"), "reload");
        assert_eq!(
            (server.get("/cents").ok().as_str(), server.get("/new").status),
            ("[100,100]", 404)
        );
        for _ in 0..2 {
            server.reload().expect(200);
        }
        assert_eq!([server.get("/cents").ok(), server.get("/new").ok()], ["[5,5]", "new"]);
    });
}

#[test]
fn a_migration_that_fails_or_was_edited_changes_nothing_and_stops_the_reload() {
    on_every_database(|database| {
        let server = database.launch(&with_tables("", &[])).start();
        for wrong in ["no such thing", "update accounts set name = 'same'"] {
            server
                .project
                .save("migrations/2-a.sql", format!("update accounts set cents = 0;\n{wrong};"));
            assert_contains(&server.reload().expect(422).text(), "migrations/2-a.sql");
            assert_eq!(server.get("/cents").ok(), "[100,100]");
        }
        std::fs::remove_file(server.project.path("migrations/2-a.sql")).unwrap();
        server.project.save(
            "migrations/1-accounts.sql",
            format!("\u{feff}{}\r\n", SCHEMA.replace('\n', "\r\n")),
        );
        server.reload().expect(200);
        server.project.save("migrations/1-accounts.sql", SCHEMA.replace("100", "200"));
        assert_contains(&server.reload().expect(422).text(), "edited after it ran");
    });
}

#[test]
fn code_that_does_not_load_runs_no_migration() {
    let server = with_tables("", &[]).serve();
    server.project.save("migrations/2-zero.sql", "update accounts set cents = 0");
    server.project.save("routes/broken.rex", "1 + )");
    assert_contains(&server.reload().expect(422).text(), "broken.rex");
    assert_eq!(server.get("/cents").ok(), "[100,100]");
}

#[test]
fn supervisors_that_start_together_migrate_once_and_an_older_release_still_starts() {
    on_shared_databases(|database| {
        let project = with_tables("", &[]);
        project.write("migrations/2-add.sql", "update accounts set cents = cents + 1");
        project.write("migrations/3-add.sqlite.sql", "update accounts set cents = cents + 10");
        project.write("migrations/3-add.postgres.sql", "update accounts set cents = cents + 10");
        let launches: Vec<_> = (0..3).map(|_| database.launch(&project)).collect();
        let starting: Vec<_> =
            launches.into_iter().map(|it| thread::spawn(|| it.start())).collect();
        for server in starting {
            assert_eq!(server.join().unwrap().get("/cents").ok(), "[111,111]");
        }
        std::fs::remove_file(project.path("migrations/2-add.sql")).unwrap();
        assert_eq!(database.launch(&project).start().get("/cents").ok(), "[111,111]");
    });
}

#[test]
fn rebuilding_a_table_keeps_its_children_and_may_leave_no_orphan() {
    let server = with_tables("", &[("routes/cards.rex", "sql`select id from cards`.size")]).serve();
    let rebuild = "pragma foreign_keys = off; begin;
        insert into cards values (1, 1);
        create table new (id integer primary key, cents integer);
        insert into new select id, cents from accounts;
        drop table accounts; alter table new rename to accounts;
        alter table accounts add column age integer not null default 1 check (age > 0);
        commit; pragma foreign_keys = on;";
    server.project.save("migrations/2-rebuild.sql", rebuild);
    server.reload().expect(200);
    server.project.save("migrations/3-orphan.sql", "delete from accounts");
    assert_contains(&server.reload().expect(422).text(), "a row of cards");
    assert_eq!([server.get("/cards").ok(), server.get("/cents").ok()], ["1", "[100,100]"]);
}

#[test]
fn each_test_file_gets_fresh_tables() {
    let test = "sql`update accounts set cents = cents + 1` assert-equal(request('GET', '/cents').json, [101, 101])";
    on_every_database(|database| {
        let project = with_tables("", &[("tests/a.rex", test), ("tests/b.rex", test)]);
        match database.flag() {
            url if url.starts_with("postgres") => project.rex(&["test", "--db", &url]).success(),
            _ => project.rex(&["test"]).success(),
        };
        assert!(!project.path("data.db").exists());
    });
}

#[test]
fn a_bundle_carries_its_migrations() {
    let (project, elsewhere) = (with_tables("", &[]), Project::new(&[]));
    let bundle = elsewhere.path("app");
    project.rex(&["bundle", "--output", bundle.to_str().unwrap()]).success();
    let server = elsewhere.launch().program([&bundle]).without("--dir").start();
    assert_eq!(server.get("/cents").ok(), "[100,100]");
}

#[test]
fn redis_refuses_a_project_with_sql_and_names_the_other_databases() {
    let redis = Redis::start();
    for file in [("routes/a.rex", "sql`select 1 as n`"), ("migrations/1.sql", "select 1")] {
        let project = Project::new(&[file, ("routes/b.rex", "1")]);
        assert_contains(
            &project.launch().flag("--db", redis.url()).refusal(),
            "SQLite or PostgreSQL",
        );
    }
}

#[test]
fn statements_follow_a_migration_that_another_process_has_applied() {
    on_shared_databases(|database| {
        // Inside a piece, the check at loading doesn't see it.
        let upsert =
            "sql`${sql.part`insert into cards values (2, 1) on conflict (account) do nothing
            returning id`}`.0.id";
        let find = "sql`select name from accounts where cents = ${3000000000}`.size";
        let project = with_tables("", &[("routes/upsert.rex", upsert), ("routes/find.rex", find)]);
        let server = database.launch(&project).start();
        assert_eq!(server.get("/find").ok(), "0");

        let later = with_tables("", &[]);
        later.write(
            "migrations/2-wide.postgres.sql",
            "alter table accounts alter cents type bigint",
        );
        later.write(
            "migrations/3-one-card.sql",
            "create unique index one_card on cards (account);
             update accounts set cents = 3000000000 where id = 1",
        );
        let db = database.flag().replace("data.db", project.path("data.db").to_str().unwrap());
        later.rex(&["migrate", "--db", &db]).success();
        assert_eq!(server.get("/upsert").ok(), "2");
        server.until_serves("/find", "1");
    });
}
