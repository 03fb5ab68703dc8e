//! Changes on disk, however they are made, and reloads on request.

use crate::harness::*;
use std::fs;

fn serve_version_one() -> Server {
    Project::patient("", &[("routes/index.rex", "'one'")]).serve()
}

fn until_missing(server: &Server, target: &str) {
    until(&format!("{target} is gone"), || server.get(target).status == 404);
}

#[test]
fn script_goes_live_however_it_is_saved() {
    let server = serve_version_one();
    let (project, path) = (&server.project, server.project.path("routes/index.rex"));
    type Save<'a> = &'a dyn Fn(&str);
    let ways: [(&str, Save); 5] = [
        ("place", &|text| project.write("routes/index.rex", text)),
        ("rename", &|text| project.save("routes/index.rex", text)),
        ("backup", &|text| {
            fs::rename(&path, project.path("routes/.index.rex~")).unwrap();
            fs::write(&path, text).unwrap();
        }),
        ("unlink", &|text| {
            fs::remove_file(&path).unwrap();
            fs::write(&path, text).unwrap();
        }),
        ("same time and size", &|text| {
            let modified = path.metadata().unwrap().modified().unwrap();
            fs::write(&path, text).unwrap();
            fs::File::open(&path).unwrap().set_modified(modified).unwrap();
        }),
    ];
    for (way, save) in ways {
        for round in 1..=2 {
            save(&format!("'{way} {round}'"));
            server.until_serves("/", &format!("{way} {round}"));
        }
    }
}

#[test]
fn routes_come_and_go_with_their_files_and_folders() {
    let server = serve_version_one();
    let project = &server.project;
    project.write("routes/a/b/c/page.rex", "greeting or 'bare'");
    server.until_serves("/a/b/c/page", "bare");
    project.write("routes/a/_middleware.rex", "greeting = 'wrapped'");
    server.until_serves("/a/b/c/page", "wrapped");
    fs::rename(project.path("routes/a"), project.path("routes/z")).unwrap();
    server.until_serves("/z/b/c/page", "wrapped");
    until_missing(&server, "/a/b/c/page");
    project.write("routes/z/b/c/page.rex", "'edited'");
    server.until_serves("/z/b/c/page", "edited");
    fs::remove_dir_all(project.path("routes/z")).unwrap();
    until_missing(&server, "/z/b/c/page");
}

#[test]
fn routes_folder_can_be_deleted_and_made_again() {
    let server = serve_version_one();
    for version in ["two", "three"] {
        fs::remove_dir_all(server.project.path("routes")).unwrap();
        assert_contains(&server.reload().expect(422).text(), "routes");
        server.project.write("routes/index.rex", format!("'{version}'"));
        server.until_serves("/", version);
        server.project.write("routes/index.rex", "'edited'");
        server.until_serves("/", "edited");
    }
}

#[test]
fn routes_folder_can_be_replaced_by_rename() {
    let server = serve_version_one();
    let project = &server.project;
    project.write("next/index.rex", "'two'");
    fs::rename(project.path("routes"), project.path("previous")).unwrap();
    fs::rename(project.path("next"), project.path("routes")).unwrap();
    server.until_serves("/", "two");
    project.write("routes/index.rex", "'edited'");
    server.until_serves("/", "edited");
}

/// `link` is swapped between the folders `1` and `2`, in which the routes are at `inner`.
fn follows_a_swapped_link(link: &str, inner: &str, dir: &str) {
    let project = Project::new(&[]);
    for version in ["1", "2"] {
        project.write(
            &format!("{version}/{inner}index.rex"),
            format!("'{version}' + fs.read('a.txt')"),
        );
        project.write(&format!("{version}/{inner}a.txt"), version);
    }
    project.link(link, "1");
    let server = project.launch().flag("--dir", dir).start();
    for version in ["2", "1", "2"] {
        project.link(link, version);
        server.until_serves("/", &version.repeat(2));
        server.until_serves("/a.txt", version);
    }
    project.write(&format!("2/{inner}index.rex"), "'edited'");
    server.until_serves("/", "edited");
}

#[test]
fn swapped_project_link_goes_live() {
    follows_a_swapped_link("current", "routes/", "current");
}

#[test]
fn swapped_routes_link_goes_live() {
    follows_a_swapped_link("routes", "", ".");
}

#[test]
fn swapped_link_above_the_project_goes_live() {
    follows_a_swapped_link("current", "app/routes/", "current/app");
}

