use super::path::BadPath;
use super::*;
use http::Method;
use rex_config::Config;
use rex_protocol::{Param, ScriptId};

fn build(files: &[&str]) -> (Routes, Vec<RouteError>) {
    let mut files: Vec<String> = files.iter().map(|&file| file.to_owned()).collect();
    files.sort();
    let mut config = Config::default();
    config.exec.enabled = true;
    Routes::build(&files, &config)
}

fn table(files: &[&str]) -> Routes {
    let (routes, errors) = build(files);
    assert_eq!(errors, []);
    routes
}

/// The file that answers, or what is done in its place.
fn answer(routes: &Routes, method: Method, url: &str) -> String {
    let found = routes.find(&UrlPath::parse(url).unwrap(), &method);
    match found.action {
        Action::Run | Action::RunProgram | Action::ServeFile => found.route.file.clone(),
        Action::Negotiate(all) => all.iter().map(|it| &*it.file).collect::<Vec<_>>().join(" or "),
        Action::ListMethods(allowed) => format!("options {allowed}"),
        Action::WrongMethod(allowed) => format!("405 {allowed}"),
        Action::NotFound => format!("404 in /{}", found.route.file),
    }
}

fn assert_gets(routes: &Routes, expected: &[(&str, &str)]) {
    for (url, file) in expected {
        assert_eq!(answer(routes, Method::GET, url), *file, "{url}");
    }
}

#[test]
fn literal_beats_param_beats_rest_with_backtracking() {
    let routes = table(&["a/b.rex", "[x]/c.rex", "[...all].rex", "[slug].rex", "style.css"]);
    assert_gets(
        &routes,
        &[
            ("/a/b", "a/b.rex"),
            ("/a/c", "[x]/c.rex"),
            ("/a/d", "[...all].rex"),
            ("/a", "[slug].rex"),
            ("/style.css", "style.css"),
            ("/a%2Fb", "[slug].rex"),
            ("/", "404 in /"),
        ],
    );
}

#[test]
fn one_url_goes_to_script_then_file_then_index_then_variant() {
    let files = ["x.rex", "x", "x/index.rex", "x/index.html", "x.json"];
    for first in 0..files.len() {
        assert_gets(&table(&files[first..]), &[("/x", files[first])]);
    }
    assert_gets(&table(&["r.json", "r.html", "[a].rex"]), &[("/r", "r.html or r.json")]);
}

#[test]
fn method_files_take_their_method_and_list_the_others() {
    let routes =
        table(&["a.get.rex", "a.post.rex", "b.put.rex", "b.rex", "c.txt", "index.delete.rex"]);
    for (method, url, expected) in [
        (Method::POST, "/a", "a.post.rex"),
        (Method::PUT, "/a", "405 GET, HEAD, POST, OPTIONS"),
        (Method::OPTIONS, "/a", "options GET, HEAD, POST, OPTIONS"),
        (Method::GET, "/a.get", "404 in /"),
        (Method::PUT, "/b", "b.put.rex"),
        (Method::OPTIONS, "/b", "b.rex"),
        (Method::OPTIONS, "/c.txt", "405 GET, HEAD"),
        (Method::DELETE, "/", "index.delete.rex"),
    ] {
        assert_eq!(answer(&routes, method, url), expected);
    }
}

/// The folders of the middleware that runs. A `+` marks one that runs only for the URL's sake.
fn middleware(files: &[&str], url: &str) -> String {
    let mut scripts: Vec<_> = files.iter().filter(|file| file.ends_with(".rex")).collect();
    scripts.sort();
    let (routes, path) = (table(files), UrlPath::parse(url).unwrap());
    let chain = routes.chain(routes.find(&path, &Method::GET).route, &path);
    let show = |script: &ScriptId| {
        let mark = if chain.named_by_url().contains(script) { "+" } else { "" };
        format!("{mark}/{}", scripts[script.0 as usize].trim_end_matches("_middleware.rex"))
    };
    chain.middleware().iter().map(show).collect::<Vec<_>>().join(" ")
}

