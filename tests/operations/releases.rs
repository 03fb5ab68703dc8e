//! Deploying by swapping a symlink.

use crate::harness::*;

fn two_releases() -> Project {
    let project = Project::new(&[("1/routes/v.rex", "1"), ("2/routes/v.rex", "2"), ("keep/a", "")]);
    project.link("current", "1");
    project
}

#[test]
fn server_started_inside_the_link_follows_it() {
    for dir in [None, Some("."), Some("routes/")] {
        let project = two_releases();
        let mut launch = project.launch().flag("--db", "memory");
        if let Some(dir) = dir {
            launch = launch.flag("-d", dir);
        }
        let server =
            launch.program(["sh", "-c", r#"cd current && exec "$0" "$@""#, BINARY]).start();
        assert_eq!(server.get("/v").ok(), "1");
        project.link("current", "2");
        server.until_serves("/v", "2");
    }
}

#[test]
fn stale_pwd_is_ignored() {
    let project = two_releases();
    project.write("routes/v.rex", "0");
    let server = project.launch().env("PWD", project.path("current")).start();
    assert_eq!(server.get("/v").ok(), "0");
}

#[test]
fn warning_comes_just_when_the_real_database_is_inside_the_release() {
    for (path, link_to, warns) in [
        ("var/data.db", None, true),
        ("data.db", Some("../keep/data.db"), false),
        ("../keep/data.db", None, false),
    ] {
        let project = two_releases();
        project.write("1/var/a", "");
        project.write("1/rex-serve.toml", format!("db.path = '{path}'"));
        if let Some(target) = link_to {
            project.link("1/data.db", target);
        }
        let log = project.launch().flag("--dir", "current/").start().stop().stderr;
        assert_eq!(log.contains("symlinked folder"), warns, "{path}: {log}");
    }
}
