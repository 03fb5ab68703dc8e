//! The knowledge base, used as its README says.

use super::{example, repository, shell};
use crate::docs::fences;
use crate::harness::{Load, Signal};
use std::fs;

#[test]
fn the_knowledge_base_is_served_through_eight_workers() {
    let server = example("knowledge-base").launch().workers(8).start();
    assert_eq!(server.workers().len(), 8);
    assert!(server.get("/").ok().contains("Getting started"));
    assert_eq!(server.get("/style.css").header("x-content-type-options"), Some("nosniff"));
    server.get("/api/articles").expect(401);

    let guide = server.get("/guides/writing-guides").ok();
    assert!(guide.contains("<del>strikethrough</del>"), "{guide}");
    let load = Load::start(&server, 16, "/guides/writing-guides");
    load.advance(100);
    server.workers().into_iter().for_each(|worker| worker.signal(Signal::SIGKILL));
    load.advance(100);
    for (_, response) in load.finish_without_failures() {
        assert_eq!(response.text(), guide);
    }
}

#[test]
fn the_readme_makes_a_key_and_publishes_an_article_that_outlives_the_server() {
    let project = example("knowledge-base");
    let mut server = project.serve();
    let readme = fs::read_to_string(repository().join("examples/knowledge-base/README.md"));
    let commands = fences(&readme.unwrap(), "sh").pop().unwrap().text;
    shell(&server, &commands.replace("examples/knowledge-base", "."));
    server.log_line("my laptop created hello");
    server.stop().success();

    assert!(project.serve().get("/articles/hello").ok().contains("<strong>Markdown</strong>"));
}
