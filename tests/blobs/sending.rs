//! The answers of `res.blob`.

use super::*;

#[test]
fn ranges_tags_and_head_work_as_for_a_file() {
    let server = project("server.compress = 'all'", &[]).serve();
    let content = noise(700_000);
    server.post("/put?key=k&type=text/plain", &content).expect(200);
    let get = |headers: &[(&str, &str)]| {
        let request = server.request("GET", "/get?key=k").header("accept-encoding", "gzip");
        headers.iter().fold(request, |it, (name, value)| it.header(name, value)).send()
    };
    let (whole, tag) = (get(&[]).expect(200), format!("\"{}\"", sha256(&content)));
    assert!(whole.body == content);
    assert_eq!(
        [whole.header("etag"), whole.header("content-type")],
        [Some(&*tag), Some("text/plain")]
    );

    let part = get(&[("range", "bytes=1000-599999"), ("if-range", &tag)]).expect(206);
    assert!(part.body == content[1000..600_000]);
    assert_eq!(part.header("content-range"), Some("bytes 1000-599999/700000"));
    assert_eq!(get(&[("range", "bytes=-2")]).expect(206).body, content[699_998..]);
    get(&[("range", "bytes=0-1"), ("if-range", "\"old\"")]).expect(200);
    let past = get(&[("range", "bytes=700000-")]).expect(416);
    assert_eq!(past.header("content-range"), Some("bytes */700000"));
    get(&[("if-none-match", &tag)]).expect(304);
    get(&[("if-match", "\"old\"")]).expect(412);
    assert_eq!(get(&[("cookie", "a=b")]).header("cache-control"), Some("private"));

    let mut connection = server.connect();
    let head = connection.exchange(&server.request("HEAD", "/get?key=k")).unwrap().expect(200);
    assert_eq!(head.header("content-length"), Some("700000"));
    server.post("/put?key=empty", "").expect(200);
    assert_eq!(connection.exchange(&server.request("GET", "/get?key=empty")).unwrap().ok(), "");
    server.get("/get?key=absent").failure(404, "not_found");
    server.get("/get").failure(404, "not_found");

    let mut curl = command("curl");
    curl.args(["-sf", "--noproxy", "*", "--http2-prior-knowledge", "-o", "got"]);
    run(curl.arg(server.url("/get?key=k")).current_dir(server.project.root()), "").success();
    assert!(std::fs::read(server.project.path("got")).unwrap() == content);
}

#[test]
fn scripts_headers_and_status_are_kept_but_cannot_lift_the_sandbox() {
    let own =
        "res.headers.content-security-policy = 'img-src *' res.headers.content-type = 'text/html'
        res.status = 410 res.blob('k')";
    let server = project("", &[("routes/own.rex", own)]).launch().switch("--dev").start();
    server.post("/put?key=k&type=image/png", "<p>").expect(200);
    let picture = server.get("/get?key=k");
    assert_eq!(picture.header("x-content-type-options"), Some("nosniff"));
    assert_eq!(picture.header("content-security-policy"), None);
    let page = server.request("GET", "/own").header("range", "bytes=0-0").send().expect(410);
    assert_eq!(page.headers("content-security-policy"), ["img-src *", "sandbox"]);
    assert_eq!(page.text(), "<p>", "--dev adds no script to it");
}

#[test]
fn any_name_to_save_under_stays_a_name() {
    let server = project("", &[]).serve();
    server.post("/put?key=k", "x").expect(200);
    for (name, expected) in [
        ("a+b.pdf", r#"attachment; filename="a b.pdf""#),
        ("", "attachment"),
        ("../a%0D%0Ax:y", r#"attachment; filename=".._a__x:y""#),
        ("%C3%A9%22.txt", r#"attachment; filename="__.txt"; filename*=UTF-8''%C3%A9%22.txt"#),
    ] {
        let answer = server.get(&format!("/get?key=k&as={name}")).expect(200);
        assert_eq!(answer.header("content-disposition"), Some(expected));
    }
}

#[test]
fn uploaded_page_runs_no_script_in_a_browser() {
    let page = "<p>written</p><script>document.querySelector('p').textContent = 'ran'</script>";
    let server = project("", &[("routes/own.html", page)]).serve();
    server.post("/put?key=k&type=text/html", page).expect(200);
    let browser = crate::browser::chromium::Browser::start();
    browser.open(&server.url("/own")).until_shows("p", "ran");
    let tab = browser.open(&server.url("/get?key=k"));
    tab.until("document.readyState === 'complete' && location.pathname === '/get'");
    assert_eq!(
        tab.evaluate("[document.querySelector('p').textContent, origin]"),
        json!(["written", "null"])
    );
}
