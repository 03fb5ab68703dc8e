//! The chat, in real browsers, on two supervisors that share a Redis.

use super::example;
use crate::browser::chromium::{Browser, Tab};
use crate::harness::{Redis, Server, json};

/// Draws a picture of 7 by 5 pixels, and chooses it in the form.
const CHOOSE_PICTURE: &str = "(async () => {
    const canvas = new OffscreenCanvas(7, 5);
    canvas.getContext('2d').fillRect(0, 0, 3, 3);
    const chosen = new DataTransfer();
    chosen.items.add(new File([await canvas.convertToBlob()], 'me.png'));
    document.forms[0].elements.avatar.files = chosen.files;
})()";

/// Fills in the form that `selector` finds, and submits it.
fn submit(tab: &Tab<'_>, selector: &str, fields: &[(&str, &str)]) {
    let (selector, fields) = (json!(selector), json!(fields));
    tab.evaluate(&format!(
        "{{ const form = document.querySelector({selector});
            for (const [name, value] of {fields}) form.elements[name].value = value;
            form.requestSubmit(); }}"
    ));
}

fn join<'a>(browser: &'a Browser, server: &Server, name: &str) -> Tab<'a> {
    let tab = browser.open(&server.url("/"));
    tab.evaluate(CHOOSE_PICTURE);
    submit(&tab, "form", &[("name", name), ("password", "long enough")]);
    tab.until_shows("#link", "Live");
    tab.until_shows("#messages", &format!("Welcome, @{name}!"));
    tab
}

fn say(tab: &Tab<'_>, text: &str) {
    submit(tab, "#composer", &[("text", text)]);
    tab.until_shows("#messages", text);
}

#[test]
fn people_on_two_supervisors_talk_through_kills_a_reload_and_a_restart() {
    let redis = Redis::start();
    let launch = || example("chat").launch().flag("--db", redis.url());
    let (first, mut second) = (launch().start(), launch().start());
    // Cookies don't tell ports apart, so each person needs a browser.
    let browsers = [Browser::start(), Browser::start()];
    let ada = join(&browsers[0], &first, "ada");
    let bob = join(&browsers[1], &second, "bob");

    let markup = "<img src=x> is only text";
    say(&ada, markup);
    bob.until_shows("#messages", markup);
    bob.until("document.querySelector('[data-from=ada] img').naturalWidth === 7");

    first.kill(&first.workers());
    second.reload().expect(200);
    say(&bob, "Still here");
    ada.until_shows("#messages", "Still here");

    second.stop().success();
    bob.until_shows("#link", "Reconnecting");
    say(&ada, "Said while Bob was away");
    let _restarted = launch().flag("--port", second.address.port().to_string()).start();
    bob.until_shows("#link", "Live");
    let texts = "[...document.querySelectorAll('#messages p')].map(it => it.textContent)";
    let welcomes = ["ada", "bob"].map(|name| format!("Welcome, @{name}! Pull up a chair."));
    let all = json!([welcomes[0], welcomes[1], markup, "Still here", "Said while Bob was away"]);
    assert_eq!([ada.evaluate(texts), bob.evaluate(texts)], [all.clone(), all]);

    submit(&ada, "#new-room", &[("name", "Book Club")]);
    ada.until_shows("#messages", "ada opened #book-club.");
    bob.until_shows("#rooms", "book-club");
    assert_eq!(bob.evaluate(texts).as_array().unwrap().len(), 5, "rooms are apart");

    let other_tab = browsers[0].open(&first.url("/"));
    other_tab.until_shows("#link", "Live");
    submit(&other_tab, ".me", &[]);
    ada.until_shows("h1", "Welcome back");
}
