//! A page's `EventSource` misses no kept event.

use super::chromium::Browser;
use super::page;
use crate::harness::{Certificate, Port, Project, Signal, json};
use crate::http::kept_events::project;

/// `protocol` is the browser's name for what the project's settings lead to.
fn misses_nothing_through_a_kill(project: &Project, scheme: &str, protocol: &str) {
    project.write("routes/index.rex", page("News"));
    let port = Port::reserve();
    let mut first = project.launch().port(&port).start();
    let browser = Browser::start();
    let tab = browser.open(&first.url("/").replacen("http", scheme, 1));
    assert_eq!(
        tab.evaluate("performance.getEntriesByType('navigation')[0].nextHopProtocol"),
        protocol
    );
    tab.evaluate("log = []; source = new EventSource('/live'); source.onmessage = ({data}) => log.push(data); 1");
    tab.until("source.readyState === EventSource.OPEN");
    tab.evaluate("fetch('/say', {method: 'POST', body: 'one'}).then(it => it.status)");
    tab.until("log.length === 1");

    let elsewhere = self::project("").launch().flag("--db", project.path("data.db")).start();
    first.pid().signal(Signal::SIGKILL);
    first.process.outcome();
    for text in ["two", "three"] {
        elsewhere.post("/say", text).expect(200);
    }
    let _second = project.launch().port(&port).start();
    tab.until("log.length >= 3");
    elsewhere.post("/say", "four").expect(200);
    tab.until("log.includes('four')");
    assert_eq!(tab.evaluate("log"), json!(["one", "two", "three", "four"]));
}

#[test]
fn an_event_source_misses_nothing_through_a_kill_over_http1() {
    misses_nothing_through_a_kill(&project(""), "http", "http/1.1");
}

#[test]
fn an_event_source_misses_nothing_through_a_kill_over_http2() {
    let project = project(Certificate::SETTINGS);
    Certificate::issue(&project);
    misses_nothing_through_a_kill(&project, "https", "h2");
}
