//! `db`.

use crate::harness::*;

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
    assert_eq!(db("list"), "");
    db("reindex");
    assert_eq!(db("list"), "a\t1\n");
}
