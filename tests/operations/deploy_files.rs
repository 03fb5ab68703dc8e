//! The systemd unit and the manual's nginx settings, run as far as that is possible without root.

use crate::docs::fences;
use crate::examples::repository;
use crate::harness::*;
use std::fs;
use std::process::Command;

/// The unit's command of this key, with its environment, and its paths moved into `machine`.
fn unit_command(machine: &Project, key: &str) -> Command {
    let unit = fs::read_to_string(repository().join("deploy/rex-supervisor.service")).unwrap();
    let words = |key: &str| {
        let line = unit.lines().find_map(|line| line.strip_prefix(key)?.strip_prefix('='));
        let root = machine.root().display();
        let moved = |word: &str| word.replacen('/', &format!("{root}/"), 1);
        line.unwrap().split(' ').map(moved).collect::<Vec<_>>()
    };
    let mut command = command(BINARY);
    command.args(&words(key)[1..]).envs([("REX_HOST", "127.0.0.1"), ("REX_PORT", "0")]);
    for variable in words("Environment") {
        let (name, value) = variable.split_once('=').unwrap();
        command.env(name, value);
    }
    command
}

#[test]
fn unit_has_a_reload_that_can_fail_and_a_database_that_the_project_can_move() {
    let files = [("srv/rex/routes/a.rex", "1"), ("run/rex/a", ""), ("var/lib/rex/a", "")];
    let machine = Project::new(&files);
    let start = || {
        let server = Process::spawn(&mut unit_command(&machine, "ExecStart")).unwrap();
        until("it listens", || server.stdout().contains("admin on unix:"));
        until("it has logged its database", || server.stderr().contains(" db="));
        server
    };
    let reload = || run(&mut unit_command(&machine, "ExecReload"), "");

    let server = start();
    assert_contains(&server.stderr(), "/var/lib/rex/data.db");
    reload().success();
    machine.save("srv/rex/routes/a.rex", "1 + )");
    assert_contains(&reload().failure(1), "a.rex:1:5");
    drop(server);

    machine.save("srv/rex/routes/a.rex", "1");
    machine.write("srv/rex/rex-serve.toml", "db.path = 'own.db'");
    assert_contains(&start().stderr(), "/srv/rex/own.db");
}

#[test]
fn manuals_nginx_settings_serve_through_an_upgrade() {
    let launch = Project::patient("", &[("routes/who.rex", "domain")]).launch();
    let launch = launch.flag("--host", "unix:http.sock").flag("--admin", "unix:admin.sock");
    let (project, _supervisor) = launch.start_on_unix_sockets();
    let manual = fs::read_to_string(repository().join("docs/deployment.md")).unwrap();
    let root = project.root().display();
    let settings = (fences(&manual, "nginx").remove(0).text)
        .replace("/run/rex", &root.to_string())
        .replace("listen 80", &format!("listen unix:{root}/nginx.sock"));
    let kinds = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"];
    let temporary = kinds.map(|kind| format!("{kind}_temp_path {kind};")).concat();
    let folder = Project::new(&[]);
    let frame = "daemon off; master_process off; pid nginx.pid; events {}";
    folder
        .write("nginx.conf", format!("{frame} http {{ access_log off; {temporary} {settings} }}"));
    let mut nginx = command("nginx");
    nginx.args(["-e", "stderr", "-c", "nginx.conf", "-p"]).arg(folder.root());
    let _nginx = Process::spawn(&mut nginx).expect("this test needs nginx on PATH");

    let post = || {
        let mut curl = command("curl");
        curl.args(["-sSf", "-d", "", "--unix-socket", "nginx.sock", "http://site.test/who"]);
        run(curl.current_dir(project.root()), "")
    };
    until("nginx listens", || post().code == Some(0));
    for _ in 0..2 {
        project.rex(&["upgrade", "--admin", "unix:admin.sock"]).success();
        for _ in 0..2 {
            assert_eq!(post().success(), "site.test");
        }
    }
}
