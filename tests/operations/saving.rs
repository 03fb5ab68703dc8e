//! A save that takes several steps never goes live half done.

use crate::harness::*;
use std::fs::{self, File};
use std::io::Write;

const GUARD: &str = "wanted = 'k'\nunless headers.x-key == wanted do res.abort(401) end";
const MIDDLEWARE: &str = "routes/_middleware.rex";

fn guarded() -> Launch {
    let files = [(MIDDLEWARE, GUARD), ("routes/a.rex", "'secret'")];
    Project::patient("", &files).launch().env("REX_LOG", "debug").switch("--quiet")
}

/// The kernel tells a file's owner of its writers. Anyone else must go by inotify's events.
fn as_owner_and_not(launch: impl Fn() -> Launch) -> [Server; 2] {
    [launch().start(), launch().env("REX_FAULT_NO_LEASE", "1").start()]
}

#[test]
fn middleware_that_is_open_for_writing_does_not_go_live() {
    for server in as_owner_and_not(guarded) {
        let mut file = File::create(server.project.path(MIDDLEWARE)).unwrap();
        file.write_all(b"wanted = 'new'\n").unwrap();
        server.pid().signal(Signal::SIGHUP);
        server.log_line("waiting for a file to be closed");
        server.get("/a").expect(401);
        file.write_all(b"unless headers.x-key == wanted do res.abort(403) end").unwrap();
        drop(file);
        until("the new guard is live", || server.get("/a").status != 401);
        server.get("/a").expect(403);
    }
}

#[test]
fn half_written_middleware_goes_live_once_the_wait_is_switched_off() {
    let server = guarded().env("REX_FAULT_NO_WAIT_FOR_SAVES", "1").start();
    let _open = File::create(server.project.path(MIDDLEWARE)).unwrap();
    server.until_serves("/a", "secret");
}

#[test]
fn requested_reload_names_the_file_that_stays_open() {
    let server = guarded().start();
    let mut file = File::create(server.project.path("routes/a.rex")).unwrap();
    file.write_all(b"'half'").unwrap();
    assert_contains(&server.reload().expect(422).text(), "routes/a.rex is still being written");
    assert_eq!(server.request("GET", "/a").header("x-key", "k").send().ok(), "secret");
}

#[test]
fn new_folder_waits_for_the_middleware_that_is_being_written_in_it() {
    let server = guarded().start();
    let project = &server.project;
    project.write("upload/b.rex", "'secret'");
    let mut file = File::create(project.path("upload/_middleware.rex")).unwrap();
    fs::rename(project.path("upload"), project.path("routes/admin")).unwrap();
    server.log_line("waiting for a file to be closed");
    let status = || server.request("GET", "/admin/b").header("x-key", "k").send().status;
    assert_eq!(status(), 404);
    file.write_all(b"res.abort(403)").unwrap();
    drop(file);
    until("the folder is live", || status() != 404);
    assert_eq!(status(), 403);
}

#[test]
fn guard_that_is_deleted_or_cut_short_holds_for_a_second_and_then_goes() {
    let calls_library = [
        (MIDDLEWARE, "lib.guard()"),
        ("routes/_lib/guard.rex", GUARD),
        ("routes/a.rex", "'secret'"),
    ];
    let reads_config = [
        (MIDDLEWARE, "when config.closed do res.abort(401) end"),
        ("rex-serve.toml", "config.closed = true"),
        ("routes/a.rex", "'secret'"),
    ];
    let plain = [(MIDDLEWARE, GUARD), ("routes/a.rex", "'secret'")];
    let cases: [(&[_], _, _); 4] = [
        (&plain, MIDDLEWARE, None),
        (&plain, MIDDLEWARE, Some("wanted = 'k'\n")),
        (&calls_library, "routes/_lib/guard.rex", Some("")),
        (&reads_config, "rex-serve.toml", None),
    ];
    std::thread::scope(|scope| {
        for (files, path, rest) in cases {
            scope.spawn(move || {
                let server = Project::new(files).launch().workers(1).start();
                let began = std::time::Instant::now();
                match rest {
                    None => fs::remove_file(server.project.path(path)).unwrap(),
                    Some(rest) => server.project.save(path, rest),
                }
                server.until_serves("/a", "secret");
                assert!(began.elapsed().as_secs() >= 1, "{path} went too soon");
            });
        }
    });
}

#[test]
fn start_up_waits_for_a_script_to_be_closed() {
    let project = Project::patient("", &[("routes/a.rex", "'secret'")]);
    let mut file = File::create(project.path(MIDDLEWARE)).unwrap();
    let mut launch = command(BINARY);
    launch.args(["--host", "127.0.0.1", "--port", "0", "--workers", "1"]);
    let process = Process::spawn(launch.current_dir(project.root())).unwrap();
    until("it waits", || process.stderr().contains("_middleware.rex is still being written"));
    assert_eq!(process.stdout(), "");
    file.write_all(GUARD.as_bytes()).unwrap();
    drop(file);
    until("it listens", || process.stdout().ends_with('\n'));
    let address = process.stdout().trim().rsplit('/').next().unwrap().parse().unwrap();
    Request::new(address, "GET", "/a").send().expect(401);
}

#[test]
fn served_and_read_files_are_whole_while_they_are_overwritten() {
    let files = [("routes/a.txt", "old"), ("routes/read.rex", "fs.read('a.txt')")];
    let server = Project::patient("", &files).serve();
    let mut file = File::create(server.project.path("routes/a.txt")).unwrap();
    file.write_all(b"half, ").unwrap();
    let requests = ["/a.txt", "/read"].map(|target| server.request("GET", target).begin());
    until("both requests have the file open", || {
        let open = fs::read_dir(format!("/proc/{}/fd", server.pid().0)).unwrap().flatten();
        let targets = open.filter_map(|entry| fs::read_link(entry.path()).ok());
        targets.filter(|target| target.ends_with("a.txt")).count() == 2
    });
    file.write_all(b"whole").unwrap();
    drop(file);
    for mut request in requests {
        assert_eq!(request.response().unwrap().ok(), "half, whole");
    }
}

#[test]
fn file_that_is_never_closed_is_served_all_the_same() {
    let server = guarded().start();
    let mut log = File::create(server.project.path("routes/log.txt")).unwrap();
    log.write_all(b"line").unwrap();
    until("the log is served", || {
        server.request("GET", "/log.txt").header("x-key", "k").send().text() == "line"
    });
}

#[test]
fn script_behind_a_symlink_reloads_whatever_its_real_name() {
    let project = Project::patient("", &[("shared/v.txt", "'one'"), ("routes/a.txt", "")]);
    project.link("routes/v.rex", "../shared/v.txt");
    let server = project.serve();
    server.reload().expect(200);
    project.write("shared/v.txt", "'two'");
    server.until_serves("/v", "two");
}
