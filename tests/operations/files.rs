//! Folders as other tools lay them out.

use crate::harness::*;
use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;

/// Without the capabilities that let root read anything.
fn bound_by_permissions(project: &Project) -> Launch {
    match nix::unistd::geteuid().is_root() {
        true => {
            project.launch().program(["setpriv", "--inh-caps=-all", "--bounding-set=-all", BINARY])
        }
        false => project.launch(),
    }
}

fn set_mode(project: &Project, path: &str, mode: u32) {
    fs::set_permissions(project.path(path), Permissions::from_mode(mode)).unwrap();
}

#[test]
fn config_map_is_served_and_follows_a_swap() {
    let project = Project::new(&[]);
    for version in ["1", "2"] {
        project.write(
            &format!("routes/..{version}/v.rex"),
            format!("'{version}' + fs.read('d/a.txt')"),
        );
        project.write(&format!("routes/..{version}/d/a.txt"), version);
    }
    project.link("routes/..data", "..1");
    project.link("routes/v.rex", "..data/v.rex");
    project.link("routes/d", "..data/d");
    project.link("routes/source.txt", "..data/v.rex");
    let server = project.serve();
    assert_eq!(server.get("/v").ok(), "11");
    for hidden in ["/..data/d/a.txt", "/..1/d/a.txt", "/source.txt"] {
        server.get(hidden).expect(404);
    }
    project.link("routes/..data", "..2");
    fs::remove_dir_all(project.path("routes/..1")).unwrap();
    server.until_serves("/v", "22");
    server.until_serves("/d/a.txt", "2");
}

#[test]
fn public_globs_open_static_files_and_nothing_else() {
    let names = "_astro/a.css _astro/_b/c.js _astro/b.rex _astro/b.rex~ _astro/.env _own/a.css \
                 _astro/shut/a.css _headers";
    let project = Project::patient("routes.public = ['_astro', '_head*']", &[]);
    for name in names.split(' ') {
        project.write(&format!("routes/{name}"), "1");
    }
    project.write("routes/_astro/shut/_middleware.rex", "res.abort(401)");
    project.rex(&["bundle", "-o", "app"]).success();
    for server in [project.serve(), project.launch().program([project.path("app")]).start()] {
        let paths = names.split(' ').chain(["_astro/b"]);
        let statuses: Vec<_> = paths.map(|name| server.get(&format!("/{name}")).status).collect();
        assert_eq!(statuses, [200, 200, 404, 404, 404, 404, 401, 200, 404]);
    }
}

#[test]
fn accented_name_is_found_in_either_unicode_form() {
    let server = Server::of(&[
        ("routes/cafe\u{301}.txt", "apart"),
        ("routes/th\u{e9}/a.txt", "joined"),
        ("routes/read/[name].rex", "fs.read(params.name)"),
        ("routes/th\u{e9}/shut.txt", "secret"),
        ("routes/_middleware.rex", "when path == '/th\u{e9}/shut.txt' do res.abort(401) end"),
    ]);
    for accent in ["%C3%A9", "e%CC%81"] {
        assert_eq!(server.get(&format!("/caf{accent}.txt")).ok(), "apart");
        assert_eq!(server.get(&format!("/th{accent}/a.txt")).ok(), "joined");
        server.get(&format!("/th{accent}/shut.txt")).expect(401);
        assert_eq!(server.get(&format!("/read/caf{accent}.txt")).ok(), "apart");
    }
}

#[test]
fn trailing_slash_can_be_kept() {
    let files = [("routes/users.rex", "path"), ("routes/help/index.html", "help")];
    let server = Project::patient("routes.trailing_slash = 'keep'", &files).serve();
    for (target, body) in [("/users", "/users"), ("/users/", "/users/"), ("/help", "help")] {
        assert_eq!(server.get(target).ok(), body);
    }
    server.get("/absent/").expect(404);
    assert_eq!(server.get("//users/").expect(308).header("location"), Some("/users/"));
}

#[test]
fn link_out_of_the_project_is_refused_and_explained_once() {
    let project = Project::new(&[("site/routes/a.txt", "a"), ("uploads/b.txt", "b")]);
    project.link("site/routes/uploads", "../../uploads");
    let mut server = project.launch().flag("--dir", "site").start();
    server.get("/uploads/b.txt").expect(404);
    assert_contains(&server.log_line("routes/uploads"), "outside the project");
    project.link("site/routes/later", "nowhere");
    assert_contains(&server.log_line("routes/later"), "leads nowhere");
    assert_eq!(server.stop().stderr.matches("routes/uploads").count(), 1);
}

