//! Follows `docs/tutorial.md`: saves its listings, and runs its commands.

use super::{assert_sound, repository, shell};
use crate::docs::fences;
use crate::harness::Project;
use std::fs;

#[test]
fn the_tutorial_builds_a_guestbook_that_does_what_it_shows() {
    let tutorial = fs::read_to_string(repository().join("docs/tutorial.md")).unwrap();
    let project = Project::new(&[]);
    project.rex(&["init", "."]).success();
    for listing in fences(&tutorial, "rex") {
        if let Some(file) = listing.text.lines().next().and_then(|it| it.strip_prefix("// ")) {
            assert!(!project.path(file).exists(), "the tutorial overwrites {file}");
            project.write(file, &listing.text);
        }
    }
    assert_sound(&project);

    let server = project.launch().switch("--dev").start();
    for session in fences(&tutorial, "console") {
        let (typed, shown): (Vec<_>, Vec<_>) =
            session.text.lines().partition(|line| line.starts_with("$ "));
        // The reader sleeps so that the request is under way; a test waits for its write.
        let written = "until rex-supervisor db get tickets >/dev/null 2>&1; do :; done";
        let commands: Vec<_> = typed.iter().map(|it| it[2..].replace("sleep 1", written)).collect();
        assert_eq!(shell(&server, &commands.join("\n")).replace('\n', ""), shown.concat());
    }
    assert!(server.count("/replays") > 0, "the kill missed the request");

    let elsewhere = Project::new(&[]);
    let app = elsewhere.path("guestbook-app");
    project.rex(&["bundle", "-o", app.to_str().unwrap()]).success();
    let shipped = elsewhere.launch().program([app]).start();
    assert!(shipped.get("/book").ok().contains("<ul></ul>"));
}
