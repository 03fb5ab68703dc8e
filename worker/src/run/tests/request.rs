//! The request as a script sees it.

use super::*;
use rex_http::multipart::{FormError, parts};
use rex_protocol::Param;

#[test]
fn headers_are_found_in_any_case_and_repeat_as_arrays() {
    script("[headers.X-A, req.headers.b, headers.c, headers]")
        .headers(&[("x-a", "é"), ("b", "1"), ("b", "2")])
        .gives(r#"["é",["1","2"],null,{"x-a":"é","b":["1","2"]}]"#);
}

#[test]
fn the_query_cookies_and_params_are_decoded() {
    script("query")
        .with(|request| request.query = "a=1&a=2&a=3&b=x+y%21&flag&&bad=%ff%z".into())
        .gives(r#"{"a":["1","2","3"],"b":"x y!","flag":"","bad":"�%z"}"#);
    script("cookies")
        .headers(&[("cookie", r#"a=x%3B+; b="q"; a=late; junk"#), ("cookie", "c=%ff=")])
        .gives(r#"{"a":"x;+","b":"q","c":"%ff="}"#);
    let params = [("id", Param::Segment("7".into())), ("rest", Param::Rest(vec!["a".into()]))];
    script("params")
        .with(|request| request.params = params.map(|(name, param)| (name.into(), param)).into())
        .gives(r#"{"id":"7","rest":["a"]}"#);
}

#[test]
fn head_runs_as_get() {
    script("method").with(|request| request.method = "HEAD".into()).gives("GET");
}

#[test]
fn the_body_is_decoded_by_its_mark_or_charset() {
    script("[body]").gives(r#"[""]"#);
    script("body").posting("text/plain; charset=\"ISO-8859-1\"", b"\xe9").gives("é");
    script("body").posting("text/plain; charset=nonsense", b"\xef\xbb\xbf\xc3\xa9").gives("é");
    script("body").posting("application/json", b"\xff\xfe\xe9\x00").gives("é");
    script("body").posting("", b"a\xff").gives("a\u{fffd}");
}

#[test]
fn a_plain_name_can_be_shadowed_but_req_cannot() {
    chain(&["method = 'mine'", "[method, req.method]"]).gives(r#"["mine","GET"]"#);
}

#[test]
fn the_request_setup_are_read_only() {
    for target in
        ["req.path", "headers.a", "query.a", "req.form.a", "config.a", "config.list.0", "secrets.a"]
    {
        script(&format!("{target} = 1")).fails("read-only");
    }
    script("[config.name, secrets.API_KEY, secrets.api-key, secrets.other]")
        .gives(r#"["demo","hush","hush",null]"#);
}

#[test]
fn what_was_read_survives_garbage_collection() {
    script("req.query.a for i in 1..20000 do junk = [`${i}junk`] end req.query.a")
        .with(|request| request.query = "a=kept".into())
        .gives("kept");
}

#[test]
fn a_template_can_read_host_objects() {
    script("template.render('{{method}} {{headers.A}}', req)")
        .headers(&[("a", "<")])
        .gives("GET &lt;");
}

#[test]
fn a_form_needs_its_content_type() {
    let form =
        |content_type| script("[req.form, req.files]").posting(content_type, b"a=1&a=%C3%A9");
    form("Application/X-WWW-Form-Urlencoded; charset=utf-8").gives(r#"[{"a":["1","é"]},{}]"#);
    form("text/plain").gives("[{},{}]");
    form("multipart/form-data").gives("[{},{}]");
}

const MULTIPART: &[u8] = b"preamble\r\n\
    --a;b\r\nContent-Disposition: form-data; name=t\r\n\r\none\r\n--a;bc\r\n\
    --a;b\r\ncontent-disposition: form-data; name=\"t\"\r\n\r\n\r\n\
    --a;b\r\nContent-Disposition: form-data; filename=\"\xc3\xa9;%22.png\"; name=\"f\"\r\nContent-Type: image/png\r\n\r\n\xff\x00\r\n\
    --a;b\r\nContent-Disposition: form-data; name=\"f\"; filename=\"b\"\r\n\r\n\r\n\
    --a;b\r\nContent-Disposition: form-data; name=\"unused\"; filename=\"\"\r\n\r\n\r\n\
    --a;b--\r\n";

#[test]
fn multipart_gives_fields_and_files() {
    let upload =
        |source| script(source).posting("multipart/form-data; boundary=\"a;b\"", MULTIPART);
    upload("req.form").gives(r#"{"t":["one\r\n--a;bc",""]}"#);
    upload("req.files").gives(concat!(
        r#"{"f":[{"name":"é;\".png","type":"image/png","size":2},"#,
        r#"{"name":"b","type":"application/octet-stream","size":0}]}"#
    ));
}

#[test]
fn a_multipart_body_that_is_cut_anywhere_is_an_error() {
    let error = |body, content_type| parts(body, content_type).find_map(Result::err);
    let content_type = "multipart/form-data; boundary=\"a;b\"";
    let whole = MULTIPART.trim_ascii_end();
    for cut in 1..whole.len() {
        assert_eq!(error(&whole[..cut], content_type), Some(FormError::CutOff), "cut at {cut}");
    }
    let without_content = b"--a;b\r\ncontent-disposition: form-data; name=a\r\n\r\n--a;b--";
    for body in [whole, b"", b"--a;b--", b"--a;b\r\n\r\n--a;b--", without_content] {
        assert_eq!(error(body, content_type), None);
    }
    assert_eq!(error(whole, "multipart/form-data"), Some(FormError::NoBoundary));
    assert_eq!(error(b"--a;b\r\nno header\r\n--a;b--", content_type), Some(FormError::Headers));
}

#[test]
fn all_gives_an_array_for_any_number_of_values() {
    script("[req.all(name) for name in ['one', 'two', 'asked', 'absent']]")
        .posting("application/x-www-form-urlencoded", b"one=red&two=a&two=b")
        .with(|request| request.query = "one=other&asked=1".into())
        .gives(r#"[["red"],["a","b"],["1"],[]]"#);
}

#[test]
fn accepts_follows_quality_then_the_order_offered() {
    for (accept, picked) in [
        ("", "text/html"),
        ("application/json, text/html", "text/html"),
        ("text/html;q=0.5, APPLICATION/*", "application/json"),
        ("*/*, text/html;q=0", "application/json"),
        ("text/*;q=0.1, text/html;x=\"a,b\";q=0.9, */*;q=0.5", "text/html"),
        ("image/png", "neither"),
    ] {
        script("req.accepts('text/html', 'application/json') or 'neither'")
            .headers(&[("accept", accept)])
            .gives(picked);
    }
}

#[test]
fn accepts_adds_to_vary_once() {
    script("res.headers.vary = 'origin' req.accepts('a/b') req.accepts('a/b') none").replies(
        200,
        &[("vary", "origin, accept")],
        "",
    );
}

#[test]
fn the_target_can_be_read_but_is_not_walked() {
    let trial =
        script("[req.target, {...req}.target]").with(|request| request.target = "/a%23?b".into());
    trial.gives(r#"["/a%23?b",null]"#);
}
