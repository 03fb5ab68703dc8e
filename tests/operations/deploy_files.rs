//! The systemd unit, the Kubernetes recipe and the manual's nginx settings, run as far as that is possible without root.

use crate::docs::fences;
use crate::examples::repository;
use crate::harness::*;
use std::fs;
use std::net::TcpListener;
use std::os::fd::OwnedFd;
use std::process::Command;

fn read(file: &str) -> String {
    fs::read_to_string(repository().join(file)).unwrap()
}

/// The unit's command of this key, with its environment, and its paths moved into `machine`.
fn unit_command(machine: &Project, key: &str) -> Command {
    let unit = read("deploy/rex-supervisor.service");
    let words = |key: &str| {
        let lines = unit.lines().filter_map(|line| line.strip_prefix(key)?.strip_prefix('='));
        let root = machine.root().display();
        let moved = |word: &str| word.replacen('/', &format!("{root}/"), 1);
        lines.flat_map(|line| line.split(' ')).map(moved).collect::<Vec<_>>()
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
    let manual = read("docs/deployment.md");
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

#[test]
fn unit_may_write_its_temporary_file_on_disk_and_the_manuals_paths_for_programs() {
    let unit = read("deploy/rex-supervisor.service");
    let value = |key: &str| unit.lines().find_map(|line| line.strip_prefix(key)).unwrap();
    assert_eq!(value("Environment=TMPDIR="), format!("/var/cache/{}", value("CacheDirectory=")));
    let manual = read("docs/programs.md");
    let lists: Vec<_> = manual.lines().filter_map(|line| line.strip_prefix("write = ")).collect();
    assert!(!lists.is_empty());
    for list in lists {
        assert!(list.starts_with(&format!("[\"/var/lib/{}/", value("StateDirectory="))), "{list}");
    }
}

#[test]
fn every_activated_socket_is_served_also_after_an_upgrade() {
    let sockets = [(); 2].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
    let inherited = |index: usize| OwnedFd::from(sockets[index].try_clone().unwrap());
    let project = Project::new(&[("routes/index.rex", "'ok'")]);
    let activate =
        r#"exec 3<&0 4<&1 </dev/null >out 2>&1; LISTEN_FDS=2 LISTEN_PID=$$ exec "$0" "$@""#;
    let mut shell = command("sh");
    shell.args(["-c", activate, BINARY, "--admin", "unix:admin.sock", "--pid-file", "pid"]);
    shell.current_dir(project.root()).stdin(inherited(0)).stdout(inherited(1));
    let mut first = shell.spawn().unwrap();
    let served = || {
        let get = |it: &TcpListener| Request::new(it.local_addr().unwrap(), "GET", "/").try_send();
        sockets.iter().all(|socket| get(socket).is_ok_and(|answer| answer.text() == "ok"))
    };
    let before = served();
    let upgrade = project.rex(&["upgrade", "--admin", "unix:admin.sock"]);
    let after = served();
    Pid(project.read("pid").trim().parse().unwrap()).signal(Signal::SIGKILL);
    first.wait().unwrap();
    upgrade.success();
    assert!(before && after);
}

/// A server that takes itself to be in a cgroup with these files.
fn serve_in_cgroup(
    project: &Project,
    membership: &str,
    files: &[(&str, &str)],
) -> (Project, Server) {
    let machine = Project::new(&[("proc/self/cgroup", membership)]);
    files.iter().for_each(|(path, text)| machine.write(&format!("sys/fs/cgroup/{path}"), text));
    let server = project.launch().env("REX_FAULT_CGROUP_ROOT", machine.root()).start();
    (machine, server)
}

#[test]
fn default_budgets_shrink_to_fit_a_cgroup_and_set_ones_stay() {
    const SMALL: &str = "301989888\n";
    let buffers = |settings, membership, files: &[(&str, &str)]| {
        let project = Project::patient(settings, &[("routes/a.rex", "1")]);
        serve_in_cgroup(&project, membership, files).1.count("/budgets/buffer_limit") >> 20
    };
    let nested = [("a/memory.max", SMALL), ("a/b/memory.max", "max\n")];
    assert_eq!(buffers("", "0::/a/b\n", &nested), 64);
    assert_eq!(buffers("server.buffer_limit_mb = 200", "0::/a/b\n", &nested), 200);
    assert_eq!(buffers("", "0::/c\n", &nested), 256);
    let first_version = [("memory/memory.limit_in_bytes", SMALL)];
    assert_eq!(buffers("", "5:cpu:/\n4:memory:/docker/1f\n0::/\n", &first_version), 64);
}

#[test]
fn kubernetes_recipe_carries_the_whole_project_and_has_room_for_the_defaults() {
    let manifest = read("deploy/kubernetes.yaml");
    let after = |key: &str| manifest.split_once(key).unwrap().1;
    let args: Vec<String> = serde_json::from_str(after("args: ").lines().next().unwrap()).unwrap();
    let copy = format!("\nCOPY --chown=10001:10001 . {}\n", args[1]);
    assert_contains(&read("deploy/site.Dockerfile"), &copy);
    assert_lacks(&manifest, &format!("mountPath: {}", args[1]));

    let folder = Project::new(&[]);
    folder.rex(&["init", "site"]).success();
    let image = Project::copy_of(folder.path("site"));
    let mebibytes: u64 = after("limits: { memory: ").split_once("Mi").unwrap().0.parse().unwrap();
    let limit = (mebibytes << 20).to_string();
    let (_machine, server) = serve_in_cgroup(&image, "0::/\n", &[("memory.max", &limit)]);
    assert_contains(&server.get("/").ok(), "<html");
    assert_eq!(server.count("/budgets/buffer_limit"), 256 << 20);
    assert!(mebibytes >= 96 + 256 + 64 + 256 * args[3].parse::<u64>().unwrap());
}
