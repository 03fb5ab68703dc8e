//! Replacing the supervisor while it serves.

use crate::harness::*;
use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixDatagram;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

const COUNTER: &str = "db.incr('begun') time.sleep(10) db.incr('ended')";

/// Started by way of the symlink `server`, which a test can point elsewhere.
fn upgradable(settings: &str, files: &[(&str, &str)]) -> Launch {
    let project = Project::patient(settings, files);
    project.write("routes/ok.rex", "'ok'");
    project.link("server", BINARY);
    project.launch().program([project.path("server")]).flag("--pid-file", "pid").switch("--quiet")
}

fn install_script(project: &Project, name: &str, text: &str) {
    // Copied by another process, as no fork of this one may hold it open when it is run.
    project.write("draft", text);
    run(command("cp").args(["draft", name]).current_dir(project.root()), "").success();
    fs::set_permissions(project.path(name), Permissions::from_mode(0o755)).unwrap();
    project.link("server", name);
}

fn current(server: &Server) -> Pid {
    Pid(server.count("/pid").try_into().unwrap())
}

fn upgrade(server: &Server) -> Response {
    server.admin("POST", "/upgrade").send()
}

#[track_caller]
fn assert_refused(server: &Server, cause: &str) {
    assert_contains(&upgrade(server).expect(500).text(), cause);
    assert_contains(&server.log_line(cause), "upgrade failed");
    assert_eq!((current(server), server.get("/ok").ok().as_str()), (server.pid(), "ok"));
    assert_eq!(server.project.read("pid"), format!("{}\n", server.pid().0));
}

/// Keeps its connection for as long as the server's answers allow, and never sends a request twice.
fn post_until(stop: &AtomicBool, server: &Server, keeps_alive: bool) -> usize {
    let mut connection = server.connect();
    let mut answered = 0;
    while !stop.load(SeqCst) {
        let response = connection.exchange(&server.request("POST", "/count")).unwrap().expect(200);
        answered += 1;
        if !keeps_alive || response.header("connection") == Some("close") {
            connection = server.connect();
        }
    }
    answered
}

#[test]
fn upgrades_under_load_fail_no_request_and_repeat_no_write() {
    let mut server = upgradable("", &[("routes/count.rex", COUNTER)]).start();
    let stop = AtomicBool::new(false);
    let answered: usize = std::thread::scope(|scope| {
        let (stop, server) = (&stop, &server);
        let clients = [true, true, true, false, false]
            .map(|keeps_alive| scope.spawn(move || post_until(stop, server, keeps_alive)));
        let upgrades = scope.spawn(move || {
            for _ in 0..4 {
                let old = current(server);
                let workers = server.workers();
                old.signal(Signal::SIGUSR2);
                until("the old one is gone", || !old.is_running());
                assert!(workers.iter().all(|worker| !worker.is_running()));
                assert_eq!(server.project.read("pid"), format!("{}\n", current(server).0));
            }
        });
        let upgraded = upgrades.join();
        stop.store(true, SeqCst);
        upgraded.unwrap();
        clients.into_iter().map(|client| client.join().unwrap()).sum()
    });
    for key in ["begun", "ended"] {
        assert_eq!(server.project.stored(key), Some(answered.to_string()));
    }
    server.process.outcome().success();
    let last = current(&server);
    last.signal(Signal::SIGTERM);
    until("the last one is gone", || !last.is_running());
    assert!(!server.project.path("pid").exists());
}

#[test]
fn old_supervisor_finishes_its_requests_and_keeps_idle_connections_until_their_next_answer() {
    let files = [("routes/held.rex", GATE), ("routes/news.rex", "res.subscribe('news')")];
    let mut server = upgradable("", &files).start();
    let mut idle = server.connect();
    idle.exchange(&server.request("GET", "/ok")).unwrap().expect(200);
    let mut subscriber = server.request("GET", "/news").begin();
    subscriber.head().unwrap().expect(200);
    let held = server.hold(1, "/held");

    let new = upgrade(&server).expect(200).json()["pid"].clone();
    for _ in 0..20 {
        assert_eq!(server.status()["pid"], new);
    }
    subscriber.until_closed();
    server.release(held);
    assert!(server.process.exited().is_none());
    let last = idle.exchange(&server.request("GET", "/ok")).unwrap().expect(200);
    assert_eq!(last.header("connection"), Some("close"));
    server.process.outcome().success();
}