#[test]
fn middleware_comes_from_the_file_that_matched_and_from_the_folders_that_the_url_names() {
    let files = [
        "_middleware.rex",
        "[org]/_middleware.rex",
        "[org]/[page]/x.rex",
        "[org]/billing/_middleware.rex",
        "about.rex",
        "adm.html",
        "adm/_middleware.rex",
        "api/[...rest].rex",
        "api/admin/_middleware.rex",
        "api/admin/keys/_middleware.rex",
        "caf\u{e9}/_middleware.rex",
        "git.cgi",
        "git/private/_middleware.rex",
        "users/[id].rex",
        "users/[id]/_middleware.rex",
    ];
    for (url, expected) in [
        ("/about", "/"),
        ("/adm", "/ +/adm/"),
        ("/api/other/admin", "/"),
        ("/api/%61dmin/users", "/ +/api/admin/"),
        ("/api/admin/keys/1", "/ +/api/admin/ +/api/admin/keys/"),
        ("/api/billing/1", "/"),
        ("/acme/billing/x", "/ /[org]/ +/[org]/billing/"),
        ("/adm/billing/x", "/ +/adm/ /[org]/ +/[org]/billing/"),
        ("/cafe%CC%81/a/x", "/ +/caf\u{e9}/ /[org]/"),
        ("/adm/absent/deeper", "/ +/adm/ /[org]/"),
        ("/git/private/a", "/ +/git/private/"),
        ("/users/7", "/"),
    ] {
        assert_eq!(middleware(&files, url), expected, "{url}");
    }
}

#[test]
fn the_listing_has_the_middleware_that_only_some_urls_of_a_route_run() {
    let routes = table(&["[...rest].rex", "[page].rex", "a/_middleware.rex", "a/index.rex"]);
    let listing = routes.listing();
    let further: Vec<_> = listing.iter().map(|row| (&*row.pattern, row.further.clone())).collect();
    let guarded = vec![("/a".to_owned(), ScriptId(2))];
    assert_eq!(further, [("/[...rest]", guarded), ("/[page]", vec![]), ("/a", vec![])]);
    assert!(routes.chains().contains(&vec![ScriptId(2), ScriptId(0)]));
}

#[test]
fn many_static_files_share_their_patterns_and_keep_their_middleware() {
    let mut files: Vec<_> = (0..5000).map(|n| format!("{}/{n}.html", n % 10)).collect();
    files.push("9/_middleware.rex".into());
    let files: Vec<_> = files.iter().map(String::as_str).collect();
    let routes = table(&files);
    assert!(routes.id_count() < 1010, "{}", routes.id_count());
    assert_gets(&routes, &[("/9/4999.html", "9/4999.html"), ("/8/18", "8/18.html")]);
    assert_eq!([middleware(&files, "/9/19"), middleware(&files, "/8/18")], ["/9/", ""]);
}

#[test]
fn params_are_decoded_once() {
    let routes = table(&["u/[id]/[...rest].rex"]);
    let path = UrlPath::parse("/u/%2541/a%2Fb/%C3%A9").unwrap();
    assert_eq!(
        routes.find(&path, &Method::GET).route.params(&path),
        [
            ("id".to_owned(), Param::Segment("%41".into())),
            ("rest".to_owned(), Param::Rest(vec!["a/b".into(), "é".into()])),
        ]
    );
    assert_eq!(path.decoded(), "/u/%41/a%2Fb/é");
}

#[test]
fn names_that_cannot_be_routed_are_errors_that_name_the_files() {
    for (files, message) in [
        (&["[a].rex", "[b].rex"][..], "[a].rex and [b].rex claim the same URLs"),
        (&["[a].rex", "[b]/index.rex"], "[a].rex and [b]/index.rex claim"),
        (&["[a]/x.css", "[b]/x.css"], "[a]/x.css and [b]/x.css claim"),
        (&["[].rex"], "[].rex: a parameter needs a name"),
        (&["[a]/[a].rex"], "\"a\" appears twice"),
        (&["[...a]/b.rex"], "nothing can follow it"),
    ] {
        let errors: Vec<String> = build(files).1.iter().map(RouteError::to_string).collect();
        assert!(errors.len() == 1 && errors[0].contains(message), "{errors:?}");
    }
}

