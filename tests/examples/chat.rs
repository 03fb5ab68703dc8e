//! The chat, in real browsers, on two supervisors that share a Redis and over a slow link.

use super::example;
use crate::browser::chromium::{Browser, Tab};
use crate::browser::link::Link;
use crate::harness::{Port, Redis, Signal, Value, json, until};

/// Draws a picture of 7 by 5 pixels, and chooses it in the form.
const CHOOSE_PICTURE: &str = "(async () => {
    const canvas = new OffscreenCanvas(7, 5);
    canvas.getContext('2d').fillRect(0, 0, 3, 3);
    const chosen = new DataTransfer();
    chosen.items.add(new File([await canvas.convertToBlob()], 'me.png'));
    document.forms[0].elements.avatar.files = chosen.files;
})()";

const TEXTS: &str = "[...document.querySelectorAll('#messages p')].map(it => it.textContent)";

/// Fills in the form that `selector` finds, and submits it.
fn submit(tab: &Tab<'_>, selector: &str, fields: &[(&str, &str)]) {
    let (selector, fields) = (json!(selector), json!(fields));
    tab.evaluate(&format!(
        "{{ const form = document.querySelector({selector});
            for (const [name, value] of {fields}) form.elements[name].value = value;
            form.requestSubmit(); }}"
    ));
}

fn join<'a>(browser: &'a Browser, url: &str, name: &str) -> Tab<'a> {
    let tab = browser.open(url);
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
    let (redis, project) = (Redis::start(), example("chat"));
    let launch = || project.launch().flag("--db", redis.url());
    let port = Port::reserve();
    let (first, mut second) = (launch().start(), launch().port(&port).start());
    // Cookies don't tell ports apart, so each person needs a browser.
    let browsers = [Browser::start(), Browser::start()];
    let ada = join(&browsers[0], &first.url("/"), "ada");
    let bob = join(&browsers[1], &second.url("/"), "bob");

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
    let _restarted = launch().port(&port).start();
    bob.until_shows("#link", "Live");
    let welcomes = ["ada", "bob"].map(|name| format!("Welcome, @{name}! Pull up a chair."));
    let all = json!([welcomes[0], welcomes[1], markup, "Still here", "Said while Bob was away"]);
    assert_eq!([ada.evaluate(TEXTS), bob.evaluate(TEXTS)], [all.clone(), all]);

    submit(&ada, "#new-room", &[("name", "Book Club")]);
    ada.until_shows("#messages", "ada opened #Book Club.");
    bob.until_shows("#rooms", "Book Club");
    assert_eq!(bob.evaluate(TEXTS).as_array().unwrap().len(), 5, "rooms are apart");

    let other_tab = browsers[0].open(&first.url("/"));
    other_tab.until_shows("#link", "Live");
    submit(&other_tab, ".me", &[]);
    ada.until_shows("h1", "Welcome back");
}

fn stored_texts(tab: &Tab<'_>) -> Value {
    tab.evaluate("fetch(`${location.pathname}/messages`).then(it => it.json()).then(all => all.map(it => it.text))")
}

