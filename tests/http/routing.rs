//! Which file a URL leads to, and which files no URL leads to.

use crate::harness::*;

/// Each script answers with its own name and its parameters; each static file with its name.
fn serve_named(files: &[&str]) -> Server {
    let project = Project::new(&[]);
    for file in files {
        let script = format!("['{file}', ...[`${{k}}=${{v}}` for k, v in params]].join(' ')");
        project
            .write(&format!("routes/{file}"), if file.ends_with(".rex") { &script } else { *file });
    }
    project.serve()
}

#[track_caller]
fn assert_routes(server: &Server, expected: &[(&str, &str)]) {
    for (target, answer) in expected {
        assert_eq!(server.get(target).text(), *answer, "{target}");
    }
}

#[track_caller]
fn assert_status(server: &Server, status: u16, targets: &[&str]) {
    for target in targets {
        assert_eq!(server.get(target).status, status, "{target}");
    }
}

#[test]
fn file_names_are_urls() {
    let server = serve_named(&[
        "index.rex",
        "api/index.rex",
        "health.rex",
        "users/[id].rex",
        "users/[id]/posts.rex",
        "files/[...rest].rex",
    ]);
    assert_routes(
        &server,
        &[
            ("/", "index.rex"),
            ("/api", "api/index.rex"),
            ("/health?x=1", "health.rex"),
            ("/users/7", "users/[id].rex id=7"),
            ("/users/7/posts", "users/[id]/posts.rex id=7"),
            ("/files/a", r#"files/[...rest].rex rest=["a"]"#),
            ("/files/a/b", r#"files/[...rest].rex rest=["a","b"]"#),
        ],
    );
    assert_status(&server, 404, &["/files", "/users", "/users/7/other", "/Health", "/index"]);
    for method in ["POST", "PUT", "PATCH", "DELETE", "OPTIONS", "PURGE"] {
        assert_eq!(server.request(method, "/health").send().ok(), "health.rex");
    }
}

#[test]
fn script_beats_static_file_beats_index_script_beats_index_page() {
    let server = serve_named(&[
        "a.rex",
        "a",
        "b.rex",
        "b/index.rex",
        "c/index.rex",
        "c/index.html",
        "d/index.html",
    ]);
    assert_routes(
        &server,
        &[("/a", "a.rex"), ("/b", "b.rex"), ("/c", "c/index.rex"), ("/d/", "d/index.html")],
    );
}

#[test]
fn literal_beats_parameter_beats_rest_with_backtracking() {
    let server =
        serve_named(&["style.css", "[slug].rex", "a/b/c.rex", "a/[x]/d.rex", "[...all].rex"]);
    assert_routes(
        &server,
        &[
            ("/style.css", "style.css"),
            ("/a", "[slug].rex slug=a"),
            ("/a/b/c", "a/b/c.rex"),
            ("/a/b/d", "a/[x]/d.rex x=b"),
            ("/a/b/e", r#"[...all].rex all=["a","b","e"]"#),
        ],
    );
}

#[test]
fn segments_are_decoded_once_and_an_encoded_slash_reaches_no_file() {
    let server = serve_named(&["u/[id].rex", "docs/a.txt", "caf\u{e9} menu.rex", "100%.txt"]);
    assert_routes(
        &server,
        &[
            ("/u/a%2Fb", "u/[id].rex id=a/b"),
            ("/u/%252e%252e", "u/[id].rex id=%2e%2e"),
            ("/u/a+b", "u/[id].rex id=a+b"),
            ("/%75/1", "u/[id].rex id=1"),
            ("/caf%C3%A9%20menu", "caf\u{e9} menu.rex"),
            ("/100%25.txt", "100%.txt"),
        ],
    );
    assert_status(&server, 404, &["/docs%2Fa.txt", "/docs/%2561.txt"]);
    assert_status(&server, 400, &["/docs/..%2Fdocs%2Fa.txt"]);
}

#[test]
fn malformed_path_is_a_400() {
    let server = serve_named(&["[...all].rex"]);
    for target in
        ["/.", "/a/./b", "/a/../b", "/%2e%2E/x", "/a%00", "/%zz", "/%4", "/%ff", "/%c0%af"]
    {
        server.get(target).failure(400, "bad_request");
    }
}

#[test]
fn unclean_path_redirects_to_its_clean_form_on_the_same_host() {
    let server = serve_named(&["a/b.rex", "docs/index.html", "[slug].rex"]);
    for (target, clean) in [
        ("/a/b/", "/a/b"),
        ("/a//b?x=1&y=%20", "/a/b?x=1&y=%20"),
        ("//other.test/", "/other.test"),
        ("/\\other.test/", "/%5Cother.test"),
        ("/%2Fother.test/", "/%2Fother.test"),
        ("/docs?x", "/docs/?x"),
        ("/docs//", "/docs/"),
    ] {
        assert_eq!(server.get(target).expect(308).header("location"), Some(clean), "{target}");
    }
}

#[test]
fn private_names_and_sources_are_never_served() {
    let server = serve_named(&[
        "a.rex",
        "_b.rex",
        "_dir/c.txt",
        ".env",
        ".git/config",
        "d/_e.txt",
        "types.rexd",
        ".well-known/security.txt",
    ]);
    assert_status(
        &server,
        404,
        &["/a.rex", "/a%2Erex", "/_b", "/%5Fb", "/_dir/c.txt", "/.env", "/.git/config"],
    );
    assert_status(&server, 404, &["/d/_e.txt", "/types.rexd", "/types"]);
    assert_status(&server, 200, &["/a", "/.well-known/security.txt"]);
}

#[test]
fn config_and_database_are_never_served_from_the_routes_folder() {
    let project =
        Project::new(&[("rex-serve.toml", "routes.dir = '.'"), ("index.rex", "db.incr('n')")]);
    let server = project.serve();
    server.get("/").expect(200);
    project.link("copy.txt", "data.db");
    project.link("source.txt", "index.rex");
    server.reload().expect(200);
    assert!(project.path("data.db-wal").exists());
    assert_status(&server, 404, &["/rex-serve.toml", "/data.db", "/data.db-wal", "/data.db-shm"]);
    assert_status(&server, 404, &["/copy.txt", "/source.txt"]);
}

#[test]
fn symlink_is_followed_only_if_it_ends_inside_the_project() {
    let outside = Project::new(&[("a.txt", "outside"), ("b.rex", "'outside'")]);
    let project = Project::new(&[("shared/a.txt", "inside"), ("routes/swap.txt", "plain")]);
    project.link("routes/in", "../shared");
    project.link("routes/loop", ".");
    project.link("routes/out", outside.root());
    project.link("routes/out.txt", outside.path("a.txt"));
    project.link("routes/script.rex", outside.path("b.rex"));
    let server = project.serve();
    assert_eq!(server.get("/in/a.txt").ok(), "inside");
    assert_status(&server, 404, &["/out/a.txt", "/out/b", "/out.txt", "/script"]);

    project.link("routes/swap.txt", outside.path("a.txt"));
    assert_ne!(server.get("/swap.txt").text(), "outside");
}

#[test]
fn ten_thousand_routes_are_served_and_reloaded() {
    let project = Project::patient("", &[]);
    for n in 0..10_000 {
        project.write(&format!("routes/g{}/r{n}.rex", n % 100), n.to_string());
    }
    let server = project.serve();
    for n in (0..10_000).step_by(101) {
        assert_eq!(server.get(&format!("/g{}/r{n}", n % 100)).ok(), n.to_string());
    }
    project.save("routes/g99/r9999.rex", "'edited'");
    server.until_serves("/g99/r9999", "edited");
}
