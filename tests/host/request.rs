//! The request, the config and the secrets, as a script sees them.

use crate::harness::*;

fn serve(script: &str) -> Server {
    Server::of(&[("routes/[...rest].rex", script)])
}

#[test]
fn script_sees_the_request_decoded() {
    let server = serve("[method path domain ip query cookies headers.X-ONE headers.x-many body]");
    let request = server
        .request("PUT", "/a%20b?q=a+b%26&many=1&many=2&flag")
        .header("host", "site.test:8080");
    let request = request.header("x-one", "1").header("X-Many", "a").header("x-many", "b");
    let seen = request.header("cookie", "a=1; b=x%20y").body(b"caf\xc3\xa9 \xff").send().json();
    let (query, cookies) =
        (json!({"q": "a b&", "many": ["1", "2"], "flag": ""}), json!({"a": "1", "b": "x y"}));
    assert_eq!(
        seen,
        json!([
            "PUT",
            "/a b",
            "site.test",
            "127.0.0.1",
            query,
            cookies,
            "1",
            ["a", "b"],
            "caf\u{e9} \u{fffd}"
        ])
    );
}

#[test]
fn assigning_a_host_name_shadows_it_but_not_its_req_form() {
    assert_eq!(
        serve("body = 'mine' [body req.body]").post("/a", "theirs").json(),
        json!(["mine", "theirs"])
    );
}

#[test]
fn forms_and_uploads_are_parsed() {
    let server = serve("[req.form req.files]");
    let post = |kind, body: &[u8]| {
        server.request("POST", "/a").header("content-type", kind).body(body).send().json()
    };
    assert_eq!(
        post("application/x-www-form-urlencoded", b"a=1+2&b=x&b=y")[0],
        json!({"a": "1 2", "b": ["x", "y"]})
    );
    let multipart = b"--edge\r\ncontent-disposition: form-data; name=\"title\"\r\n\r\nhello\r\n\
        --edge\r\ncontent-disposition: form-data; name=\"photo\"; filename=\"a.png\"\r\n\
        content-type: image/png\r\n\r\n\x00\xff\x01\r\n--edge--\r\n";
    let photo = json!({"name": "a.png", "type": "image/png", "size": 3});
    assert_eq!(
        post("multipart/form-data; boundary=edge", multipart),
        json!([{"title": "hello"}, {"photo": photo}])
    );
}

#[test]
fn a_form_that_is_cut_off_reaches_no_handler() {
    let server = Server::of(&[("routes/index.rex", "db.incr('ran')")]);
    let cut = "--b\r\ncontent-disposition: form-data; name=f; filename=a\r\n\r\nhalf";
    let post = |body: &str| {
        let request = server.request("POST", "/");
        request.header("content-type", "multipart/form-data; boundary=b").body(body).send()
    };
    post(cut).expect(400);
    assert_eq!(post(&format!("{cut}\r\n--b--\r\n")).ok(), "1");
}

#[test]
fn a_cookie_is_secure_if_a_trusted_proxy_reports_https() {
    for (proxies, scheme, is_secure) in [
        ("[]", "https", false),
        ("['127.0.0.1']", "http", false),
        ("['127.0.0.1']", "https, http", true),
    ] {
        let settings = format!("server.trusted_proxies = {proxies}");
        let server =
            Project::patient(&settings, &[("routes/index.rex", "res.cookie('a', 1) 1")]).serve();
        let response = server.request("GET", "/").header("x-forwarded-proto", scheme).send();
        assert_eq!(response.header("set-cookie").unwrap().contains("Secure"), is_secure);
    }
}

#[test]
fn accepts_gives_the_preferred_type_and_adds_vary() {
    let server = serve("req.accepts('text/html', 'application/json') or 'neither'");
    for (accept, choice) in [
        ("*/*", "text/html"),
        ("text/html;q=0.1, application/*", "application/json"),
        ("image/png", "neither"),
    ] {
        let response = server.request("GET", "/a").header("accept", accept).send();
        assert_eq!((&*response.text(), response.header("vary")), (choice, Some("accept")));
    }
}

#[test]
fn any_cookie_value_reads_back_the_same() {
    let server = serve(
        "when body != '' do res.cookie('a', body) res.cookie('b', '1', {max-age: 60, secure: true}) end cookies.a",
    );
    let value = "x; Path=/evil, \"100%\" \u{e9}\r\n";
    let response = server.post("/a", value);
    let [plain, with_options] = response.headers("set-cookie")[..] else { panic!("{response:?}") };
    let mut parts: Vec<_> = plain.split("; ").collect();
    assert_eq!(server.request("GET", "/a").header("cookie", parts.remove(0)).send().ok(), value);
    parts.sort_unstable();
    assert_eq!(parts, ["HttpOnly", "Path=/", "SameSite=Lax"]);
    assert_contains(with_options, "Max-Age=60");
    assert_contains(with_options, "Secure");
}

#[test]
fn forwarded_address_counts_only_from_a_trusted_proxy() {
    for (proxies, ip) in [("[]", "127.0.0.1"), ("['127.0.0.0/8']", "203.0.113.9")] {
        let settings = format!("server.trusted_proxies = {proxies}");
        let server = Project::patient(&settings, &[("routes/index.rex", "ip")]).serve();
        let request =
            server.request("GET", "/").header("x-forwarded-for", "198.51.100.1, 203.0.113.9");
        assert_eq!(request.send().ok(), ip);
    }
}

#[test]
fn scripts_see_the_config_table_and_only_the_prefixed_environment() {
    let script = "[config, secrets.API_KEY, secrets.api-key, secrets.OTHER, secrets.PATH]";
    let project =
        Project::patient("config.site = {tags = ['a', 2]}", &[("routes/index.rex", script)]);
    let launch = || {
        project
            .launch()
            .env("REX_SECRET_API_KEY", "k")
            .env("APP_OTHER", "o")
            .env("OTHER", "x")
            .env("REX_SECRET_OTHER", "")
    };
    assert_eq!(
        launch().start().get("/").json(),
        json!([{"site": {"tags": ["a", 2]}}, "k", "k", null, null])
    );
    project.write("rex-serve.toml", "secrets.env_prefix = 'APP_'");
    assert_eq!(launch().start().get("/").json(), json!([{}, null, null, "o", null]));
}

#[test]
fn check_knows_every_field_of_req_and_res() {
    let server = serve("[...[`req.${key}` for key of req], ...[`res.${key}` for key of res]]");
    let paths: Vec<String> = serde_json::from_value(server.get("/a").json()).unwrap();
    let project =
        Project::new(&[("routes/index.rex", &format!("[{}, req.mehtod]", paths.join(", ")))]);
    let report = project.rex(&["check", "--format", "json"]).success();
    assert_eq!(report.matches("has no field").count(), 1, "{report}");
}