#[test]
fn files_that_are_only_served_or_read_change_without_a_restart() {
    let reader = "db.incr('reads') fs.read('content/a.md') + fs.glob('content/*').join()";
    let files = [("routes/index.rex", reader), ("routes/a.txt", "one"), ("content/a.md", "one ")];
    // Another worker would never have held the old files.
    let server = Project::patient("", &files).launch().workers(1).start();
    let workers = server.workers();
    assert_eq!([server.get("/").ok(), server.get("/a.txt").ok()], ["one content/a.md", "one"]);
    for (path, text) in [
        ("routes/a.txt", "two"),
        ("routes/b.txt", "new"),
        ("content/a.md", "two "),
        ("content/b.md", ""),
    ] {
        server.project.write(path, text);
    }
    server.until_serves("/", "two content/a.md,content/b.md");
    server.until_serves("/a.txt", "two");
    server.until_serves("/b.txt", "new");

    // The same text again is no change either.
    server.project.save("routes/index.rex", reader);
    fs::remove_file(server.project.path("routes/a.txt")).unwrap();
    until_missing(&server, "/a.txt");
    assert_eq!((server.count("/generation"), server.workers()), (1, workers));
}

#[test]
fn broken_edit_is_logged_while_the_last_good_code_serves() {
    let server = serve_version_one();
    server.project.save("routes/index.rex", "'two'\n1 + )");
    server.log_line("index.rex:2:5");
    assert_contains(&server.reload().expect(422).text(), "index.rex:2:5");
    assert_eq!((server.get("/").ok(), server.count("/generation")), ("one".to_owned(), 1));
    server.project.save("routes/index.rex", "'three'");
    server.until_serves("/", "three");
}

#[test]
fn route_conflict_and_bad_config_never_replace_good_code() {
    let server = Server::of(&[("routes/[a].rex", "params.a")]);
    server.project.write("routes/[b].rex", "'rival'");
    assert_contains(&server.log_line("[a].rex"), "[b].rex");
    server.reload().expect(422);
    fs::remove_file(server.project.path("routes/[b].rex")).unwrap();
    server.project.save("rex-serve.toml", "[server]\nprot = 1");
    assert_contains(&server.reload().expect(422).text(), "rex-serve.toml:2");
    assert_eq!(server.get("/x").ok(), "x");
}

#[test]
fn sighup_and_post_reload_roll_every_worker_though_nothing_changed() {
    let server = serve_version_one();
    let first = server.workers();
    server.reload().expect(200);
    let second = server.workers();
    assert_eq!((server.count("/generation"), second.len()), (2, 2));
    assert!(second.iter().all(|worker| !first.contains(worker)));

    server.pid().signal(Signal::SIGHUP);
    until("the old workers are gone", || !first.iter().chain(&second).any(|it| it.is_running()));
    assert_eq!(server.workers_where(|worker| worker["generation"] == 3).len(), 2);
    assert_eq!(server.count("/restarts/crash"), 0);
}

#[test]
fn ready_workers_never_drop_below_the_count() {
    let server = Project::patient("", &[("routes/index.rex", "1")]).launch().workers(4).start();
    std::thread::scope(|scope| {
        let reloads = scope.spawn(|| (0..8).for_each(|_| drop(server.reload().expect(200))));
        while !reloads.is_finished() {
            assert!(server.workers().len() >= 4);
        }
    });
    assert_eq!(server.count("/generation"), 9);
}

#[test]
fn burst_of_edits_ends_on_the_last_in_few_generations() {
    let server = serve_version_one();
    (1..=200).for_each(|version| server.project.save("routes/index.rex", version.to_string()));
    server.until_serves("/", "200");
    assert!(server.count("/generation") < 50);
}

#[test]
fn config_changes_go_live() {
    let project = Project::new(&[
        ("rex-serve.toml", "workers.count = 1\nconfig.name = 'one'"),
        ("routes/index.rex", "config.name"),
        ("pages/index.rex", "'from pages'"),
    ]);
    let server = project.launch().without("--workers").start();
    project.save(
        "rex-serve.toml",
        "workers.count = 3\nserver.max_body_bytes = 4\nconfig.name = 'two'",
    );
    server.until_serves("/", "two");
    server.post("/", "12345").failure(413, "body_too_large");
    until("there are three workers", || server.workers().len() == 3);

    project.save("rex-serve.toml", "workers.count = 1\nroutes.dir = 'pages'");
    server.until_serves("/", "from pages");
    until("there is one worker", || server.pid().children().len() == 1);
    project.save("pages/index.rex", "'edited'");
    server.until_serves("/", "edited");
}

