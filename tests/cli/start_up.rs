//! Finding the project and its settings, and refusing to start on a bad one.

use crate::harness::*;
use std::net::TcpListener;

#[test]
fn dir_is_a_project_or_a_routes_folder() {
    let script = "db.incr('n') config.name or 'no config'";
    let project = Project::new(&[
        ("plain/routes/index.rex", script),
        ("bare/index.rex", script),
        ("set/rex-serve.toml", "routes.dir = 'pages'\nconfig.name = 'configured'"),
        ("set/pages/index.rex", script),
        ("set/other/index.rex", script),
    ]);
    for (dir, answer, database) in [
        ("plain", "no config", "plain/data.db"),
        ("bare", "no config", "bare/data.db"),
        ("set/pages", "configured", "set/data.db"),
        ("set", "configured", "set/data.db"),
        ("set/other", "no config", "set/other/data.db"),
    ] {
        assert_eq!(project.launch().flag("--dir", dir).start().get("/").ok(), answer, "{dir}");
        assert!(project.path(database).exists(), "{database}");
    }
}

#[test]
fn flags_beat_the_environment_which_beats_the_file() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = taken.local_addr().unwrap().port().to_string();
    let project = Project::patient(
        &format!("workers.count = 1\nserver.port = {port}"),
        &[("routes/a.txt", "")],
    );
    let bare = || project.launch().without("--workers").without("--port");
    for (launch, workers) in [
        (bare().env("PORT", "0"), 1),
        (bare().env("PORT", &port).env("REX_PORT", "0").env("REX_WORKERS", "3"), 3),
        (project.launch().workers(2).env("REX_PORT", &port).env("REX_WORKERS", "3"), 2),
    ] {
        assert_eq!(launch.start().workers().len(), workers);
    }
    assert_contains(&bare().refusal(), &format!("127.0.0.1:{port}"));
    assert_contains(
        &project.launch().flag("--admin", format!("127.0.0.1:{port}")).refusal(),
        "in use",
    );
}

#[test]
fn bad_project_stops_start_up_with_a_message_that_names_the_cause() {
    let cases: [(&[_], &[_]); 7] = [
        (&[("routes/a.rex", "1\n2 + )")], &["a.rex:2:5", "2 + )"]),
        (&[("routes/[a].rex", ""), ("routes/[b].rex", "")], &["[a].rex", "[b].rex"]),
        (&[("rex-serve.toml", "[server]\n\nprot = 1")], &["rex-serve.toml:3", "prot", "\"port\""]),
        (&[("rex-serve.toml", "[server]\ngas_limit = 'lots'")], &["rex-serve.toml:2", "gas_limit"]),
        (&[("rex-serve.toml", "[server")], &["rex-serve.toml:1"]),
        (&[("rex-serve.toml", "routes.dir = 'nowhere'")], &["nowhere"]),
        (
            &[("routes/a.txt", ""), ("data.db", "this is text, and no database at all")],
            &["data.db"],
        ),
    ];
    for (files, parts) in cases {
        let message = Project::new(files).launch().refusal();
        parts.iter().for_each(|part| assert_contains(&message, part));
        assert_lacks(&message, "panicked");
    }
    assert_contains(&Project::new(&[]).launch().flag("--dir", "nowhere").refusal(), "nowhere");
}

#[test]
fn dev_takes_secrets_from_the_env_file_and_the_environment_wins() {
    let project =
        Project::patient("", &[("routes/index.rex", "[secrets.a or 'unset', secrets.b]")]);
    project
        .write(".env", "\u{feff}# Notes\r\nREX_SECRET_A='one two'\r\nexport REX_SECRET_B=file\r\n");
    let launch = || project.launch().env("REX_SECRET_B", "real");
    assert_eq!(launch().start().get("/").json(), json!(["unset", "real"]));
    let server = launch().switch("--dev").start();
    assert_eq!(server.get("/").json(), json!(["one two", "real"]));
    project.save(".env", "REX_SECRET_A=edited");
    server.until_serves("/", r#"["edited","real"]"#);

    project.save(".env", "A=1\nREX_SECRET_A=hush hush\n");
    let message = launch().switch("--dev").refusal();
    assert_contains(&message, ".env:2");
    assert_lacks(&message, "hush");
}