#[test]
fn request_on_an_idle_connection_fails_once_the_wait_for_it_is_switched_off() {
    let mut server = upgradable("", &[]).env("REX_FAULT_CLOSE_IDLE_AT_UPGRADE", "1").start();
    let mut idle = server.connect();
    idle.exchange(&server.request("GET", "/ok")).unwrap().expect(200);
    upgrade(&server).expect(200);
    server.process.outcome().success();
    assert!(idle.exchange(&server.request("GET", "/ok")).is_err());
}

#[test]
fn running_job_passes_to_the_new_supervisor_without_waiting_for_its_lease() {
    let job = format!("{GATE} db.incr('finished')");
    let files = [("routes/_jobs/held.rex", &*job), ("routes/add.rex", "jobs.enqueue('held')")];
    let mut server = upgradable("jobs.lease_ms = 600_000", &files).start();
    server.get("/add").expect(200);
    until("the job runs", || server.project.stored("arrived").is_some());
    upgrade(&server).expect(200);
    server.process.outcome().success();
    server.open_gate();
    until("the job ends", || server.project.stored("finished").is_some());
    for key in ["arrived", "finished"] {
        assert_eq!(server.project.stored(key).unwrap(), "1");
    }
}

#[test]
fn idle_connection_holds_the_old_supervisor_only_for_the_grace() {
    let mut server = upgradable("server.shutdown_grace_ms = 200", &[]).start();
    let mut idle = server.connect();
    idle.exchange(&server.request("GET", "/ok")).unwrap().expect(200);
    upgrade(&server).expect(200);
    server.process.outcome().success();
}

