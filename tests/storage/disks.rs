//! SQLite where it can't write, or can't write much.

use crate::harness::*;
use nix::unistd::geteuid;
use std::fs::{self, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};

const ROUTES: [(&str, &str); 4] = [
    ("routes/get.rex", "db.get('n')"),
    ("routes/bump.rex", "for n in 1..100 do db.incr('n') db.commit() end db.get('n')"),
    ("routes/set.rex", "db.set(query.key, body)"),
    ("routes/delete.rex", "db.delete(query.key)"),
];

#[test]
fn limit_on_file_size_refuses_only_the_writes_that_do_not_fit() {
    // No request is slow enough for a trace. Those of the 503s must not take the last room either.
    let launch = Project::patient("trace.slow_ms = 600_000", &ROUTES).launch();
    let server = launch.program(["prlimit", "--fsize=200000", BINARY]).start();
    assert_eq!(server.get("/get").ok(), "");
    for hundreds in 1..=3 {
        assert_eq!(server.get("/bump").ok(), (100 * hundreds).to_string());
    }
    server.post("/set?key=large", "x".repeat(300_000)).failure(503, "db_unavailable");

    let set = |key: usize| server.post(&format!("/set?key={key}"), "x".repeat(50_000)).status;
    assert_eq!(Vec::from_iter((0..8).map(set)), [200, 200, 200, 503, 503, 503, 503, 503]);
    assert_eq!(server.get("/bump").ok(), "400");
    server.get("/delete?key=0").expect(200);
    assert_eq!(set(3), 200);
}

/// The binary, started so that permissions bind it even if the tests run as root.
fn without_privileges() -> Vec<&'static str> {
    match geteuid().is_root() {
        true => vec!["setpriv", "--bounding-set", "-dac_override", BINARY],
        false => vec![BINARY],
    }
}

fn set_modes(project: &Project, folder: u32, files: u32) {
    for entry in fs::read_dir(project.path("var")).unwrap() {
        fs::set_permissions(entry.unwrap().path(), Permissions::from_mode(files)).unwrap();
    }
    fs::set_permissions(project.path("var"), Permissions::from_mode(folder)).unwrap();
}

#[test]
fn database_in_a_read_only_folder_can_be_read_exported_and_backed_up() {
    // After a kill, the only copy of the data is in the log.
    for ending in [Signal::SIGTERM, Signal::SIGKILL] {
        let project = Project::patient("db.path = 'var/data.db'", &ROUTES);
        let mut first = project.serve();
        assert_eq!(first.get("/bump").ok(), "100");
        first.pid().signal(ending);
        first.process.outcome();
        set_modes(&project, 0o555, 0o444);

        let words = without_privileges();
        let server = project.launch().program(&words).start();
        assert_contains(&server.log_line("writes get 503"), "not writable");
        assert_eq!(server.get("/get").ok(), "100");
        server.get("/bump").failure(503, "db_unavailable");
        let db = |arguments: &[&str]| {
            let mut db = command(words[0]);
            run(db.args(&words[1..]).arg("db").args(arguments).current_dir(project.root()), "")
        };
        assert_contains(&db(&["sql", "select 6 * 7 as answer"]).success(), "42");
        assert_contains(&db(&["export"]).success(), "\"100\"");
        db(&["backup", "copy.db"]).success();
        assert_eq!(db(&["--db", "copy.db", "get", "n"]).success(), "100\n");
        set_modes(&project, 0o755, 0o644);
    }
}

#[test]
#[ignore = "needs root, since nobody else can give a file away; run it with --ignored"]
fn new_database_and_its_folder_get_the_owner_of_the_folder_above() {
    let project = Project::patient("db.path = 'var/db/data.db'", &ROUTES);
    fs::create_dir(project.path("var")).unwrap();
    chown(project.path("var"), Some(4711), Some(4712)).expect("this test needs root");
    let server = project.serve();
    project.rex(&["db", "set", "n", "1"]).success();
    assert_eq!(server.get("/get").ok(), "1");
    let owner = |path| project.path(path).metadata().map(|it| (it.uid(), it.gid())).unwrap();
    for path in ["var/db", "var/db/data.db", "var/db/data.db-wal"] {
        assert_eq!(owner(path), (4711, 4712), "{path}");
    }
}

