//! `fs.*`: what is within reach, and what is not.

use crate::harness::*;

fn project() -> Project {
    Project::new(&[
        ("rex-serve.toml", ""),
        ("routes/read.rex", "db.set('k', 'v') [fs.read(body), fs.meta(body).size]"),
        ("routes/glob.rex", "fs.glob(body)"),
        ("routes/age.rex", "fs.meta('both.txt').modified"),
        ("routes/both.txt", "routes"),
        ("routes/_layouts/page.html", "layout"),
        ("both.txt", "project"),
        ("content/b.md", "b"),
        ("content/a.md", ""),
        ("content/deep/c.md", "c"),
        ("content/.draft.md", "hidden"),
        (".env", "hidden"),
    ])
}

#[test]
fn path_is_tried_under_the_routes_and_then_the_project() {
    let server = project().serve();
    for (path, text) in [
        ("both.txt", "routes"),
        ("_layouts/page.html", "layout"),
        ("content/b.md", "b"),
        ("content/a.md", ""),
    ] {
        assert_eq!(server.post("/read", path).json(), json!([text, text.len()]), "{path}");
    }
    let modified = server.project.path("routes/both.txt").metadata().unwrap().modified().unwrap();
    let since_epoch = modified.duration_since(std::time::UNIX_EPOCH).unwrap();
    assert_eq!(server.get("/age").ok(), since_epoch.as_millis().to_string());
}

#[test]
fn what_is_out_of_reach_gives_none() {
    let (project, outside) = (project(), Project::new(&[("a.txt", "outside")]));
    project.link("content/out.txt", outside.path("a.txt"));
    project.link("content/env.txt", "../.env");
    nix::unistd::mkfifo(&project.path("content/pipe"), nix::sys::stat::Mode::S_IRWXU).unwrap();
    let (server, absolute) = (project.serve(), outside.path("a.txt").display().to_string());
    for path in [
        "missing.txt",
        "content/../both.txt",
        "../both.txt",
        &absolute,
        ".env",
        "content/.draft.md",
        "rex-serve.toml",
        "data.db",
        "data.db-wal",
        "content/out.txt",
        "content/env.txt",
        "content/pipe",
        "a\0b",
    ] {
        assert_eq!(server.post("/read", path).json(), json!([null, null]), "{path}");
    }
}

#[test]
fn glob_gives_sorted_paths_within_reach() {
    let server = project().serve();
    server.post("/read", "both.txt").expect(200);
    assert_eq!(
        server.post("/glob", "content/*.md").json(),
        json!(["content/a.md", "content/b.md"])
    );
    assert_eq!(
        server.post("/glob", "content/**/*.md").json(),
        json!(["content/a.md", "content/b.md", "content/deep/c.md"])
    );
    let everything = server.post("/glob", "**").ok();
    assert_contains(&everything, "both.txt");
    for private in [".env", ".draft", "rex-serve.toml", "data.db"] {
        assert_lacks(&everything, private);
    }
}
