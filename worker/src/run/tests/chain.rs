//! Chains, replies and the response's head.

use super::*;
use rex_protocol::{FailureKind, Head, Purpose};

const TEXT: (&str, &str) = ("content-type", "text/plain; charset=utf-8");
const JSON: (&str, &str) = ("content-type", "application/json");

#[test]
fn the_reply_chooses_the_content_type() {
    script(r#""hi""#).replies(200, &[TEXT], "hi");
    script("x = 1").replies(200, &[], "");
    script("null").replies(200, &[JSON], "null");
    script("status = 201 {a: [1]}").replies(201, &[JSON], r#"{"a":[1]}"#);
    script(r#"res.status = 204 "dropped""#).replies(204, &[], "");
}

#[test]
fn a_status_of_none_is_named() {
    script("res.status = answer.code").fails("`answer.code` is none");
    script("status = code").fails("`code` is none");
}

#[test]
fn only_a_text_type_without_a_charset_gains_one() {
    for (set, sent) in [
        ("Text/CSV", "Text/CSV; charset=utf-8"),
        ("text/html; Charset=latin1", "text/html; Charset=latin1"),
        ("image/svg+xml", "image/svg+xml"),
    ] {
        script(&format!(r#"res.headers.Content-Type = "{set}" 1"#)).replies(
            200,
            &[("content-type", sent)],
            "1",
        );
    }
}

#[test]
fn middleware_shares_variables_and_return_ends_only_its_script() {
    chain(&["trail = [1] return", "trail.push(2) 9", "trail"]).gives("[1,2]");
}

#[test]
fn a_status_of_300_or_more_stops_the_chain_with_that_reply() {
    chain(&[r#"res.status = 401 "locked""#, "db.incr('ran')"]).replies(401, &[TEXT], "locked");
    chain(&[r#"res.status = 302 "moved""#, "db.incr('ran')"]).replies(302, &[TEXT], "moved");
    chain(&[r#"res.status = 299 "ignored""#, "1"]).replies(299, &[JSON], "1");
}

#[test]
fn a_chain_of_middleware_passes_unless_it_is_stopped() {
    let guard = |source| script(source).with(|request| request.purpose = Purpose::Middleware);
    let passed = |headers| Outcome::Passed(Head { status: 200, headers });
    assert_eq!(guard("res.headers.a = 1 'x'").run().outcome, passed(block(&[("a", "1")])));
    assert_eq!(chain(&[]).run().outcome, passed(block(&[])));
    guard("status = 403 'no'").replies(403, &[TEXT], "no");
    guard("res.abort(200, 'cached')").replies(200, &[TEXT], "cached");
}

#[test]
fn an_error_page_starts_with_the_failure() {
    let purpose =
        Purpose::ErrorPage { status: 404, code: "not_found".into(), cause: String::new() };
    let page = script("`${error.status} ${error.code}`").with(|request| {
        (request.purpose, request.response_headers) = (purpose, block(&[("a", "1")]));
    });
    page.replies(404, &[("a", "1"), TEXT], "404 not_found");
    script("[error]").gives("[null]");
}

#[test]
fn headers_are_replaced_repeated_and_removed_in_any_case() {
    script(
        "h = res.headers h.A = 'old' h.b = [1 'x'] h.c = 1 h.a = 2.5 h.C = none [h.B, {...h}.a]",
    )
    .replies(200, &[("b", "1"), ("b", "x"), ("a", "2.5"), JSON], r#"[["1","x"],"2.5"]"#);
    script("res.headers.a = 1 res.headers = {B: 2} delete res.headers.c").replies(
        200,
        &[("b", "2")],
        "",
    );
}

#[test]
fn a_bad_status_or_header_is_an_error() {
    for value in ["199", "600", "200.5", "'200'", "none", "65736"] {
        script(&format!("status = {value}")).fails("from 200 to 599");
    }
    for value in [r"'a\rb'", r"'a\nb'", r"'a\0b'", r"['ok' '\n']"] {
        script(&format!("res.headers.a = {value}")).fails("holds CR, LF, NUL");
    }
    script("res.headers.('a b') = 1").fails("not a header name");
    script("res.headers.a = true").fails("must be a string, a number");
    script("res.headers.a = [1 for i in 1..50000]").fails("limit of 64 KiB");
    script("res.body = 1").fails("the body is the script's reply");
}

#[test]
fn cookies_are_encoded_and_safe_by_default() {
    let sets = |arguments: &str, header| {
        script(&format!("res.cookie({arguments})")).replies(200, &[("set-cookie", header)], "");
    };
    sets("'a', 'x; é'", "a=x%3B%20%C3%A9; Path=/; HttpOnly; SameSite=Lax");
    sets(
        "'a', 1, {max-age: 0, path: '/p', domain: 'x.test', http-only: false, same-site: 'none'}",
        "a=1; Path=/p; Domain=x.test; Max-Age=0; Secure; SameSite=None",
    );
    script("res.cookie('a=b', '')").fails("res.cookie: name must be");
    script("res.cookie('a', none)").fails("value must be a string or a number, not none");
    script("res.cookie('a', '', {path: '/; Secure'})").fails("semicolon");
}

#[test]
fn redirect_rewrite_and_proxy_end_the_chain() {
    let ending = |source| chain(&[source, "db.incr('ran')"]);
    ending("res.redirect('/é x?a=%20') 1").replies(302, &[("location", "/%C3%A9%20x?a=%20")], "");
    ending("r = res r.redirect('/a', 308)").replies(308, &[("location", "/a")], "");
    let headers = block(&[("a", "1")]);
    let rewrite = Outcome::Rewrite { headers: headers.clone(), url: "/b?c".into() };
    assert_eq!(ending("res.headers.a = 1 res.rewrite('/b?c')").run().outcome, rewrite);
    let proxy = Outcome::Proxy(Box::new(rex_protocol::Proxy {
        headers,
        url: "http://x.test/".into(),
        request_headers: block(&[]),
        removed_headers: Vec::new(),
        timeout_ms: None,
    }));
    assert_eq!(ending("res.headers.a = 1 res.proxy('http://x.test/')").run().outcome, proxy);
    script("res.redirect('/a', 200)").fails("status must be an integer from 300 to 399, not 200");
    script(r"res.redirect('/a\r\nb: c')").fails("url can't hold CR, LF or NUL");
    script("res.rewrite('b')").fails("url must start with /");
}

#[test]
fn a_failure_has_its_kind_and_its_place() {
    for (source, expected) in [
        ("\nabsent.key = 1", FailureKind::Script),
        ("\nwhile true do end", FailureKind::Gas),
        ("s = 'x'\nwhile true do s += s end", FailureKind::Memory),
    ] {
        let Outcome::Failed { kind, cause } = chain(&["1", source]).run().outcome else { panic!() };
        assert_eq!((kind, cause.file.as_str(), cause.line), (expected, "1.rex", 2));
    }
}

#[test]
fn a_panic_fails_only_its_run() {
    let outcome =
        script("1").starting(|start| start.chain = vec![ScriptId(9)].into()).run().outcome;
    assert!(matches!(outcome, Outcome::Failed { kind: FailureKind::Panic, .. }), "{outcome:?}");
}

#[test]
fn nothing_carries_over_in_a_reused_run() {
    let source =
        "n = (n or 0) + 1 seen = [n, res.headers.a, query.q] res.headers.a = 1 method = 1 seen";
    let (mut run, mut code) = (Run::default(), LoadedCode::new(setup(&[source])));
    let [first, second] = ["q=1", "q=2"].map(|query| {
        script(source).with(|request| request.query = query.into()).run_in(&mut run, &mut code)
    });
    assert_eq!([first.body(), second.body()], [r#"[1,null,"1"]"#, r#"[1,null,"2"]"#]);
    assert_eq!(first.gas, second.gas);
}

#[test]
fn a_cookie_is_one_that_browsers_keep() {
    let header =
        |arguments: &str| script(&format!("res.cookie({arguments}) res.headers.set-cookie"));
    header("'__Host-x', 1").gives("__Host-x=1; Path=/; Secure; HttpOnly; SameSite=Lax");
    header("'__secure-x', 1, {secure: false}")
        .gives("__secure-x=1; Path=/; Secure; HttpOnly; SameSite=Lax");
    header("'x', 1, {path: '/café au%20lait'}")
        .gives("x=1; Path=/caf%C3%A9%20au%20lait; HttpOnly; SameSite=Lax");
    header("'__Host-x', 1, {path: '/a', domain: 'a.test'}")
        .gives("__Host-x=1; Path=/; Secure; HttpOnly; SameSite=Lax");
}

#[test]
fn a_header_value_loses_the_space_around_it() {
    script(r"res.headers.a = ' b c\t' res.headers.a").gives("b c");
}

#[test]
fn a_header_name_may_end_in_digits_on_every_header_object() {
    script("o = {n: 5} [headers.x-hub-signature-256, req.headers.x-hub-signature-256, o.n-1]")
        .headers(&[("x-hub-signature-256", "s")])
        .gives(r#"["s","s",4]"#);
    script("res.headers.x-a-1 = 'b' res.headers.x-a-1").gives("b");
    let head = Head { status: 200, headers: block(&[("x-limit-60", "9")]) };
    let answer = Answer::Response(rex_protocol::HttpResponse { head, body: "".into() });
    script("http.fetch('http://a.test').headers.x-limit-60").answering([answer]).gives("9");
}

#[test]
fn a_cookie_is_secure_under_https_unless_the_script_says_otherwise() {
    script("res.cookie('a', 1) res.cookie('b', 1, {secure: false}) [c.contains('Secure') or null for c in res.headers.set-cookie]")
        .with(|request| request.is_https = true)
        .gives(r#"["Secure",null]"#);
}

#[test]
fn a_cookie_that_browsers_would_drop_is_an_error() {
    script("res.cookie('a', ''.pad-end(4095, 'x')) 1").gives("1");
    script("res.cookie('a', ''.pad-end(4096, 'x'))").fails("4097 bytes");
    script("res.cookie('a', ''.pad-end(700, 'é'))").fails("browsers drop one over 4096");
    script("res.headers.set-cookie = 'a='.pad-end(5000, 'x')").fails("browsers drop");
}

#[test]
fn a_redirect_to_a_path_stays_on_the_site() {
    for url in ["//a.test", r"/\\a.test", r"\\/a.test", "///a.test"] {
        script(&format!("res.redirect('{url}')")).replies(302, &[("location", "/a.test")], "");
    }
    script("res.redirect('https://a.test')").replies(302, &[("location", "https://a.test")], "");
}
