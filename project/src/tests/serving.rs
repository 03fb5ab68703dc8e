use super::{Disk, glob, read, serve};
use crate::{Project, ProjectSource};
use rex_config::Overrides;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

#[test]
fn private_files_and_source_have_no_url() {
    let routed = [".well-known/a.txt", "_error.rex", "a.rex", "b/_middleware.rex", "t.rex.png"];
    let private = "_a.txt _b/_middleware.rex _b/c.txt .env .git/x a.rexd x.REX x.rex~ x.rex.bak \
                   #x.rex# rex-serve.toml~ b/rex-serve.toml data.db data.db-wal key.pem flag.db";
    let private: Vec<_> = private.split(' ').collect();
    let disk = Disk::with(&[&routed[..], &private].concat());
    disk.write("rex-serve.toml", "routes.dir = '.'\ntls = {cert = 'cert.pem', key = 'key.pem'}");
    std::fs::write(disk.path("").join(OsStr::from_bytes(b"\xff.txt")), "").unwrap();
    nix::unistd::mkfifo(&disk.path("pipe"), nix::sys::stat::Mode::S_IRWXU).unwrap();
    let db = Some(rex_config::DbChoice::Sqlite(disk.path("flag.db")));
    let project = Project::open(&ProjectSource::Folder(disk.path("")), |mut config| {
        config.apply(&Overrides { db, ..Overrides::default() });
        config
    });
    let project = project.unwrap();

    assert_eq!(project.scan().unwrap().files, routed);
    for path in private.iter().chain(&["a.rex", "pipe", "b", "b/../t.rex.png", "t.rex.png/x"]) {
        assert_eq!(serve(&project, path), None, "{path}");
    }
    assert_eq!(serve(&project, ".well-known/a.txt").unwrap(), ".well-known/a.txt");
}

#[test]
fn a_symlink_is_followed_only_to_what_may_be_served() {
    let disk = Disk::with(&["routes/a.rex", "assets/x.css", ".env", "data.db", "../outside.txt"]);
    disk.link("routes/static", "../assets");
    disk.link("routes/b.rex", "a.rex");
    let refused = ["../../outside.txt", "a.rex", "../.env", "../data.db", "nothing", "link", "."];
    for target in refused {
        disk.link("routes/link", target);
        let project = disk.open("");
        assert_eq!(project.scan().unwrap().files, ["a.rex", "b.rex", "static/x.css"], "{target}");
        assert_eq!(serve(&project, "link"), None, "{target}");
    }
    assert_eq!(serve(&disk.open(""), "static/x.css").unwrap(), "assets/x.css");
}

#[test]
fn a_symlink_that_appears_after_the_scan_is_still_refused() {
    let disk = Disk::with(&["routes/a.txt", "../outside.txt"]);
    let project = disk.open("");
    assert_eq!(project.scan().unwrap().files, ["a.txt"]);
    disk.link("routes/a.txt", "../../outside.txt");
    assert_eq!(serve(&project, "a.txt"), None);
}

#[test]
fn middleware_that_cannot_be_followed_is_an_error_rather_than_an_open_door() {
    let disk = Disk::with(&["routes/admin/a.rex", "../guard.rex"]);
    disk.link("routes/admin/_middleware.rex", "../../../guard.rex");
    let message = disk.open("").scan().unwrap_err().to_string();
    assert!(message.starts_with("routes/admin/_middleware.rex is not"), "{message}");
}

#[test]
fn folders_that_scripts_read_are_watched_too() {
    let disk = Disk::with(&["routes/_text/a", "notes/b", ".git/c", "node_modules/x/d", "target/e"]);
    disk.link("routes/d", "../node_modules/x/d");
    let expected = ["", "node_modules/x", "notes", "routes", "routes/_text"];
    assert_eq!(disk.open("").scan().unwrap().folders, expected.map(|path| disk.path(path)));
}

#[test]
fn a_replaced_file_has_a_new_identity() {
    let disk = Disk::with(&["routes/a", "routes/b"]);
    let project = disk.open("");
    let identity = || project.open_static("a").unwrap().identity;
    let before = identity();
    assert_eq!(identity(), before);
    std::fs::rename(disk.path("routes/b"), disk.path("routes/a")).unwrap();
    assert_ne!(identity(), before);
}

const KEY: &str =
    "-----BEGIN PRIVATE KEY-----\nMC4CAQAwBQYDK2VwBCIEIAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA\n";

#[test]
fn data_and_secrets_under_the_routes_folder_are_withheld_unless_they_are_public() {
    let disk = Disk::with(&["routes/notes.txt"]);
    let withheld = [
        ("copy.bin", "SQLite format 3\0"),
        ("copy.bin-shm", ""),
        ("data.db.gz", ""),
        ("dump.jsonl", "\u{feff}{\"key\":\"a\",\"value_base64\":\"/w==\"}\r\n"),
        ("id_ed25519", "-----BEGIN OPENSSH PRIVATE KEY-----\nAAAA\n"),
        ("account.json", &format!("{{\"private_key\": {KEY:?}}}")),
        ("Prod.ENV", "A=1"),
        ("prod.env.bak", "A=1"),
        ("run.cgi", "#!/bin/sh"),
    ];
    for (name, content) in withheld {
        disk.write(&format!("routes/{name}"), content);
    }
    disk.write("routes/guide.html", format!("<pre>{KEY}</pre>"));
    disk.write("signing.pem", KEY);
    disk.link("routes/alias.txt", "Prod.ENV");

    let project = disk.open("");
    for name in withheld.map(|(name, _)| name).into_iter().chain(["alias.txt"]) {
        let by_project = read(&project, &format!("routes/{name}"));
        assert_eq!([serve(&project, name), read(&project, name), by_project], [None, None, None]);
    }
    assert_eq!(glob(&project, "**"), ["guide.html", "notes.txt", "signing.pem"]);
    assert!(serve(&project, "guide.html").is_some() && read(&project, "signing.pem").is_some());

    disk.write("rex-serve.toml", "routes.public = ['copy.bin', '*.cgi']");
    let project = disk.open("");
    assert!(serve(&project, "run.cgi").is_some() && read(&project, "copy.bin").is_some());
    assert_eq!(serve(&project, "Prod.ENV"), None);
}

#[test]
fn a_folder_that_is_served_whole_may_not_hold_a_project() {
    for inner in ["site/rex-serve.toml", "work/site/routes/api/a.rex"] {
        let message = Disk::with(&["a.txt", inner]).open("").scan().unwrap_err().to_string();
        assert!(message.contains("holds one") && message.ends_with("site"), "{message}");
    }
    assert!(Disk::with(&["docs/routes/index.html", "_old/rex-serve.toml"]).open("").scan().is_ok());
    assert!(Disk::with(&["routes/bus/routes/a.rex"]).open("routes").scan().is_ok());
}
