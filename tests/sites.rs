//! Many sites behind one port, each out of the others' reach.

use crate::harness::*;

const SITES: &str = r#"
[[sites]]
domains = ["shop.test", "special.blog.test"]
dir = "shop"

[[sites]]
domains = ["blog.test", "*.blog.test"]
dir = "blog"
"#;

fn project() -> Project {
    let project = Project::new(&[("rex-serve.toml", SITES)]);
    for site in ["shop", "blog"] {
        for (path, text) in [
            ("rex-serve.toml", &*format!("config.name = '{site}'")),
            ("note.txt", site),
            ("routes/index.rex", "config.name"),
            ("routes/bump.rex", "db.incr(config.name) [row.key for row in db.list('')]"),
            ("routes/read.rex", "fs.read(query.path) or 'none'"),
            ("routes/secrets.rex", "[secrets.KEY, secrets.SHOP_KEY, secrets.BLOG_KEY]"),
            ("routes/listen.rex", "res.subscribe('news')"),
            ("routes/tell.rex", "events.publish('news', config.name)"),
            ("routes/nap.rex", "time.sleep(600000)"),
            ("routes/count.rex", "for i in 1..10000 do end"),
        ] {
            project.write(&format!("{site}/{path}"), text);
        }
    }
    project
}

fn to(server: &Server, host: &str, target: &str) -> Request {
    server.request("GET", target).header("host", host)
}

#[test]
fn host_chooses_the_site_and_an_unknown_one_is_a_404() {
    let server = project().serve();
    for (host, site) in [
        ("shop.test", "shop"),
        ("SHOP.test:8080", "shop"),
        ("a.blog.test", "blog"),
        ("special.blog.test", "shop"),
    ] {
        assert_eq!(to(&server, host, "/").send().ok(), site, "{host}");
    }
    for host in ["other.test", "a.shop.test", "notblog.test"] {
        to(&server, host, "/").send().failure(404, "not_found");
    }
}

#[test]
fn star_takes_the_hosts_that_no_site_names() {
    let project = project();
    project.write("rex-serve.toml", SITES.replace("*.blog.test", "*"));
    let server = project.serve();
    assert_eq!(
        ["other.test", "shop.test"].map(|host| to(&server, host, "/").send().ok()),
        ["blog", "shop"]
    );
}

#[test]
fn two_sites_claiming_one_domain_stop_start_up() {
    let project = project();
    project.write("rex-serve.toml", SITES.replace("*.blog.test", "Shop.test"));
    assert_contains(&project.launch().refusal(), "shop.test");
}

#[test]
fn keys_and_events_stay_within_their_site_on_every_backend() {
    let redis = Redis::start();
    for backend in ["memory", "all.db", &redis.url()] {
        let server = project().launch().workers(1).flag("--db", backend).start();
        let mut listener = to(&server, "blog.test", "/listen").begin();
        listener.head().unwrap().expect(200);
        for site in ["shop", "blog"] {
            let host = format!("{site}.test");
            assert_eq!(to(&server, &host, "/bump").send().json(), json!([site]), "{backend}");
            to(&server, &host, "/tell").send().expect(200);
        }
        assert_lacks(&listener.chunks_until("data: blog"), "shop");
    }
}

#[test]
fn files_and_secrets_stay_within_their_site() {
    let project = project();
    project.link("blog/stolen.txt", "../shop/note.txt");
    let server =
        project.launch().env("REX_SECRET_SHOP_KEY", "s").env("REX_SECRET_KEY", "x").start();
    let read = |path| to(&server, "blog.test", &format!("/read?path={path}")).send().ok();
    assert_eq!(
        ["note.txt", "../shop/note.txt", "shop/note.txt", "stolen.txt"].map(read),
        ["blog", "none", "none", "none"]
    );
    assert_eq!(to(&server, "shop.test", "/secrets").send().json(), json!(["s", null, null]));
    assert_eq!(to(&server, "blog.test", "/secrets").send().json(), json!([null, null, null]));
}

#[test]
fn site_reloads_alone_and_a_broken_one_holds_up_no_other() {
    let server = project().serve();
    let shop = server.status()["sites"]["shop"].take();
    server.project.save("shop/routes/index.rex", "when");
    assert_contains(&server.log_line("index.rex:1"), "shop");
    server.project.save("blog/routes/index.rex", "'edited'");
    until("the edit is live", || to(&server, "blog.test", "/").send().ok() == "edited");
    until("the shop is as it was", || server.status()["sites"]["shop"] == shop);
    assert_eq!(to(&server, "shop.test", "/").send().ok(), "shop");
}

#[test]
fn site_has_its_own_limits() {
    let project = project();
    project.write("shop/rex-serve.toml", "server.gas_limit = 1000");
    let server = project.serve();
    to(&server, "shop.test", "/count").send().failure(500, "gas_exhausted");
    to(&server, "blog.test", "/count").send().expect(200);
}

#[test]
fn servers_limit_binds_the_sites_that_set_none() {
    let project = project();
    project.write("rex-serve.toml", format!("server.gas_limit = 1000{SITES}"));
    project.write("blog/rex-serve.toml", "server.gas_limit = 1_000_000");
    let server = project.serve();
    to(&server, "shop.test", "/count").send().failure(500, "gas_exhausted");
    to(&server, "blog.test", "/count").send().expect(200);
}

#[test]
fn overloaded_site_does_not_starve_another() {
    let project = project();
    let limits = "server.timeout_ms = 600_000\nworkers = {max_in_flight = 1, max_queue = 1}";
    project.write("shop/rex-serve.toml", limits);
    let server = project.launch().workers(1).start();
    let _nappers = [(); 2].map(|()| to(&server, "shop.test", "/nap").begin());
    until("the shop is full", || server.count("/sites/shop/queued") == 1);
    to(&server, "shop.test", "/").send().failure(503, "overloaded");
    assert_eq!(to(&server, "blog.test", "/").send().ok(), "blog");
}

#[test]
fn db_command_needs_to_be_told_the_site() {
    let project = project();
    assert_contains(&project.rex(&["db", "list"]).failure(2), "--site");
    project.rex(&["db", "--site", "shop", "set", "a", "1"]).success();
    assert_eq!(to(&project.serve(), "shop.test", "/bump").send().json(), json!(["a", "shop"]));
}

#[test]
fn bundle_holds_every_site() {
    let (project, elsewhere) = (project(), Project::new(&[]));
    let bundle = elsewhere.path("app");
    project.rex(&["bundle", "-o", bundle.to_str().unwrap()]).success();
    drop(project);
    let server = elsewhere.launch().program([bundle]).start();
    for site in ["shop", "blog"] {
        let host = format!("{site}.test");
        assert_eq!(to(&server, &host, "/read?path=note.txt").send().ok(), site);
        assert_eq!(to(&server, &host, "/bump").send().json(), json!([site]));
    }
}

#[test]
fn change_to_the_servers_own_config_is_noticed() {
    let site = |domain| format!("[[sites]]\ndomains = ['{domain}']\ndir = 'a'\n");
    let server = Server::of(&[("rex-serve.toml", &site("a.test")), ("a/routes/index.rex", "1")]);
    server.project.save("rex-serve.toml", site("b.test"));
    assert_contains(&server.log_line("need a restart"), "sites");
}
