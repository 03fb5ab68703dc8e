//! What only a real browser can show: live updates, `--dev`, and the admin page.

mod admin;
pub(crate) mod chromium;
mod dev;
mod events;
pub(crate) mod link;
mod uploads;

use crate::examples::example;
use crate::harness::{Redis, Server, Signal, json, until_some};
use crate::sockets::client::echo_project;
use chromium::Browser;

/// A script that answers with an HTML page.
fn page(text: &str) -> String {
    format!("res.headers.content-type = 'text/html'\n'<!doctype html><body><h1>{text}</h1></body>'")
}

#[test]
fn a_click_on_the_live_counter_shows_in_a_second_tab() {
    let server = example("live-counter").serve();
    let browser = Browser::start();
    let [first, second] = [(); 2].map(|()| browser.open(&server.url("/")));
    for tab in [&first, &second] {
        tab.until_shows("#link", "Live");
        tab.until_shows("#count", "0");
    }

    first.evaluate("document.getElementById('add').click()");
    second.until_shows("#count", "1");

    server.reload().expect(200);
    second.evaluate("document.getElementById('add').click()");
    first.until_shows("#count", "2");

    drop(server);
    first.until_shows("#link", "Offline");
}

#[test]
fn a_click_on_the_live_counter_reaches_a_page_of_another_server_through_redis() {
    let redis = Redis::start();
    let serve = |()| example("live-counter").launch().flag("--db", redis.url()).start();
    let [clicked, watched] = [(); 2].map(serve);
    let browser = Browser::start();
    let tab = browser.open(&watched.url("/"));
    tab.until_shows("#link", "Live");

    clicked.post("/count", "").expect(200);
    tab.until_shows("#count", "1");
}

#[test]
fn a_page_holds_a_websocket_across_a_reload_and_another_origin_is_refused() {
    let project = echo_project("");
    project.write("routes/page.rex", page("Socket"));
    let (server, other) = (project.serve(), Server::of(&[("routes/index.rex", &page("Other"))]));
    let connect = format!(
        "log = []; socket = new WebSocket('ws://{}/'); socket.binaryType = 'arraybuffer';
        socket.onmessage = ({{data}}) => log.push(data.byteLength ?? data);
        socket.onclose = ({{code, wasClean}}) => log.push([code, wasClean]); true",
        server.address
    );
    let browser = Browser::start();
    let tab = browser.open(&server.url("/page"));
    tab.evaluate(&connect);
    tab.until("socket.readyState === WebSocket.OPEN");
    tab.evaluate("socket.send('h\u{e9}'); socket.send(new Uint8Array(500000))");
    tab.until("log.length === 2");
    project.save("routes/_sockets/echo.rex", "ws.send('new') ws.close(4001)");
    server.reload().expect(200);
    tab.evaluate("socket.send('')");
    tab.until("log.length === 4");
    assert_eq!(tab.evaluate("log"), json!(["h\u{e9}", 500_000, "new", [4001, true]]));

    let stranger = browser.open(&other.url("/"));
    stranger.evaluate(&connect);
    stranger.until("log.length === 1");
    server.log_line("status=403");
}

#[test]
fn the_admin_page_lists_the_workers_and_follows_a_restart() {
    let server = Server::of(&[("routes/index.rex", "1")]);
    let browser = Browser::start();
    let tab = browser.open(&format!("http://{}/", server.admin_address()));
    let workers = server.workers();
    assert_eq!(workers.len(), 2);
    for worker in &workers {
        tab.until_shows("body", &worker.0.to_string());
    }

    workers[0].signal(Signal::SIGKILL);
    let replacement = until_some("the worker is replaced", || {
        server.workers().into_iter().find(|worker| !workers.contains(worker))
    });
    tab.until_shows("body", &replacement.0.to_string());
}

#[test]
fn only_a_page_of_the_admin_listener_can_trigger_a_reload() {
    let server = Server::of(&[("routes/index.rex", &page("Another origin"))]);
    let admin = format!("http://{}", server.admin_address());
    let by_fetch = format!("fetch('{admin}/reload', {{method: 'POST', mode: 'no-cors'}})");
    let generation = server.count("/generation");
    let browser = Browser::start();

    let stranger = browser.open(&server.url("/"));
    assert_eq!(stranger.evaluate(&format!("{by_fetch}.then(it => it.type)")), "opaque");
    let form = json!(format!("<form method=post action='{admin}/reload'></form>"));
    stranger.evaluate(&format!("document.body.innerHTML = {form}; document.forms[0].submit()"));
    stranger.until("performance.getEntriesByType('navigation')[0].responseStatus === 403");
    assert_eq!(server.count("/generation"), generation);

    let own = browser.open(&admin);
    assert_eq!(own.evaluate(&format!("{by_fetch}.then(it => it.status)")), 200);
    assert_eq!(server.count("/generation"), generation + 1);
}
