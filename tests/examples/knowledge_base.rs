//! The knowledge base, used as its README says.

use super::{example, repository, shell};
use crate::browser::{chromium::Browser, link::Link};
use crate::docs::fences;
use crate::harness::{Load, Signal, json};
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

#[test]
fn a_browser_shows_any_title_and_aligned_columns() {
    let project = example("knowledge-base");
    let table = "| Item | Cost |\n|:-:|--:|\n| tea | 4 |";
    let head = "title: Q3: the plan\r\nsummary: [Draft] \"Issue\" #3\r\norder: 0";
    project.write("guides/plan.md", format!("---\r\n{head}\r\n---\r\n{table}"));
    project.write("guides/untitled.md", "Only text.");
    let server = project.serve();
    let (link, browser) = (Link::to(server.address), Browser::start());

    let home = browser.open(&link.url("/"));
    home.until_shows(".card h3", "Q3: the plan");
    home.until_shows(".card p", "[Draft] \"Issue\" #3");
    home.until_shows(".card:last-child h3", "untitled");
    let guide = browser.open(&link.url("/guides/plan"));
    let alignments =
        "[...document.querySelectorAll('td')].map(it => getComputedStyle(it).textAlign)";
    assert_eq!(guide.evaluate(alignments), json!(["center", "right"]));
}
