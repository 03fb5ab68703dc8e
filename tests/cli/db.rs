//! `db`.

use crate::harness::*;
use std::fs;
use std::os::unix::fs::PermissionsExt;

fn project() -> Project {
    let script = "when query.set do db.set('from-script', query.set, {ttl: 600}) end db.get('k')";
    Project::new(&[("routes/index.rex", script)])
}

#[test]
fn keys_can_be_read_and_changed_while_the_server_runs() {
    let server = project().serve();
    let db = |words: &[&str]| server.project.rex(&[&["db"], words].concat());
    assert_eq!(server.get("/").ok(), "");
    db(&["set", "k", "-a \"b\""]).success();
    assert_eq!(server.get("/?set=1").ok(), "-a \"b\"");
    assert_eq!(db(&["get", "k"]).success(), "-a \"b\"\n");
    assert_eq!(db(&["list", "from"]).success(), "from-script\t1\n");
    db(&["delete", "k"]).success();
    assert_eq!(server.get("/").ok(), "");
    db(&["get", "k"]).failure(1);
}

#[test]
fn database_is_the_projects_wherever_the_command_runs() {
    let project = Project::new(&[
        ("app/rex-serve.toml", "db.path = 'var/site.db'"),
        ("app/routes/index.rex", "1"),
    ]);
    project.rex(&["db", "--dir", "app", "set", "k", "v"]).success();
    assert_eq!(project.rex(&["db", "--dir", "app/routes", "get", "k"]).success(), "v\n");
    assert_eq!(project.rex(&["db", "--db", "app/var/site.db", "get", "k"]).success(), "v\n");
}

#[test]
fn export_and_import_move_every_key_and_ttl_between_backends() {
    let (redis, project) = (Redis::start(), project());
    project.serve().get("/?set=1").expect(200);
    project.rex(&["db", "set", "k \u{e9}", "two\nlines\t\"\\"]).success();
    project.rex(&["db", "export", "out.jsonl"]).success();
    project.rex(&["db", "--db", &redis.url(), "import", "out.jsonl"]).success();
    assert!(redis.cli(&["ttl", "rex:from-script"]).parse::<i64>().unwrap() > 0);

    let from_redis = project.rex(&["db", "--db", &redis.url(), "export"]).success();
    let mut import = command(BINARY);
    run(import.args(["db", "--db", "copy.db", "import"]).current_dir(project.root()), &from_redis)
        .success();
    let listed = project.rex(&["db", "list"]).success();
    assert_eq!(listed.lines().count(), 2);
    assert_eq!(project.rex(&["db", "--db", "copy.db", "list"]).success(), listed);
}

#[test]
fn bad_import_names_its_line_and_writes_nothing() {
    let project = project();
    project.write("in.jsonl", "{\"key\":\"a\",\"value\":\"1\"}\nnot json\n");
    assert_contains(&project.rex(&["db", "import", "in.jsonl"]).failure(1), "line 2");
    assert_eq!(project.stored("a"), None);
}

#[test]
fn reindex_lists_keys_that_were_set_in_redis_from_outside() {
    let (redis, project) = (Redis::start(), project());
    let db = |action| project.rex(&["db", "--db", &redis.url(), action]).success();
    redis.cli(&["mset", "rex:a", "1", "other:b", "2"]);
    assert_eq!(db("list"), "a\t1\n", "there was no index, so one is built");
    redis.cli(&["set", "rex:c", "3"]);
    assert_eq!(db("list"), "a\t1\n");
    db("reindex");
    assert_eq!(db("list"), "a\t1\nc\t3\n");
}

#[test]
fn bytes_are_printed_whole_by_get_and_escaped_by_list() {
    let project = project();
    project.write("in.jsonl", r#"{"key":"k\n","value_base64":"/wnDqQ=="}"#);
    project.rex(&["db", "import", "in.jsonl"]).success();
    assert_eq!(project.rex(&["db", "list"]).success(), "k\\n\t\\xff\\t\u{e9}\n");
    let mut get = command(BINARY);
    let printed = get.args(["db", "get", "k\n"]).current_dir(project.root()).output().unwrap();
    assert_eq!(printed.stdout, b"\xFF\t\xC3\xA9");
}

#[test]
fn export_and_backup_are_written_through_a_link_or_a_pipe() {
    let project = project();
    project.rex(&["db", "set", "k", "v"]).success();
    nix::unistd::mkfifo(&project.path("pipe"), nix::sys::stat::Mode::S_IRWXU).unwrap();
    project.link("link", "real");
    for (action, start) in [("export", "{\"key\":\"k\""), ("backup", "SQLite format 3")] {
        project.write("real", "");
        fs::set_permissions(project.path("real"), fs::Permissions::from_mode(0o600)).unwrap();
        project.rex(&["db", action, "link"]).success();
        assert!(fs::read(project.path("real")).unwrap().starts_with(start.as_bytes()));
        assert_eq!(project.path("real").metadata().unwrap().permissions().mode() & 0o777, 0o600);

        let pipe = project.path("pipe");
        let reader = std::thread::spawn(|| fs::read(pipe).unwrap());
        project.rex(&["db", action, "pipe"]).success();
        assert!(reader.join().unwrap().starts_with(start.as_bytes()));
    }
}

#[test]
fn database_is_never_overwritten_by_its_own_export_or_backup() {
    let project = project();
    project.rex(&["db", "set", "k", "v"]).success();
    project.link("link", "data.db");
    for action in ["export", "backup"] {
        assert_contains(&project.rex(&["db", action, "link"]).failure(1), "the database itself");
    }
    assert_eq!(project.stored("k").as_deref(), Some("v"));
}

#[test]
fn backup_of_a_busy_site_ends_and_shows_one_moment() {
    let script = "db.begin() db.incr('a') db.incr('z')";
    let server = Project::patient("", &[("routes/index.rex", script)]).serve();
    let filler = (0..2000).map(|n| json!({"key": format!("m{n}"), "value": "x".repeat(2000)}));
    let project = &server.project;
    project.write("in.jsonl", filler.map(|row| format!("{row}\n")).collect::<String>());
    project.rex(&["db", "import", "in.jsonl"]).success();
    let load = Load::start(&server, 2, "/");
    load.advance(5);
    project.rex(&["db", "backup", "copy.db"]).success();
    load.finish_without_failures();
    let copied = |key| project.rex(&["db", "--db", "copy.db", "get", key]).success();
    assert_eq!(copied("a"), copied("z"));

    let redis = Redis::start();
    let refusal = project.rex(&["db", "--db", &redis.url(), "backup", "other.db"]).failure(1);
    assert_contains(&refusal, "db export");
    assert!(!project.path("other.db").exists());
}

#[test]
fn keys_move_into_postgres_and_its_tests_get_schemas_of_their_own() {
    let (postgres, project) = (Postgres::start(), project());
    let url = postgres.url();
    project.write("in.jsonl", "{\"key\":\"k\",\"value\":\"v\"}\n");
    project.rex(&["db", "--db", &url, "import", "in.jsonl"]).success();
    for name in ["tests/a.rex", "tests/b.rex"] {
        project.write(name, "assert-equal(db.incr('k'), 1)");
    }
    assert_contains(&project.rex(&["test", "--db", &url]).success(), "2 passed");
    assert_eq!(postgres.ask("select nspname from pg_namespace where nspname like 'rex%'"), "rex");
    assert_eq!(project.rex(&["db", "--db", &url, "export"]).success(), project.read("in.jsonl"));
    assert_contains(&project.rex(&["db", "--db", &url, "backup", "a.db"]).failure(1), "pg_dump");
}
