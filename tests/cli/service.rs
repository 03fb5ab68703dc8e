//! Running as a service: `status`, `reload`, systemd and containers.

use crate::harness::*;
use std::net::TcpListener;
use std::os::fd::OwnedFd;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};

fn project() -> Project {
    Project::new(&[("routes/index.rex", "'ok'")])
}

#[test]
fn status_and_reload_reach_the_server_by_flag_or_by_config() {
    let server = project().serve();
    let admin = server.admin_address().to_string();
    let table = rex(&["status", "--admin", &admin]).success();
    server.workers().iter().for_each(|worker| assert_contains(&table, &worker.0.to_string()));

    let settings = Project::patient(&format!("admin.listen = '{admin}'"), &[("routes/a.txt", "")]);
    assert_contains(&settings.rex(&["reload"]).success(), "generation 2");
    server.project.save("routes/index.rex", "when");
    assert_contains(&settings.rex(&["reload"]).failure(1), "index.rex:1:");
}

#[test]
fn status_fails_where_there_is_no_admin_listener() {
    let (server, (_reserved, closed)) = (project().serve(), closed_port());
    for address in [closed.to_string(), server.address.to_string()] {
        assert_contains(&rex(&["status", "--admin", &address]).failure(1), &address);
    }
}

#[test]
fn service_manager_is_told_of_readiness_and_of_stopping() {
    let (project, run) = (project(), Project::new(&[]));
    let manager = UnixDatagram::bind(run.path("notify")).unwrap();
    manager.set_read_timeout(Some(PATIENCE)).unwrap();
    let next_message = || {
        let mut buffer = [0; 256];
        let length = manager.recv(&mut buffer).unwrap();
        String::from_utf8_lossy(&buffer[..length]).into_owned()
    };
    let mut server = project.launch().env("NOTIFY_SOCKET", run.path("notify")).start();
    assert_contains(&next_message(), "READY=1");
    server.stop().success();
    assert_contains(&next_message(), "STOPPING=1");
}

#[test]
fn activated_socket_is_served_and_keeps_its_clients_across_a_restart() {
    let (project, socket) = (project(), TcpListener::bind("127.0.0.1:0").unwrap());
    let activate = r#"exec 3<&0 </dev/null; LISTEN_FDS=1 LISTEN_PID=$$ exec "$0" "$@""#;
    for _ in 0..2 {
        let mut early = Request::new(socket.local_addr().unwrap(), "GET", "/").begin();
        let inherited = OwnedFd::from(socket.try_clone().unwrap());
        let mut server = project
            .launch()
            .program(["sh", "-c", activate, BINARY])
            .start_with_stdin(inherited.into());
        assert_eq!(server.address, socket.local_addr().unwrap());
        assert_eq!(early.response().unwrap().ok(), "ok");
        server.stop().success();
    }
}

/// As a container's entry point may, it leaves the server a child that is not a worker.
const ENTRY_POINT: [&str; 4] = ["sh", "-c", r#"sleep 60 & exec "$0" "$@""#, BINARY];

fn assert_reaps_every_child_and_obeys_sigterm(mut server: Server, supervisor: Pid) {
    let first = supervisor.children();
    assert_eq!(first.len(), 3);
    first.iter().for_each(|child| child.signal(Signal::SIGKILL));
    until("all three are reaped", || supervisor.children().iter().all(|it| !first.contains(it)));
    assert_eq!(server.get("/").ok(), "ok");
    supervisor.signal(Signal::SIGTERM);
    server.process.outcome().success();
}

#[test]
fn server_reaps_children_that_it_did_not_start() {
    let server = project().launch().program(ENTRY_POINT).start();
    let supervisor = server.pid();
    assert_reaps_every_child_and_obeys_sigterm(server, supervisor);
}

#[test]
#[ignore = "needs user namespaces, which many containers lack; run it with --ignored"]
fn server_behaves_as_pid_1() {
    let namespace = ["unshare", "--user", "--map-root-user", "--pid", "--fork", "--kill-child"];
    let server = project().launch().program(namespace.into_iter().chain(ENTRY_POINT)).start();
    let supervisor = server.pid().children()[0];
    let status = supervisor.proc_file("status");
    assert!(status.lines().any(|line| line.starts_with("NSpid") && line.ends_with("\t1")));
    assert_reaps_every_child_and_obeys_sigterm(server, supervisor);
}

#[test]
fn service_manager_may_have_an_abstract_socket() {
    let project = project();
    let name = project.root().to_str().unwrap();
    let manager = UnixDatagram::bind_addr(&SocketAddr::from_abstract_name(name).unwrap()).unwrap();
    manager.set_read_timeout(Some(PATIENCE)).unwrap();
    let _server = project.launch().env("NOTIFY_SOCKET", format!("@{name}")).start();
    let mut buffer = [0; 256];
    let length = manager.recv(&mut buffer).unwrap();
    assert_eq!(&buffer[..length], b"READY=1\n");
}

#[test]
fn sigusr1_and_sigxfsz_are_ignored_and_sigquit_stops_gracefully() {
    let mut server = Project::patient("", &[("routes/a.rex", &format!("{GATE} 'done'"))]).serve();
    let held = server.hold(1, "/a");
    for signal in [Signal::SIGUSR1, Signal::SIGXFSZ, Signal::SIGQUIT] {
        server.pid().signal(signal);
    }
    server.log_line("finishing the requests");
    assert_eq!(server.release(held), ["done"]);
    server.process.outcome().success();
}

#[test]
fn server_serves_though_its_standard_output_is_a_full_pipe() {
    let (_reader, mut writer) = std::io::pipe().unwrap();
    let capacity = nix::fcntl::fcntl(&writer, nix::fcntl::FcntlArg::F_GETPIPE_SZ).unwrap();
    std::io::Write::write_all(&mut writer, &vec![0; capacity as usize]).unwrap();
    // The port is bound with SO_REUSEADDR and not listening, so the server alone can share it.
    let reserved =
        socket2::Socket::new(socket2::Domain::IPV4, socket2::Type::STREAM, None).unwrap();
    reserved.set_reuse_address(true).unwrap();
    reserved.bind(&std::net::SocketAddr::from(([127, 0, 0, 1], 0)).into()).unwrap();
    let address = reserved.local_addr().unwrap().as_socket().unwrap();
    let (project, mut launch) = (project(), command("sh"));
    launch.args(["-c", r#"exec "$0" "$@" >&0"#, BINARY, "--host", "127.0.0.1", "-p"]);
    launch.arg(address.port().to_string()).current_dir(project.root()).stdin(writer);
    let mut process = Process::spawn(&mut launch).unwrap();
    let answer = until_some("it answers", || Request::new(address, "GET", "/").try_send().ok());
    assert_eq!(answer.ok(), "ok");
    process.pid().signal(Signal::SIGTERM);
    process.outcome().success();
}