#[test]
fn command_brings_a_new_bundle_and_a_key_that_needs_a_restart() {
    let project = Project::new(&[("site/routes/v.rex", "1")]);
    project.rex(&["bundle", "--dir", "site", "-o", "app"]).success();
    let server = project.launch().program([project.path("app")]).start();
    project.write("site/routes/v.rex", "2");
    project.write("site/rex-serve.toml", "log.format = 'json'");
    project.rex(&["bundle", "--dir", "site", "-o", "app"]).success();
    let printed = rex(&["upgrade", "--admin", &server.admin_address().to_string()]).success();
    assert_eq!(printed, format!("upgraded: pid {}\n", current(&server).0));
    assert_eq!(server.get("/v").ok(), "2");
    server.log_line(r#""message":"ready""#);
}

#[test]
fn old_supervisor_serves_on_whatever_is_wrong_with_the_new_one() {
    let server = upgradable("", &[]).start();
    let project = &server.project;
    project.link("server", "nothing");
    assert_refused(&server, "cannot run");
    install_script(project, "fails", "#!/bin/sh\nexit 3");
    assert_refused(&server, "exit code 3");
    let admin = server.admin_address().to_string();
    assert_contains(&rex(&["upgrade", "--admin", &admin]).failure(1), "exit code 3");
    // It dies at the one moment when neither process accepts.
    let dies_last = r#"#!/bin/sh
        echo '"Hello"' >&0; read -r offer; read -r sockets; echo '"Ready"' >&0; read -r go; exit 4"#;
    install_script(project, "dies-last", dies_last);
    assert_refused(&server, "exit code 4");

    project.link("server", BINARY);
    project.save("routes/broken.rex", "1 + )");
    assert_contains(&upgrade(&server).expect(500).text(), "broken.rex:1:5");
    project.save("routes/broken.rex", "1");
    upgrade(&server).expect(200);
}

#[test]
fn new_supervisor_that_hangs_is_killed_and_no_second_is_started_meanwhile() {
    let server = upgradable("", &[]).start();
    install_script(&server.project, "hangs", "#!/bin/sh\nexec sleep 600");
    let mut first = server.admin("POST", "/upgrade").begin();
    let line = server.log_line("starting a new supervisor");
    let pid = line.split(' ').find_map(|word| word.strip_prefix("pid=")?.parse().ok()).unwrap();
    assert_contains(&upgrade(&server).expect(500).text(), "under way");
    assert_eq!(server.get("/ok").ok(), "ok");
    assert_contains(&first.response().unwrap().expect(500).text(), "no answer within 10 s");
    until("it is gone", || !Pid(pid).is_running());
}

#[test]
fn upgrade_that_would_move_an_address_or_the_data_is_refused() {
    let server = upgradable("server.host = '127.0.0.1'", &[]).without("--host").start();
    server.project.save("rex-serve.toml", "server.host = '127.0.0.2'");
    assert_refused(&server, "listening address has changed");
    server.project.save("rex-serve.toml", "server.host = '127.0.0.1'\ndb.path = 'other.db'");
    assert_refused(&server, "database has changed");
    assert!(!server.project.path("other.db").exists());
    assert_refused(&upgradable("", &[]).flag("--db", "memory").start(), "memory backend");
}

#[test]
#[ignore = "needs user namespaces, which many containers lack; run it with --ignored"]
fn upgrade_of_pid_1_is_refused() {
    let namespace = ["unshare", "--user", "--map-root-user", "--pid", "--fork", "--kill-child"];
    let server = upgradable("", &[]).program(namespace.into_iter().chain([BINARY])).start();
    assert_contains(&upgrade(&server).expect(500).text(), "PID 1");
}

#[test]
fn service_manager_hears_of_the_new_pid_and_not_of_stopping() {
    let run = Project::new(&[]);
    let manager = UnixDatagram::bind(run.path("notify")).unwrap();
    let socket = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let activate = r#"exec 3<&0 </dev/null; LISTEN_FDS=1 LISTEN_PID=$$ exec "$0" "$@""#;
    let launch = upgradable("", &[]).env("NOTIFY_SOCKET", run.path("notify"));
    let launch = launch.program(["sh", "-c", activate, "./server"]).without("--port");
    let mut server = launch.start_with_stdin(std::os::fd::OwnedFd::from(socket).into());
    // The service manager's socket stands in for the port, so this is no change of address.
    server.project.save("rex-serve.toml", "server.port = 1");
    upgrade(&server).expect(200);
    server.process.outcome().success();
    assert_eq!(server.get("/ok").ok(), "ok");

    manager.set_nonblocking(true).unwrap();
    let mut buffer = [0; 256];
    let heard: Vec<String> = std::iter::from_fn(|| {
        let length = manager.recv(&mut buffer).ok()?;
        Some(String::from_utf8_lossy(&buffer[..length]).into_owned())
    })
    .collect();
    assert_eq!(heard, ["READY=1\n".to_owned(), format!("MAINPID={}\n", current(&server).0)]);
}

#[test]
fn unix_sockets_pass_to_the_new_supervisor_and_go_with_the_last() {
    let launch = upgradable("", &[("routes/ip.rex", "ip")]).without("--admin");
    let launch =
        launch.flag("--host", "unix:http.sock").env("REX_DEFAULT_ADMIN", "unix:admin.sock");
    let (project, mut first) = launch.start_on_unix_sockets();
    let client = ["-sS", "--unix-socket", "http.sock", "-H", "x-forwarded-for: 203.0.113.9"];
    let ask =
        || run(command("curl").args(client).arg("http://x/ip").current_dir(project.root()), "");
    assert_eq!(ask().success(), "203.0.113.9");
    project.rex(&["upgrade", "--admin", "unix:admin.sock"]).success();
    first.outcome().success();
    assert_eq!(ask().success(), "203.0.113.9");

    let last = Pid(project.read("pid").trim().parse().unwrap());
    last.signal(Signal::SIGTERM);
    until("it is gone", || !last.is_running());
    assert!(!project.path("http.sock").exists() && !project.path("admin.sock").exists());
}