#[test]
fn unsafe_paths_are_refused() {
    for (url, cause) in [
        ("/a/../b", BadPath::Dots),
        ("/%2e", BadPath::Dots),
        ("/a/..%2Fb", BadPath::Dots),
        ("/a/b%2f%2e%2e", BadPath::Dots),
        ("/a/..\\b", BadPath::Dots),
        ("/a/.%5Cb", BadPath::Dots),
        ("/a/..;x/b", BadPath::Dots),
        ("/a%00", BadPath::Nul),
        ("/a%", BadPath::Encoding),
        ("/%41%4", BadPath::Encoding),
        ("/%ff", BadPath::Encoding),
        ("*", BadPath::Relative),
    ] {
        assert_eq!(UrlPath::parse(url).unwrap_err(), cause, "{url}");
    }
    assert!(UrlPath::parse("/a..b%2F...%5C.c/..d").is_ok());
}

#[test]
fn clean_form_never_names_another_host() {
    let cleaned = |url, slash| UrlPath::parse(url).unwrap().cleaned(slash);
    assert_eq!(cleaned("//evil.test/", false).unwrap(), "/evil.test");
    assert_eq!(cleaned("/\\evil.test/", false).unwrap(), "/%5Cevil.test");
    assert_eq!(cleaned("//", false).unwrap(), "/");
    assert_eq!(cleaned("/a%20b", true).unwrap(), "/a%20b/");
    assert_eq!(
        [cleaned("/", false), cleaned("/a", false), cleaned("/a/", true)],
        [None, None, None]
    );
}

#[test]
fn named_scripts_have_names_and_no_url() {
    let routes = table(&[
        "_jobs/mail/welcome.rex",
        "_lib/text/slug.rex",
        "_sockets/chat.close.rex",
        "_sockets/chat.rex",
        "_sockets/lone.open.rex",
        "_ws/room.rex",
    ]);
    assert_eq!(routes.job("mail/welcome"), Some(ScriptId(0)));
    let library: Vec<_> = routes.named.of_kind(crate::ScriptKind::Library).collect();
    assert_eq!(library, [("text.slug", ScriptId(1))]);
    let chat = routes.socket("chat").unwrap();
    assert_eq!((chat.message, chat.open, chat.close), (ScriptId(3), None, Some(ScriptId(2))));
    assert_eq!([routes.socket("lone"), routes.socket("chat.close")], [None, None]);
    assert_eq!((routes.relay("room"), routes.relay("chat")), (Some(ScriptId(5)), None));
    assert_gets(&routes, &[("/_lib/text/slug", "404 in /"), ("/_ws/room", "404 in /")]);
}

#[test]
fn program_takes_the_urls_below_it_that_no_other_file_claims() {
    let routes = table(&["git.cgi", "git/about.rex", "form.post.cgi", "form.get.rex"]);
    let file = |method, url| &routes.find(&UrlPath::parse(url).unwrap(), &method).route.file;
    assert_eq!(file(Method::GET, "/git"), "git.cgi");
    assert_eq!(file(Method::PUT, "/git/about/more"), "git.cgi");
    assert_eq!(file(Method::GET, "/git/about"), "git/about.rex");
    let path = UrlPath::parse("/git/a%20b/").unwrap();
    let (name, rest) = routes.find(&path, &Method::GET).route.split_for_program(&path);
    assert_eq!([name, rest], ["/git", "/a b/"]);
    assert_eq!(file(Method::POST, "/form"), "form.post.cgi");
    assert_gets(&routes, &[("/form/a", "405 POST, OPTIONS"), ("/git.cgi", "404 in /")]);
    assert_gets(
        &Routes::build(&["git.cgi".into()], &Config::default()).0,
        &[("/git.cgi", "git.cgi")],
    );
}

#[test]
fn scripts_see_the_spelling_of_the_file_that_matched() {
    let routes = table(&["caf\u{e9}/[x].rex", "the\u{301}.rex", "Key.rex", "o\u{301}.txt"]);
    for (url, seen) in [
        ("/cafe%CC%81/e%CC%81", "/caf\u{e9}/e\u{301}"),
        ("/th%C3%A9", "/the\u{301}"),
        ("/%E2%84%AAey", "/Key"),
        ("/%C3%B3.txt", "/o\u{301}.txt"),
        ("/%C3%B3", "/o\u{301}"),
    ] {
        let path = UrlPath::parse(url).unwrap();
        assert_eq!(routes.find(&path, &Method::GET).route.script_path(&path), seen);
    }
}