#[test]
fn acknowledged_writes_outlive_a_deleted_log_and_a_kill() {
    for later_writes in [0, 3] {
        let project = Project::patient("", &ROUTES);
        let mut server = project.serve();
        assert_eq!(server.get("/bump").ok(), "100");
        for side_file in ["data.db-wal", "data.db-shm"] {
            fs::remove_file(project.path(side_file)).unwrap();
        }
        for _ in 0..later_writes {
            server.get("/bump").expect(200);
        }
        server.log_line("saved the log");
        server.pid().signal(Signal::SIGKILL);
        server.process.outcome();
        assert_eq!(project.stored("n"), Some((100 + 100 * later_writes).to_string()));
    }
}

#[test]
fn hard_links_to_the_databases_files_are_never_opened() {
    let project = Project::patient("routes.public = ['*.bin']", &ROUTES);
    let server = project.serve();
    assert_eq!(server.get("/bump").ok(), "100");
    for ending in ["", "-wal", "-shm"] {
        let link = project.path(&format!("routes/link{ending}.bin"));
        fs::hard_link(project.path(&format!("data.db{ending}")), link).unwrap();
    }
    project.write("routes/later.txt", "reloaded");
    server.until_serves("/later.txt", "reloaded");
    for ending in ["", "-wal", "-shm"] {
        server.get(&format!("/link{ending}.bin")).expect(404);
    }
    // Had the server lost its lock, this command would take itself for the last user of the log.
    project.rex(&["db", "set", "k", "v"]).success();
    assert!(project.path("data.db-wal").exists());
}

#[test]
fn new_exports_and_backups_are_private() {
    let project = Project::new(&ROUTES);
    project.rex(&["db", "set", "k", "v"]).success();
    for action in ["export", "backup"] {
        project.rex(&["db", action, action]).success();
        assert_eq!(project.path(action).metadata().unwrap().mode() & 0o777, 0o600);
    }
}

#[test]
fn default_database_in_a_release_takes_no_writes_and_a_given_one_does() {
    let project =
        Project::new(&[("1/routes/add.rex", "db.incr('n')"), ("1/routes/get.rex", "db.get('n')")]);
    project.link("current", "1");
    let launch = || project.launch().flag("--dir", "current");
    assert_eq!(launch().flag("--db", "current/data.db").start().get("/add").ok(), "1");

    let server = launch().start();
    server.get("/add").failure(503, "db_unavailable");
    assert_contains(&server.log_line("data.db: the database is in the symlinked folder"), "--db");
    assert_eq!(server.get("/get").ok(), "1");
    assert_contains(&project.rex(&["db", "--dir", "current", "set", "n", "2"]).failure(1), "--db");
}

#[test]
fn write_that_is_still_waiting_at_the_deadline_is_never_made() {
    let project = Project::patient("server.timeout_ms = 1000", &ROUTES);
    project.rex(&["db", "set", "n", "0"]).success();
    let server = project.serve();

    assert_eq!(server.get("/get").ok(), "0");
    // SQLite's lock for writing is byte 120 of this file.
    let index = fs::File::options().write(true).open(project.path("data.db-shm")).unwrap();
    let lock = nix::libc::flock {
        l_type: nix::libc::F_WRLCK as i16,
        l_whence: 0,
        l_start: 120,
        l_len: 1,
        l_pid: 0,
    };
    nix::fcntl::fcntl(&index, nix::fcntl::FcntlArg::F_SETLK(&lock)).unwrap();
    server.post("/set?key=late", "v").expect(504);
    drop(index);
    until("a later write is made", || server.post("/set?key=next", "v").status == 200);
    assert_eq!(project.stored("late"), None);
}
