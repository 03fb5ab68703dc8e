//! A browser sends a large file from a form.

use super::chromium::Browser;
use crate::harness::{Certificate, Project, json};

const FORM: &str = r#"<!doctype html><form method="post" action="/in/save" enctype="multipart/form-data">
    <input name="title" value="Été"><input type="file" name="file"><input type="file" name="none"></form>"#;

const CHOOSE: &str = r#"
    bytes = Uint8Array.from({length: 5000000}, (_, n) => n % 251);
    chosen = new DataTransfer();
    chosen.items.add(new File([bytes], 'café "1".pdf', {type: 'application/pdf'}));
    document.forms[0].file.files = chosen.files;
    crypto.subtle.digest('SHA-256', bytes).then(hash =>
        [...new Uint8Array(hash)].map(byte => byte.toString(16).padStart(2, '0')).join(''))"#;

const SAVE: &str = r#"
    res.headers.content-type = "text/plain"
    json.stringify([req.form, req.files, crypto.hash("sha256", req.files.file.bytes)])"#;

fn uploads(settings: &str, scheme: &str, protocol: &str) {
    let limits = "limits = [{path = '/in/**', max_body_bytes = 10_000_000, gas_limit = 0}]";
    let files = [
        ("routes/index.html", FORM),
        ("routes/in/_middleware.rex", "unless cookies.user do res.abort(401) end"),
        ("routes/in/save.post.rex", SAVE),
        ("routes/sign-in.rex", "res.headers.set-cookie = 'user=ada' 'welcome'"),
    ];
    let project = Project::patient(&format!("{limits}\n{settings}"), &files);
    Certificate::issue(&project);
    let (server, browser) = (project.serve(), Browser::start());
    let tab = browser.open(&server.url("/").replacen("http", scheme, 1));
    let hash = tab.evaluate(CHOOSE);
    let post = "fetch('/in/save', {method: 'POST', body: new FormData(document.forms[0])})";
    assert_eq!(tab.evaluate(&format!("{post}.then(answer => answer.status)")), 401);

    // The browser stores what `document.cookie` is given only later, so a form can overtake it.
    assert_eq!(tab.evaluate("fetch('/sign-in').then(answer => answer.text())"), "welcome");
    tab.evaluate("document.forms[0].submit(); 1");
    tab.until("location.pathname === '/in/save' && document.readyState === 'complete'");
    let file = json!({"name": "café \"1\".pdf", "type": "application/pdf", "size": 5_000_000});
    let shown = tab.evaluate("JSON.parse(document.body.textContent)");
    assert_eq!(shown, json!([{"title": "Été"}, {"file": file}, hash]));
    let used = tab.evaluate("performance.getEntriesByType('navigation')[0].nextHopProtocol");
    assert_eq!(used, protocol);
}

#[test]
fn a_form_with_a_large_file_is_refused_and_then_taken_over_http1() {
    uploads("", "http", "http/1.1");
}

#[test]
fn a_form_with_a_large_file_is_refused_and_then_taken_over_http2() {
    uploads(Certificate::SETTINGS, "https", "h2");
}