#[test]
fn keys_that_need_a_restart_are_named_and_not_applied() {
    let server = Server::of(&[("routes/index.rex", "db.incr('n')")]);
    assert_eq!(server.get("/").ok(), "1");
    server.project.save("rex-serve.toml", "db.path = 'other.db'\nserver.max_connections = 1");
    let line = server.log_line("need a restart");
    assert_contains(&line, "db.path");
    assert_contains(&line, "server.max_connections");
    let _idle = server.connect();
    assert_eq!(server.get("/").ok(), "2");
}

#[test]
fn database_that_a_reload_renamed_stays_private() {
    let project = Project::new(&[("index.rex", "db.set('k', 'v') fs.read('data.db') or 'hidden'")]);
    project.write("rex-serve.toml", "routes.dir = '.'");
    let server = project.serve();
    assert_eq!(server.get("/").ok(), "hidden");
    project.save("rex-serve.toml", "routes.dir = '.'\ndb.path = 'other.db'");
    server.reload().expect(200);
    assert_eq!((server.get("/").ok(), server.get("/data.db").status), ("hidden".to_owned(), 404));
}

#[test]
fn reload_rereads_certificates_and_keeps_the_old_if_the_new_are_bad() {
    let project = Project::patient(Certificate::SETTINGS, &[("routes/index.rex", "'one'")]);
    let (old, server) = (Certificate::issue(&project), project.serve());
    old.get(&server, "/").unwrap().expect(200);
    let new = Certificate::issue(&project);
    server.reload().expect(200);
    new.get(&server, "/").unwrap().expect(200);
    assert!(old.get(&server, "/").is_err());

    project.save("key.pem", "not a key");
    assert_contains(&server.reload().expect(422).text(), "key.pem");
    new.get(&server, "/").unwrap().expect(200);
}

#[test]
fn project_whose_routes_folder_is_away_is_not_served_whole() {
    let server = Server::of(&[("routes/index.rex", "'one'"), ("notes.txt", "private")]);
    fs::rename(server.project.path("routes"), server.project.path("away")).unwrap();
    assert_contains(&server.reload().expect(422).text(), "is gone");
    assert_eq!((server.get("/notes.txt").status, server.get("/").ok().as_str()), (404, "one"));
    server.project.write("away/index.rex", "'two'");
    fs::rename(server.project.path("away"), server.project.path("routes")).unwrap();
    server.until_serves("/", "two");
}

#[test]
fn database_stays_one_file_when_the_project_symlink_is_swapped() {
    let script = "[db.incr('n'), db.get('n')]";
    let project = Project::new(&[("v1/routes/w.rex", "db.incr('n')"), ("v2/routes/w.rex", script)]);
    project.link("current", "v1");
    let launch = project.launch().flag("--dir", project.path("current"));
    let server = launch.flag("--db", project.path("current/data.db")).start();
    assert_eq!(server.get("/w").ok(), "1");
    project.link("current", "v2");
    server.reload().expect(200);
    assert_eq!(server.get("/w").ok(), r#"[2,"2"]"#);
    server.log_line("symlinked folder");
}

#[test]
fn key_that_needs_a_restart_is_named_even_if_a_flag_overrides_it() {
    let server = serve_version_one();
    server.project.save("rex-serve.toml", "server.port = 4567");
    assert_contains(&server.log_line("need a restart"), "server.port");
}

#[test]
fn folder_named_like_the_database_is_still_watched() {
    let project = Project::patient("db.path = 'app'", &[("routes/index.rex", "1")]);
    let server = project.serve();
    server.reload().expect(200);
    project.write("routes/app/a.rex", "'new'");
    server.until_serves("/app/a", "new");
}

#[test]
fn edit_that_could_not_be_read_for_lack_of_descriptors_goes_live_later() {
    let server = serve_version_one();
    server.pid().limit_descriptors(3);
    server.project.save("routes/index.rex", "'two'");
    server.log_line("reload refused");
    server.pid().limit_descriptors(1024);
    server.until_serves("/", "two");
}

#[test]
fn old_workers_are_gone_when_a_reload_is_answered() {
    let server = serve_version_one();
    for _ in 0..10 {
        let old = server.workers();
        server.reload().expect(200);
        assert!(old.iter().all(|worker| !worker.is_running()));
    }
}
