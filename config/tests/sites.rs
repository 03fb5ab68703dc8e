//! Many sites in one server: their domains, databases and secrets.

use rex_config::{Backend, Config, Domains, Overrides, check_databases_apart, secrets};
use std::path::Path;

fn parse(text: &str) -> Config {
    Config::parse("rex-serve.toml", text.as_bytes()).unwrap()
}

fn site(root: &str, flags: &Overrides, own: &str) -> Config {
    let mut root = parse(&format!("{root}\n[[sites]]\ndomains = ['*']\ndir = 'sites/My.Shop'"));
    root.apply(flags);
    root.anchor(Path::new("/srv"));
    root.for_site(&root.sites[0], parse(own))
}

#[test]
fn exact_domains_beat_the_longest_suffix_which_beats_the_fallback() {
    let entries = ["*.test", "*.b.test", "a.b.test", "::1", "*"].into_iter().enumerate();
    let text: String = entries
        .map(|(n, name)| format!("[[sites]]\ndomains = ['{name}']\ndir = '{n}'\n"))
        .collect();
    let sites = parse(&text).sites;
    let domains = Domains::new(&sites);
    let hosts = ["b.test", "x.y.b.test", "A.B.test.:80", "[::1]:80", "[::1]", "test", ""];
    assert_eq!(hosts.map(|host| domains.site(host).unwrap()), [0, 1, 2, 3, 3, 4, 4]);
    assert_eq!(Domains::new(&sites[..4]).site("notatest"), None);
}

#[test]
fn a_site_has_its_own_limits_and_the_servers_listener() {
    let root = "[server]\nport = 1\ngas_limit = 1\ntimeout_ms = 1\n[workers]\ncount = 1";
    let own = "[server]\nport = 2\ngas_limit = 2\n[workers]\ncount = 2";
    let config = site(root, &Overrides::default(), own);
    assert_eq!((config.server.port, config.server.gas_limit, config.workers.count), (1, 2, 2));
    assert_eq!(config.secrets.env_prefix, "REX_SECRET_MY_SHOP_");
    let flags = Overrides { workers: Some(3), ..Overrides::default() };
    assert_eq!(site(root, &flags, own).workers.count, 3);
    assert_eq!(site("", &flags, "secrets.env_prefix = 'S_'").secrets.env_prefix, "S_");
}

#[test]
fn a_site_takes_each_limit_that_it_leaves_out_from_the_server() {
    let keys = "server.max_body_bytes server.gas_limit server.timeout_ms server.memory_limit_mb \
                workers.count workers.max_in_flight workers.max_queue workers.stall_ms \
                fetch.timeout_ms fetch.max_response_bytes kv.memory_limit_mb \
                jobs.concurrency jobs.attempts jobs.lease_ms exec.memory_limit_mb";
    let all: String = keys.split(' ').map(|key| format!("{key} = 7\n")).collect();
    let limits = |config: Config| {
        (config.server, config.workers, config.fetch, config.kv, config.jobs, config.exec)
    };
    let of_site = |root: &str, own: &str| site(root, &Overrides::default(), own);
    for key in keys.split(' ') {
        let own = format!("{key} = 9");
        let merged = all.replace(&format!("{key} = 7"), &own);
        assert_eq!(limits(of_site(&all, &own)), limits(parse(&merged)), "{key}");
    }
    assert_eq!(of_site(&all, "server.gas_limit = 1_000_000").server.gas_limit, 1_000_000);

    let root = "fetch.allow_private = ['127.0.0.1']\nconfig.a = 1\nroutes.dir = 'pages'";
    let heir = of_site(root, "");
    assert_eq!(heir.fetch, parse(root).fetch);
    assert_eq!((&*heir.config_json, heir.routes), ("{}", Config::default().routes));
    assert_eq!(of_site(root, "fetch.allow_private = []").fetch.allow_private, []);
}

