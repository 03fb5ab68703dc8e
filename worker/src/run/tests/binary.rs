//! Bytes, on their way in and out.

use super::*;
use rex_protocol::{DbCall, FileCall, Head, HttpResponse, TestCall};

const BINARY: &[u8] = b"\xef\xbb\xbf\xff\0\r\n";
const HEX: &str = "efbbbfff000d0a";

#[test]
fn a_body_comes_back_untouched() {
    let ending = script("req.bytes").posting("text/plain; charset=latin1", BINARY).run();
    let head =
        Head { status: 200, headers: block(&[("content-type", "application/octet-stream")]) };
    assert_eq!(ending.outcome, Outcome::Reply { head, body: BINARY.into() });
}

#[test]
fn only_the_bytes_of_a_compressed_body_are_as_sent() {
    script("[req.bytes.hex(), body, req.form.a]")
        .posting("application/x-www-form-urlencoded", BINARY)
        .with(|request| request.decoded_body = Some("a=1".into()))
        .gives(&format!(r#"["{HEX}","a=1","1"]"#));
}

#[test]
fn bytes_are_stored_sent_and_streamed_raw() {
    let source = "b = req.bytes db.set('k', b) db.cas('k', b, b) http.fetch('http://a.test', {body: b}) res.write(b)";
    let calls = script(source).posting("", BINARY).run().calls;
    let [
        Call::Db(DbCall::Set { value, .. }),
        Call::Db(DbCall::Cas { old: Some(old), new, .. }),
        Call::Fetch(fetch),
        Call::Write { head: Some(head), chunk },
    ] = &calls[..]
    else {
        panic!("{calls:?}")
    };
    assert_eq!([value, old, new, &fetch.request.body, chunk], [BINARY; 5]);
    let binary = block(&[("content-type", "application/octet-stream")]);
    assert_eq!([&fetch.request.headers, &head.headers], [&binary; 2]);
}

#[test]
fn stored_values_are_bytes_when_they_are_no_text_or_that_is_asked_for() {
    let one = || Answer::Bytes(BINARY.into());
    for (source, answer) in [
        ("db.get('k')", one()),
        ("db.take('k')", one()),
        ("db.get-many(['k']).0", Answer::Values(vec![Some(BINARY.into())])),
        ("db.list('k').0.value", Answer::Rows(vec![("k".into(), BINARY.into())])),
        ("db.get-bytes('k')", one()),
        ("db.take('k', {bytes: true})", one()),
        ("db.get-many(['k'], {bytes: true}).0", Answer::Values(vec![Some(BINARY.into())])),
        ("db.list('k', {bytes: true}).0.value", Answer::Rows(vec![("k".into(), BINARY.into())])),
        ("fs.read-bytes('k')", one()),
        (
            "exec.run('k').bytes",
            Answer::Exited { status: 0, stdout: BINARY.into(), stderr: "".into() },
        ),
    ] {
        script(&format!("{source}.hex()")).answering([answer]).gives(HEX);
    }
    script("db.get-bytes('k').hex()").answering([Answer::Bytes("a".into())]).gives("61");
    assert_eq!(
        script("fs.read-bytes('k')").run().calls,
        [Call::File(FileCall::ReadBytes("k".into()))]
    );
}

#[test]
fn a_fetched_body_has_bytes_that_stay_out_of_its_json() {
    for (body, hex) in [(BINARY, HEX), (b"ok", "6f6b")] {
        let head = Head { status: 200, headers: block(&[]) };
        script("r = http.fetch('http://a.test') [r.bytes.hex(), [key for key of r]]")
            .answering([Answer::Response(HttpResponse { head, body: body.into() })])
            .gives(&format!(r#"["{hex}",["status","headers","body"]]"#));
    }
}

#[test]
fn a_tests_form_arrives_as_it_was_given() {
    let received = |form: &str, source: &str| {
        let test = format!("request('POST', '/', {{form: {form}}})");
        let calls = script(&test).in_a_test().run().calls;
        let [Call::Test(TestCall::Request { request, .. })] = &calls[..] else {
            panic!("{calls:?}")
        };
        let content_type = rex_http::headers::first(&request.headers, "content-type").unwrap();
        script(source).posting(&content_type, &request.body)
    };
    received("{'a b': 'é&=+', n: [1, true]}", "req.form")
        .gives(r#"{"a b":"é&=+","n":["1","true"]}"#);
    let form = format!(
        r#"{{a: 1, f: {{name: 'a"b.png', type: 'image/png', bytes: bytes.from-hex('{HEX}')}}}}"#
    );
    received(&form, "[req.form, req.files, req.files.f.bytes.hex()]").gives(&format!(
        r#"[{{"a":"1"}},{{"f":{{"name":"a\"b.png","type":"image/png","size":7}}}},"{HEX}"]"#
    ));
    script("request('POST', '/', {form: {}, body: ''})")
        .in_a_test()
        .fails("can't be given along with body");
}

#[test]
fn a_template_finds_a_key_that_is_not_walked_like_any_other() {
    script("template.render('{{#r}}{{bytes}}{{/r}}', {r: req, bytes: 2})")
        .posting("", b"ok")
        .gives("b2s=");
}

#[test]
fn a_password_may_be_any_bytes() {
    let source = "crypto.password-hash(req.bytes) crypto.password-verify(req.bytes, 'h')";
    let calls = script(source).posting("", BINARY).run().calls;
    let [Call::PasswordHash { password: hashed }, Call::PasswordVerify { password, .. }] =
        &calls[..]
    else {
        panic!("{calls:?}")
    };
    assert_eq!([hashed, password], [BINARY; 2]);
}