#[test]
fn a_message_is_stored_once_whenever_the_server_or_the_link_goes() {
    let project = example("chat");
    let port = Port::reserve();
    let mut server = project.launch().port(&port).start();
    let (link, browser) = (Link::to(server.address), Browser::start());
    let ada = join(&browser, &link.url("/"), "ada");
    let send = |text| submit(&ada, "#composer", &[("text", text)]);

    for (signal, text) in [(Signal::SIGTERM, "At a restart"), (Signal::SIGKILL, "At a crash")] {
        send(text);
        server.pid().signal(signal);
        server.process.outcome();
        server = project.launch().port(&port).start();
        ada.until_shows("#messages", text);
    }

    // Messages are under way throughout the upgrade.
    ada.evaluate("sent = 0; typing = setInterval(() => { if (sent < 40) { composer.elements.text.value = `#${++sent}`; composer.requestSubmit(); } }, 50)");
    server.admin("POST", "/upgrade").send().expect(200);
    ada.until_shows("#messages", "#40");

    // The server stores it, but the page never hears that, and is even loaded anew.
    ada.until_shows("#link", "Live");
    link.lose_answers();
    send("Unconfirmed");
    until("it is stored", || project.rex(&["db", "list"]).success().contains("Unconfirmed"));
    link.cut();
    ada.until_shows("#link", "Reconnecting");
    send("Offline");
    ada.until_shows("#unsent", "Offline");
    link.mend();
    ada.evaluate("location.reload()");
    ada.until_shows("#messages", "Offline");

    let mut all = ["Welcome, @ada! Pull up a chair.", "At a restart", "At a crash"]
        .map(String::from)
        .to_vec();
    all.extend((1..=40).map(|number| format!("#{number}")));
    all.extend(["Unconfirmed".to_owned(), "Offline".to_owned()]);
    assert_eq!([ada.evaluate(TEXTS), stored_texts(&ada)], [json!(all), json!(all)]);
    ada.until("unsent.children.length === 0");
}

#[test]
fn a_page_that_was_offline_gets_every_message_and_room() {
    let project = example("chat");
    let flood = "db.begin() for n in 1..455 do lib.say('general', 'bob', `#${n}`) end";
    project.write("routes/flood.post.rex", flood);
    let server = project.serve();
    let (link, browser) = (Link::to(server.address), Browser::start());
    let ada = join(&browser, &link.url("/"), "ada");

    link.cut();
    ada.until_shows("#link", "Reconnecting");
    server.post("/flood", "").expect(200);
    // Cookies don't tell ports apart, so this tab is Ada's too.
    let other = browser.open(&server.url("/"));
    for name in ["Café", "C++", "C#"] {
        other.until_shows("#link", "Live");
        submit(&other, "#new-room", &[("name", name)]);
        other.until_shows("#messages", &format!("ada opened #{name}."));
    }
    link.mend();

    ada.until_shows("#link", "Live");
    let missed: Vec<_> = (1..=455).map(|number| format!("#{number}")).collect();
    assert_eq!(ada.evaluate(&format!("{TEXTS}.slice(1)")), json!(missed));
    let rooms =
        ada.evaluate("[...document.querySelectorAll('#rooms a')].map(it => it.text).sort()");
    assert_eq!(rooms, json!(["C#", "C++", "Café", "general"]));
}

#[test]
fn a_large_photo_a_double_click_and_a_refused_message_lose_nothing() {
    let project = example("chat");
    let settings = project.read("rex-serve.toml");
    project.write("rex-serve.toml", settings.replace("per_minute = 60", "per_minute = 2"));
    let server = project.serve();
    let (link, browser) = (Link::to(server.address), Browser::start());
    let ada = browser.open(&link.url("/"));

    ada.evaluate(&CHOOSE_PICTURE.replace("await canvas.convertToBlob()", "new Uint8Array(30e6)"));
    submit(&ada, "form", &[("name", "ada"), ("password", "long enough")]);
    ada.until_shows("#problem", "That picture is over 500 kB");

    // The second click comes once the server has the first, and before its answer is back. The
    // page can't be driven while it navigates, so it clicks by itself.
    ada.evaluate("{ const join = document.querySelector('button'); join.click(); setTimeout(() => join.click(), 150); }");
    ada.until_shows("#link", "Live");
    ada.until_shows("#messages", "Welcome, @ada!");

    say(&ada, "One");
    say(&ada, "Two");
    submit(&ada, "#composer", &[("text", "Three")]);
    ada.until_shows("#problem", "too many messages");
    assert_eq!(ada.evaluate("composer.elements.text.value"), "Three");
    assert_eq!(stored_texts(&ada), json!(["Welcome, @ada! Pull up a chair.", "One", "Two"]));
}