#[test]
fn a_site_has_its_own_keys_in_every_backend() {
    let db = |root, own| site(root, &Overrides::default(), own).db;
    assert_eq!(db("", "").path, Path::new("data.db"));
    assert_eq!(db("db.path = 'v/all.db'", "").path, Path::new("/srv/v/all.my-shop.db"));
    assert_eq!(db("db.backend = 'redis'", "").prefix, "rex:my-shop:");
    assert_eq!(db("db.prefix = 'p:'", "db.backend = 'redis'").prefix, "p:my-shop:");
    assert_eq!(db("", "db = {backend = 'redis', prefix = 'own:'}").prefix, "own:");
    assert_eq!(db("db.backend = 'redis'", "db.path = 'own.db'").backend, Backend::Sqlite);
    let flags = Overrides { db: Some("/var/x".parse().unwrap()), ..Overrides::default() };
    assert_eq!(site("", &flags, "db.path = 'own.db'").db.path, Path::new("/var/x.my-shop"));
}

#[test]
fn sites_that_would_share_keys_are_refused() {
    let apart = |a: &str, b: &str| {
        let [a, b] = [a, b].map(|keys| parse(&format!("db = {{{keys}}}")).db);
        check_databases_apart([("a", &a), ("b", &b)]).is_ok()
    };
    assert!(!apart("path = '/x'", "path = '/x'"));
    assert!(apart("path = '/x'", "path = '/y'"));
    assert!(apart("backend = 'memory'", "backend = 'memory'"));
    let redis = "backend = 'redis'";
    assert!(!apart(redis, "backend = 'redis', prefix = 'rex:b:', url = 'redis://localhost/0'"));
    assert!(apart(redis, "backend = 'redis', url = 'redis://localhost/1'"));
    assert!(apart(redis, "backend = 'redis', prefix = 'other:'"));
    let url = |url| format!("{redis}, url = '{url}'");
    let sentinels = url("redis+sentinel://a,b/main");
    assert!(!apart(&sentinels, &url("redis+sentinel://c,b:26379/main/0")));
    assert!(apart(&sentinels, &url("redis+sentinel://a,b/other")));
    assert!(!apart(&url("redis+cluster://a,b"), &url("redis+cluster://b")));
}

#[test]
fn a_secret_belongs_to_the_longest_prefix() {
    let vars = ["S_A_KEY", "S_A_B_KEY", "S_A_", "HOME"].map(|name| (name.into(), name.into()));
    let all = ["S_A_", "S_A_B_"];
    assert_eq!(secrets("S_A_", &all, vars.clone()), [("KEY".into(), "S_A_KEY".into())]);
    assert_eq!(secrets("S_A_B_", &all, vars), [("KEY".into(), "S_A_B_KEY".into())]);
}

#[test]
fn in_a_cluster_each_site_has_a_hash_tag_of_its_own() {
    let cluster = "db.backend = 'redis'\ndb.url = 'redis+cluster://a:1'\n";
    let prefix = |root: &str, own| site(root, &Overrides::default(), own).db.prefix;
    assert_eq!(prefix(cluster, ""), "{rex:my-shop}:");
    assert_eq!(prefix("", cluster), "{rex:my-shop}:");
    assert_eq!(prefix(&format!("{cluster}db.prefix = 'a{{b}}:'"), ""), "a{b:my-shop}:");
    assert_eq!(prefix(cluster, "db.backend = 'redis'"), "rex:my-shop:");
}

#[test]
fn a_packages_default_path_gives_each_site_a_file_beside_it() {
    let flags = Overrides { default_db_path: Some("/var/data.db".into()), ..Overrides::default() };
    let path = |own| site("", &flags, own).db.path;
    assert_eq!(path(""), Path::new("/var/data.my-shop.db"));
    assert_eq!(path("db.sync = 'full'"), Path::new("/var/data.my-shop.db"));
    assert_eq!(path("db.path = 'own.db'"), Path::new("own.db"));
}

#[test]
fn only_the_server_turns_programs_on() {
    let exec = |root, own| site(root, &Overrides::default(), own).exec;
    assert!(!exec("", "exec.enabled = true").enabled);
    let root = "exec = {enabled = true, concurrency = 1, read = ['fonts'], write = ['out']}";
    let heir = exec(root, "exec = {concurrency = 9, write = ['own']}");
    assert_eq!((heir.enabled, heir.concurrency), (true, 1));
    assert_eq!((heir.read, heir.write), (vec!["/srv/fonts".into()], vec!["own".into()]));
}

#[test]
fn a_site_never_runs_the_servers_schedules() {
    let root = "schedule = [{job = 'a', cron = '@daily'}]";
    assert_eq!(site(root, &Overrides::default(), "").schedules, []);
    assert_eq!(site("", &Overrides::default(), root).schedules, parse(root).schedules);
}
