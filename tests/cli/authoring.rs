//! `init` and `routes`.

use crate::harness::*;

#[test]
fn new_project_checks_passes_its_test_and_serves() {
    let project = Project::new(&[]);
    project.rex(&["init", "my site"]).success();
    project.rex(&["check", "--strict", "--dir", "my site"]).success();
    project.rex(&["fmt", "--check", "--dir", "my site"]).success();
    assert_contains(&project.rex(&["test", "--dir", "my site"]).success(), "1 passed");
    assert_contains(&project.read("my site/rex-serve.rexd"), "extern db.get(");
    assert_lacks(&project.read("my site/rex-serve.rexd"), "extern fault.");
    let server = project.launch().flag("--dir", "my site").start();
    assert_contains(server.get("/").expect(200).header("content-type").unwrap(), "text/html");
    server.get("/nowhere").failure(404, "not_found");
    let page = server.request("GET", "/nowhere").header("accept", "text/html").send();
    assert_contains(&page.text(), page.header("x-request-id").unwrap());
    project.write("my site/routes/typo.rex", "db.ste('k', 1)");
    project.rex(&["check", "--dir", "my site"]).failure(1);
}

#[test]
fn init_overwrites_nothing() {
    let project = Project::new(&[("routes/index.rex", "'mine'")]);
    project.rex(&["init", "."]).success();
    project.write("rex-serve.toml", "# mine");
    project.rex(&["init", "."]).failure(1);
    assert_eq!(
        ["routes/index.rex", "rex-serve.toml"].map(|path| project.read(path)),
        ["'mine'", "# mine"]
    );
}

#[test]
fn routes_lists_url_methods_file_and_middleware() {
    let files = [
        "_middleware.rex",
        "users/_middleware.rex",
        "users/[id].post.rex",
        "a.css",
        "_private.rex",
    ];
    let project = Project::new(&[]);
    files.iter().for_each(|file| project.write(&format!("routes/{file}"), ""));
    let table = project.rex(&["routes"]).success().replace("routes/", "");
    let rows: Vec<_> =
        table.lines().map(|row| row.split_whitespace().collect::<Vec<_>>().join(" ")).collect();
    assert_eq!(
        rows,
        [
            "URL METHODS FILE MIDDLEWARE",
            "/a GET, HEAD a.css _middleware.rex",
            "/a.css GET, HEAD a.css _middleware.rex",
            "/users/[id] POST users/[id].post.rex _middleware.rex > users/_middleware.rex",
        ]
    );
}