#[test]
fn folder_that_cannot_be_listed_is_left_out_unless_it_is_being_served() {
    let files = ["lost+found/a", "shut/a", "open/a"].map(|name| format!("routes/{name}"));
    let project = Project::new(&files.each_ref().map(|path| (path.as_str(), "text")));
    set_mode(&project, "routes/lost+found", 0);
    set_mode(&project, "routes/shut", 0);
    let server = bound_by_permissions(&project).start();
    assert_eq!(server.get("/open/a").ok(), "text");
    assert_contains(&server.log_line("routes/shut"), "may not list");
    assert_lacks(&server.log(), "lost+found");
    set_mode(&project, "routes/open", 0o100);
    assert_contains(&server.reload().expect(422).text(), "routes/open/");
    for folder in ["lost+found", "shut", "open"] {
        set_mode(&project, &format!("routes/{folder}"), 0o755);
    }
    server.until_serves("/shut/a", "text");
}

#[test]
#[ignore = "needs user namespaces, which many containers lack; run it with --ignored"]
fn server_without_inotify_warns_and_tries_again_at_a_reload() {
    for limit in ["max_inotify_instances", "max_inotify_watches"] {
        // These limits belong to the new namespace, and leave the machine's alone.
        let set = |value| format!("echo {value} > /proc/sys/user/{limit}");
        let script = format!(r#"{}; exec "$0" "$@""#, set(0));
        let project = Project::patient("", &[("routes/a.rex", "'one'")]);
        let server =
            project.launch().program(["unshare", "-Ur", "sh", "-c", &script, BINARY]).start();
        assert_contains(&server.log_line("cannot watch"), "inotify");
        assert_eq!(server.get("/a").ok(), "one");

        let pid = server.pid().0.to_string();
        let enter = ["--user", "--preserve-credentials", "--target", &pid, "sh", "-c", &set(99)];
        run(command("nsenter").args(enter), "").success();
        server.reload().expect(200);
        server.log_line("watched again");
        project.save("routes/a.rex", "'two'");
        server.until_serves("/a", "two");
    }
}

#[test]
fn bundle_is_written_through_a_symlink_and_keeps_its_mode() {
    let project = Project::new(&[("site/routes/a.txt", "a"), ("real", "old")]);
    set_mode(&project, "real", 0o600);
    project.link("app", "real");
    project.rex(&["bundle", "-d", "site", "-o", "app"]).success();
    assert!(project.path("app").is_symlink());
    assert_eq!(project.path("real").metadata().unwrap().permissions().mode() & 0o777, 0o700);
    assert_eq!(project.launch().program([project.path("app")]).start().get("/a.txt").ok(), "a");
}

#[test]
fn program_source_is_served_only_if_it_is_public_and_exec_is_off() {
    let files = [("routes/a.cgi", "#!/bin/sh"), ("routes/a.cgi~", "#!/bin/sh")];
    for (settings, status) in [
        ("", 404),
        ("routes.public = ['a*']", 200),
        ("routes.public = ['a*']\nexec.enabled = true", 404),
    ] {
        let project = Project::patient(settings, &files);
        project.link("routes/alias.txt", "a.cgi");
        let server = project.serve();
        for target in ["/a.cgi", "/a.cgi~", "/alias.txt"] {
            server.get(target).expect(status);
        }
    }
    let project = Project::patient("exec.enabled = true", &files);
    assert_contains(&project.rex(&["routes"]).success(), "/a/**");
    assert_contains(&project.rex(&["bundle", "-o", "app"]).failure(1), "[exec]");
}

#[test]
fn glob_finds_accents_however_they_are_spelled() {
    let server = Server::of(&[
        ("routes/_cafe\u{301}/a.md", "apart"),
        ("routes/_\u{e9}t\u{e9}.md", "joined"),
        ("routes/read.rex", "[fs.read(file) for file in fs.glob(query.pattern)]"),
    ]);
    assert_eq!(server.get("/read?pattern=_caf%C3%A9/*.md").ok(), r#"["apart"]"#);
    assert_eq!(server.get("/read?pattern=_e%CC%81*").ok(), r#"["joined"]"#);
}
