//! `--dev`: the error page, and pages that refresh.

use super::chromium::Browser;
use super::page;
use crate::examples::example;
use crate::harness::{Port, Project, json};

const REFRESH_IS_ON: &str = "document.documentElement.dataset.rexRefresh === 'on'";

#[test]
fn the_dev_error_page_shows_the_source_line_and_gives_way_to_the_fix() {
    let line = "absent.key = '<img src=x>'";
    let project = Project::new(&[("routes/index.rex", &format!("// A comment.\n{line}"))]);
    let server = project.launch().switch("--dev").start();
    let browser = Browser::start();

    let tab = browser.open(&server.url("/"));
    tab.until_shows("body", "index.rex:2");
    tab.until_shows("body", line);
    tab.until_shows("pre", "A comment.");
    tab.until_shows("pre mark", "absent");
    assert_eq!(tab.evaluate("document.images.length"), 0);

    tab.until(REFRESH_IS_ON);
    project.save("routes/index.rex", page("Fixed"));
    tab.until_shows("h1", "Fixed");
}

#[test]
fn a_dev_page_refreshes_on_save_and_shows_a_compile_error() {
    let project = Project::new(&[("routes/index.rex", &page("First"))]);
    let server = project.launch().switch("--dev").start();
    let browser = Browser::start();
    let tab = browser.open(&server.url("/"));

    tab.until(REFRESH_IS_ON);
    project.save("routes/index.rex", page("Second"));
    tab.until_shows("h1", "Second");

    tab.until(REFRESH_IS_ON);
    project.save("routes/index.rex", "\n1 + * 2");
    tab.until_shows("#rex-error", "index.rex:2");
    tab.until_shows("h1", "Second");

    project.save("routes/index.rex", page("Third"));
    tab.until_shows("h1", "Third");
    assert_eq!(tab.evaluate("document.getElementById('rex-error')"), json!(null));
}

#[test]
fn a_page_with_a_content_security_policy_refreshes_when_its_markdown_is_saved() {
    let project = example("knowledge-base");
    let server = project.launch().switch("--dev").start();
    let browser = Browser::start();
    let tab = browser.open(&server.url("/guides/getting-started"));

    tab.until(REFRESH_IS_ON);
    project.save("guides/getting-started.md", "---\ntitle: Rewritten\n---\n");
    tab.until_shows("h1", "Rewritten");
}

#[test]
fn a_page_that_is_loaded_after_a_broken_save_shows_the_error() {
    let project = Project::new(&[("routes/index.rex", &page("Old"))]);
    let server = project.launch().switch("--dev").start();
    let browser = Browser::start();
    let old = browser.open(&server.url("/"));
    old.until(REFRESH_IS_ON);

    project.save("routes/new.rex", "\n1 + * 2");
    old.until_shows("#rex-error", "new.rex:2");
    old.evaluate("location.reload()");
    let new = browser.open(&server.url("/new"));
    for tab in [&old, &new] {
        tab.until_shows("h1", "new.rex:2");
        tab.until_shows("pre", "1 + * 2");
    }
    server.get("/").expect(200);

    project.save("routes/new.rex", page("New"));
    old.until_shows("h1", "Old");
    new.until_shows("h1", "New");
}

#[test]
fn many_tabs_all_refresh_also_after_a_restart() {
    // Too large to be kept in memory, so it is streamed.
    let large = |title: &str| format!("<!doctype html><h1>{title}</h1><p>{}", "a ".repeat(40_000));
    let project = Project::new(&[("routes/index.html", &large("First"))]);
    let port = Port::reserve();
    let serve = || project.launch().switch("--dev").port(&port).start();
    let mut server = serve();
    let browser = Browser::start();
    let tabs = [(); 8].map(|()| browser.open(&server.url("/")));
    project.save("routes/index.html", large("Second"));
    tabs.iter().for_each(|tab| tab.until_shows("h1", "Second"));

    tabs.iter().for_each(|tab| tab.until(REFRESH_IS_ON));
    server.stop();
    project.save("routes/index.html", large("Third"));
    let _restarted = serve();
    tabs.iter().for_each(|tab| tab.until_shows("h1", "Third"));
}
