//! Follows `docs/tutorial.md`: saves its listings, and runs its commands.

use super::assert_sound;
use super::manual::{run_sessions, save_listings, sections};
use crate::harness::Project;

#[test]
fn the_tutorial_builds_a_guestbook_that_does_what_it_shows() {
    let project = Project::new(&[]);
    project.rex(&["init", "."]).success();
    let server = project.launch().switch("--dev").start();
    let mut sessions = 0;
    for step in sections("tutorial.md") {
        save_listings(&step, &project);
        server.reload().expect(200);
        sessions += run_sessions(&step, &server);
    }
    assert!(sessions >= 5, "a step has lost its commands");
    assert!(server.count("/replays") > 0, "the kill missed the request");
    assert_sound(&project);

    let elsewhere = Project::new(&[]);
    let app = elsewhere.path("guestbook-app");
    project.rex(&["bundle", "-o", app.to_str().unwrap()]).success();
    let shipped = elsewhere.launch().program([app]).start();
    assert!(shipped.get("/book").ok().contains("<ul></ul>"));
}
