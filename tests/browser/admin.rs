//! The admin page, at a desktop's width and a phone's.

use super::chromium::{Browser, Tab};
use crate::harness::{Project, Server, Signal, json};

const WIDTHS: [u32; 2] = [1200, 360];

fn open<'a>(browser: &'a Browser, server: &Server) -> Tab<'a> {
    let tab = browser.open(&format!("http://{}/", server.admin_address()));
    tab.until_shows("#link", "live");
    tab
}

#[test]
fn the_admin_page_shows_refused_reloads_and_chosen_failures_as_text_at_any_width() {
    let long = "long".repeat(40);
    let project = Project::new(&[
        (&format!("routes/{long}.rex"), "res.abort(503, 'closed')"),
        ("routes/broken.rex", &format!("absent.{long} = 1")),
    ]);
    let server = project.serve();
    server.get(&format!("/{long}")).expect(503);
    server.get("/broken").expect(500);
    project.save("routes/broken.rex", format!("'<img src=x>{long}' + * 2"));
    let browser = Browser::start();
    let tab = open(&browser, &server);

    for width in WIDTHS {
        tab.resize(width);
        tab.until_shows("#alerts", "was refused");
        tab.until_shows("#alerts", "routes/broken.rex:1:");
        tab.until_shows("#errors", "script_error");
        tab.until_shows("#errors", "answered with the status 503");
        let overflowing = "[...document.querySelectorAll('html, section, .alert, dl > div')]
            .filter(it => it.scrollWidth > it.clientWidth).map(it => it.id || it.outerHTML)";
        assert_eq!(tab.evaluate(overflowing), json!([]), "at {width} pixels");
        assert_eq!(tab.evaluate("[innerWidth, document.images.length]"), json!([width, 0]));
    }

    project.save("routes/broken.rex", "1");
    tab.until("document.getElementById('alerts').children.length === 0");
}

#[test]
fn the_admin_page_says_when_the_server_is_frozen_and_when_it_is_back() {
    let server = Server::of(&[("routes/index.rex", "1")]);
    let browser = Browser::start();
    let tab = open(&browser, &server);
    server.pid().signal(Signal::SIGSTOP);
    tab.until_shows("#link", "unreachable");
    tab.until_shows("#alerts", "These figures are from");
    server.pid().signal(Signal::SIGCONT);
    tab.until_shows("#link", "live");
}

#[test]
fn the_admin_page_lists_failed_jobs_with_the_command_to_retry() {
    let job = ("routes/_jobs/refund.rex", "jobs.fail('<b>no money</b>')");
    let project = Project::patient("jobs.attempts = 1", &[job]);
    let id = project.rex(&["jobs", "enqueue", "refund"]).success();
    let server = project.serve();
    let browser = Browser::start();
    let tab = open(&browser, &server);
    tab.until_shows("#failed-jobs", "<b>no money</b>");
    tab.until_shows("#failed-jobs", &format!("rex-supervisor jobs retry {}", id.trim()));
}

#[test]
fn the_admin_page_lists_traces_and_draws_each_as_a_waterfall() {
    let long = "long".repeat(20);
    let script = "time.sleep(100)\ndb.get('a')\ntime.sleep(200)\nabsent.a = 1";
    let project =
        Project::patient("trace.record = true", &[(&format!("routes/{long}/[id].rex"), script)]);
    let server = project.serve();
    let id = server.get(&format!("/{long}/7")).failure(500, "script_error");
    let browser = Browser::start();
    let tab = open(&browser, &server);
    let overflowing = "[...document.querySelectorAll('html, section, ol, dialog')]
        .filter(it => it.scrollWidth > it.clientWidth).length";

    for width in WIDTHS {
        tab.resize(width);
        tab.until_shows("#traces", &format!("GET /{long}/[id]"));
        tab.evaluate("document.querySelector('#traces a').click()");
        tab.until("document.querySelector('dialog').open");
        tab.until_shows("dialog", "[id].rex:3");
        tab.until_shows("dialog", &format!("rex-supervisor replay {id}"));
        let in_order = "(() => {
            const [first, , last] = [...document.querySelectorAll('.track i')].map(it => it.getBoundingClientRect());
            return first.left < last.left && first.width > 0 && last.right <= innerWidth;
        })()";
        assert_eq!(
            tab.evaluate(&format!("[{in_order}, {overflowing}]")),
            json!([true, 0]),
            "at {width}"
        );
        tab.evaluate("document.querySelector('dialog button').click()");
        tab.until("location.hash === ''");
    }
    tab.evaluate("location.hash = '<img src=x>'");
    tab.until_shows("dialog", "None is kept with this id");
    assert_eq!(tab.evaluate("document.images.length"), 0);
}
