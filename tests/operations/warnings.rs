//! What the checker finds, at start-up and at a reload.

use crate::harness::*;

const MISSPELT: &str = "when query.write do db.ste('k', 1) end 'served'";

#[test]
fn warning_is_logged_once_for_each_load_of_the_code() {
    let mut server = Project::patient("", &[("routes/a.rex", MISSPELT)]).serve();
    assert_eq!(server.get("/a").ok(), "served");
    assert_contains(&server.log_line("db.set"), "WARN routes/a.rex:1:");
    server.project.write("routes/b.txt", "new");
    server.until_serves("/b.txt", "new");
    server.reload().expect(200);
    assert_eq!(server.stop().stderr.matches("WARN routes/a.rex").count(), 2);
}

#[test]
fn strict_refuses_a_start_and_a_reload() {
    let project = Project::patient("routes.strict = true", &[("routes/a.rex", MISSPELT)]);
    let message = project.launch().refusal();
    for part in ["routes/a.rex:1:", "db.set", "strict"] {
        assert_contains(&message, part);
    }
    project.save("routes/a.rex", "'sound'");
    let server = project.serve();
    project.save("routes/a.rex", MISSPELT);
    assert_contains(&server.reload().expect(422).text(), "db.set");
    assert_eq!((server.get("/a").ok().as_str(), server.count("/generation")), ("sound", 1));
    project.save("routes/a.rex", "'mended'");
    server.until_serves("/a", "mended");
}

#[test]
fn strict_refuses_what_would_be_left_out() {
    let project = Project::patient("routes.strict = true", &[("routes/_jobs/a.rex", "1 + )")]);
    assert_contains(&project.launch().refusal(), "_jobs/a.rex:1:5");
    project.save("routes/_jobs/a.rex", "1");
    project.link("routes/gone", "nowhere");
    assert_contains(&project.launch().refusal(), "routes/gone");
}

#[test]
fn strict_agrees_with_check_on_the_files_and_routes_that_scripts_name() {
    let sound = "when query.a do res.rewrite('/b/1?c') end fs.read('./_caf\u{e9}.txt')";
    let files = [("routes/a.rex", sound), ("routes/b/[n].rex", "1"), ("_cafe\u{301}.txt", "")];
    let project = Project::patient("routes.strict = true", &files);
    project.rex(&["check", "--strict"]).success();
    let server = project.serve();
    for (script, warning) in [
        ("res.rewrite(\"/absent?x=1\")", "no route for `/absent`"),
        ("fs.read('absent.txt')", "no file `absent.txt`"),
    ] {
        project.save("routes/a.rex", script);
        assert_contains(&project.rex(&["check", "--strict"]).failure(1), warning);
        assert_contains(&server.reload().expect(422).text(), warning);
    }
}
