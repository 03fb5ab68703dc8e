//! Reading `rex-serve.toml`, and the settings that override it.

use rex_config::{
    Backend, Compress, Config, DbChoice, Durability, LogFormat, Overrides, PrivateTarget,
    TrailingSlash, unix_path,
};
use std::path::Path;
use std::time::Duration;

fn parse(text: &str) -> Config {
    Config::parse("rex-serve.toml", text.as_bytes()).unwrap()
}

fn environment(vars: &[(&str, &str)]) -> Result<Overrides, String> {
    let vars = vars.iter().map(|&(name, value)| (name.into(), value.into()));
    Overrides::from_env(vars).map_err(|error| error.to_string())
}

#[test]
fn an_empty_file_gives_the_defaults() {
    let config = parse("");
    assert_eq!(config, Config::default());
    assert_eq!(config.server.host_or_default(false), "0.0.0.0");
    assert_eq!(config.server.host_or_default(true), "127.0.0.1");
    assert_eq!(parse("server.host = '0.0.0.0'").server.host_or_default(true), "0.0.0.0");
}

#[test]
fn values_get_their_types() {
    let config = parse(
        "[server]\nport = 0x50\ntimeout_ms = 1_500\nmemory_limit_mb = 2\n\
         trusted_proxies = ['10.0.0.0/8', '::1']\n\
         [fetch]\nallow_private = ['10.1.1.1', '[::1]:80', 'DB.local:5', 'cache']",
    );
    assert_eq!(config.server.port, 80);
    assert_eq!(config.server.timeout, Duration::from_millis(1500));
    assert_eq!(config.server.memory_limit, 2 * 1024 * 1024);
    assert_eq!(config.server.trusted_proxies[1], "::1/128".parse().unwrap());
    let expected = [
        PrivateTarget::Network("10.1.1.1/32".parse().unwrap()),
        PrivateTarget::Socket("[::1]:80".parse().unwrap()),
        PrivateTarget::Host { name: "db.local".into(), port: Some(5) },
        PrivateTarget::Host { name: "cache".into(), port: None },
    ];
    assert_eq!(config.fetch.allow_private, expected);
}

#[test]
fn the_config_table_becomes_json_in_file_order() {
    let text = "[config]\nz = 9_007_199_254_740_993\na = [1_0.5, true, \"\\\"\"]\nd = 2020-01-02\n\
                [config.m]\ny = {}\nb = 1.0";
    let json =
        r#"{"z":9007199254740993,"a":[10.5,true,"\""],"d":"2020-01-02","m":{"y":{},"b":1.0}}"#;
    assert_eq!(parse(text).config_json, json);
}

#[test]
fn each_mistake_names_its_line_and_its_fix() {
    let site = "[[sites]]\ndomains = ['a.test']\ndir = 'a'\n[[sites]]\n";
    let cases = [
        ("[server]\n\nprot = 1", "3: unknown key \"prot\"; did you mean \"port\"?"),
        ("[server]\ntimeout = 1", "2: unknown key \"timeout\"; did you mean \"timeout_ms\"?"),
        ("[sever]", "1: unknown key \"sever\"; did you mean \"server\"?"),
        ("port = 1", "1: unknown key \"port\"; it belongs under [server]"),
        (
            "[server]\nworkers = 4",
            "2: unknown key \"workers\"; [workers] is a table of its own, with the keys count, ",
        ),
        ("[db]\ngas_limt = 1", "2: unknown key \"gas_limt\"; did you mean \"gas_limit\", under"),
        ("[server]\nport = '80'", "2: server.port: expected an integer from 0 to 65535, not a s"),
        ("[server]\nport = 65536", "2: server.port: expected an integer from 0 to 65535, not 6"),
        ("[workers]\ncount = 0", "2: workers.count: expected an integer from 1 to 1024, not 0"),
        ("workers = 8", "1: \"workers\" must be a table"),
        ("[tls]\ndomains = ['*.a.test']", "2: tls.domains: the server can't get a certificate"),
        ("[tls]\ndomains = ['https://a.test']", "2: tls.domains: expected a name"),
        ("[tls]\ndomains = ['10.0.0.1']", "2: tls.domains: expected a name"),
        ("[tls]\ndomains = ['a.test']\nkey = 'k'", "2: tls.domains: the server gets the"),
        ("[tls]\ndomains = ['a.test']\nemail = 'ops'", "3: tls.email: expected one address"),
        ("[tls]\nacme_directory = 'http://ca.test'", "2: tls.acme_directory: expected a URL"),
        ("[tls]\nemail = 'ops@a.test'", "2: tls.email: this is for automatic certificates"),
        ("[tls]\nredirect_port = 80", "2: tls.redirect_port: there is no HTTPS"),
        ("[tls]\ncert = 'c'", "2: tls.cert: a certificate needs its key"),
        ("[admin]\nlisten = '9090'", "2: admin.listen: expected HOST:PORT"),
        ("[server]\ntrusted_proxies = [\n'10/8']", "3: server.trusted_proxies: expected an addr"),
        ("[fetch]\nallow_private = ['http://a']", "2: fetch.allow_private: expected a host"),
        ("[secrets]\nenv_prefix = ''", "2: secrets.env_prefix: an empty prefix"),
        ("[log]\nlevel = 'info,dbug'", "2: log.level: expected a level (off, error, warn, info, "),
        ("[log]\nrequests = 'no'", "2: log.requests: expected true or false, not a string"),
        ("[fetch]\nallow_private = 'a'", "2: fetch.allow_private: expected an array of strings"),
        ("[server]\nport = 99999999999999999999", "2: server.port: expected an integer from 0"),
        ("server.compress = 'on'", "1: server.compress: expected \"static\", \"all\" or \"off\""),
        ("server.host = 'unix:'", "1: server.host: expected an address"),
        ("routes.public = [\n'a',\n'[b']", "3: routes.public: \"[b\" is not a glob"),
        ("routes.public = ['../a']", "1: routes.public: expected a glob inside"),
        ("db.url = 'redis+sentinel://a:1'", "1: db.url: expected a URL like redis+sentinel://"),
        ("db.url = 'redis+cluster://a:1/2'", "1: db.url: expected a URL like redis+cluster://"),
        ("db.url = 'redis://a:1,b:1'", "1: db.url: expected a URL like redis://"),
        ("db.url = 'rediss://a#unsafe'", "1: db.url: expected a URL like redis://"),
        ("jobs.attempts = 0", "1: jobs.attempts: expected an integer from 1"),
        ("[schedule]\njob = 'a'", "1: \"schedule\" is a list"),
        ("\n[[schedule]]\njob = 'a'", "2: schedule.cron: missing"),
        ("[[schedule]]\ncron = '@daily'", "1: schedule.job: missing"),
        ("[[schedule]]\ncron = '0 3 * *'", "2: schedule.cron: \"0 3 * *\" is not a schedule"),
        ("[[schedule]]\ncron = '0 0 30 2 *'", "2: schedule.cron: \"0 0 30 2 *\" names a day that"),
        ("[[schedule]]\nzone = 'Paris'", "2: schedule.zone: unknown time zone \"Paris\""),
        (&"[[schedule]]\njob = 'a'\ncron = '@daily'\n".repeat(2), "5: schedule.job: an earlier"),
        ("[server]\nport\u{a0}= 1", "2: this line has a no-break space (U+00A0)"),
        ("[server]\nport =\u{a0}1", "2: this line has a no-break space (U+00A0)"),
        ("[server]\n\u{200b}port = 1", "2: this line has an invisible character (U+200B)"),
        ("[db]\npath = “a.db”", "2: this line has a curly quote (U+201C)"),
        ("[db]\npath = \"a.db”", "2: this line has a curly quote (U+201D)"),
        ("```toml\n[db]\n```", "1: this is the fence of a Markdown code block"),
        ("[db]\n// path = 'a.db'", "2: a comment starts with #"),
        ("[config]\nx = 1\nx = '\u{a0}' # \u{a0}", "3: duplicate key"),
        ("[config]\nx = nan", "2: this number is out of range"),
        ("[config]\nx = 1\nx = 2", "3: duplicate key"),
        ("[db]\n[config] # mine\nx = 1\n[config]", "4: [config] is on line 2 already"),
        ("[sites]\ndir = 'a'", "1: \"sites\" is a list"),
        (
            &format!("{site}dir = 'b'\ndomains = ['A.test.']"),
            "6: sites.domains: the sites in \"a\"",
        ),
        (
            &format!("{site}dir = 'b'\ndomains = ['a*.test']"),
            "6: sites.domains: \"a*.test\" is not",
        ),
        (&format!("{site}dir = 'x/A'\ndomains = ['*']"), "4: sites.name: two sites go by \"a\""),
        (&format!("{site}dir = 'b'"), "4: sites.domains: missing"),
    ];
    for (text, expected) in cases {
        let message = Config::parse("rex-serve.toml", text.as_bytes()).unwrap_err().to_string();
        assert!(message.starts_with(&format!("rex-serve.toml:{expected}")), "{text}: {message}");
    }
}

#[test]
fn deep_nesting_is_an_error_rather_than_a_stack_overflow() {
    let arrays = format!("[config]\nx = {}{}", "[".repeat(50_000), "]".repeat(50_000));
    let keys = format!("[config]\n{}x = 1", "a.".repeat(50_000));
    for text in [arrays, keys] {
        assert!(Config::parse("rex-serve.toml", text.as_bytes()).is_err());
    }
}

#[test]
fn flags_beat_the_environment_which_beats_the_file() {
    let mut config = parse("[server]\nhost = 'file'\nport = 1\n[workers]\ncount = 1");
    let vars = [("PORT", "2"), ("REX_PORT", "3"), ("REX_WORKERS", "4"), ("REX_HOST", "")];
    let flags = Overrides { workers: Some(5), ..Overrides::default() };
    config.apply(&flags.or(environment(&vars).unwrap()));
    assert_eq!(config.server.host.as_deref(), Some("file"));
    assert_eq!((config.server.port, config.workers.count), (3, 5));

    let vars =
        [("PORT", "2"), ("REX_QUIET", "1"), ("REX_LOG_FORMAT", "json"), ("REX_DB", "memory")];
    config.apply(&environment(&vars).unwrap());
    assert_eq!((config.server.port, config.db.backend), (2, Backend::Memory));
    assert_eq!((config.log.requests, config.log.format), (false, LogFormat::Json));
}

#[test]
fn the_log_filter_comes_from_the_variable_or_the_file() {
    assert_eq!(parse("").log.level, "info");
    let mut config = parse("log.level = 'WARN, rex_supervisor::pool=debug'");
    assert_eq!(config.log.level, "WARN,rex_supervisor::pool=debug");
    config.apply(&environment(&[("REX_LOG", "hyper=trace,rex_store")]).unwrap());
    assert_eq!(config.log.level, "hyper=trace,rex_store");
}

#[test]
fn a_bad_variable_is_named() {
    for name in ["PORT", "REX_WORKERS", "REX_HOST", "REX_DB", "REX_ADMIN", "REX_QUIET", "REX_LOG"] {
        let message = environment(&[(name, "mysql://x")]).unwrap_err();
        assert!(message.starts_with(&format!("environment variable {name}: ")), "{message}");
    }
}

#[test]
fn a_database_file_given_as_a_flag_is_relative_to_the_working_directory() {
    let expected = std::env::current_dir().unwrap().join("x.db");
    assert_eq!("x.db".parse(), Ok(DbChoice::Sqlite(expected)));
}

#[test]
fn only_some_changes_need_a_restart() {
    let old = parse("[tls]\ncert = 'a'\nkey = 'b'");
    let live = parse("server.gas_limit = 1\nworkers.count = 9\n[tls]\ncert = 'c'\nkey = 'd'");
    assert!(old.needs_restart(&live).is_empty());
    let new = parse("server.port = 1\ndb.path = 'x'");
    assert_eq!(old.needs_restart(&new), ["server.port", "db.path", "tls"]);
}

#[test]
fn choices_and_sizes_get_their_types() {
    let config = parse(
        "server = {compress = 'all', buffer_limit_mb = 3, max_connections_per_ip = 4}\n\
         routes = {trailing_slash = 'keep', strict = true}\n\
         db = {sync = 'normal', replicas = 2}\nkv.memory_limit_mb = 5\njobs.lease_ms = 6",
    );
    assert_eq!(config.server.compress, Compress::All);
    assert_eq!((config.server.buffer_limit, config.server.max_connections_per_ip), (3 << 20, 4));
    assert_eq!((config.routes.trailing_slash, config.routes.strict), (TrailingSlash::Keep, true));
    assert_eq!((config.db.sync, config.db.replicas), (Durability::Normal, Some(2)));
    assert_eq!((config.kv.memory_limit, config.jobs.lease), (5 << 20, Duration::from_millis(6)));
}

#[test]
fn a_file_written_for_rex_serve_is_accepted() {
    let config = parse("[db]\nbackend = 'auto'\n[domain]\nschema = 'rex-serve.rexd'");
    assert_eq!(config.db, Config::default().db);
}

#[test]
fn a_public_glob_covers_what_it_matches_and_all_below() {
    let public = parse("routes.public = ['/_astro/', '**/_img', '_*.css']").routes.public;
    for path in ["_astro", "_astro/a/b.js", "docs/_img/a.png", "_a.css"] {
        assert!(public.contains(path), "{path}");
    }
    for path in ["", "_astronaut/a.js", "docs/_astro/a.js", "_own/a.css"] {
        assert!(!public.contains(path), "{path}");
    }
}

#[test]
fn a_schedule_has_five_or_six_fields_and_a_zone() {
    let config = parse(
        "schedule = [{job = 'a', cron = '30 3 * * *', zone = 'Asia/Tokyo'},\n\
         {job = 'a', cron = '15 * * * * *'}, {job = 'a', cron = '0 0 29 2 *'}]",
    );
    let first_tick = |schedule: &rex_config::Schedule| {
        let start = jiff::Timestamp::UNIX_EPOCH.to_zoned_datetime(schedule.zone.clone());
        schedule.cron.find_next_occurrence(&start, false).unwrap().timestamp().to_string()
    };
    let ticks: Vec<_> = config.schedules.iter().map(first_tick).collect();
    assert_eq!(ticks, ["1970-01-01T18:30:00Z", "1970-01-01T00:00:15Z", "1972-02-29T00:00:00Z"]);
}

#[test]
fn a_socket_path_starts_from_the_project_in_the_file_and_from_here_in_a_variable() {
    let mut config = parse("server.host = 'unix:run/HTTP.sock'");
    config.apply(&environment(&[("REX_ADMIN", "unix:admin.sock")]).unwrap());
    config.anchor(Path::new("/srv"));
    assert_eq!(config.server.host.unwrap(), "unix:/srv/run/HTTP.sock");
    let expected = std::env::current_dir().unwrap().join("admin.sock");
    assert_eq!(unix_path(&config.admin.listen.unwrap()), Some(expected.as_path()));
}

#[test]
fn the_sentinels_password_is_never_shown() {
    let mut config = parse("db.sentinel_password = 'hush1'");
    config.apply(&environment(&[("REX_SENTINEL_PASSWORD", "hush2")]).unwrap());
    assert!(!format!("{config:?}").contains("hush"));
    assert_eq!(config.db.sentinel_password.unwrap().expose(), "hush2");
}

#[test]
fn the_default_path_of_a_package_gives_way_to_every_other_setting() {
    let path = |file, db| {
        let mut config = parse(file);
        config.apply(&environment(&[("REX_DEFAULT_DB_PATH", "/var/a"), ("REX_DB", db)]).unwrap());
        config.db.path
    };
    assert_eq!(path("", ""), Path::new("/var/a"));
    assert_eq!(path("db.path = '/b'", ""), Path::new("/b"));
    assert_eq!(path("", "/c"), Path::new("/c"));
}

#[test]
fn domains_move_the_server_to_443_and_80_except_in_development() {
    let ports = |config: &Config| (config.server.port, config.redirect_port);
    let mut config = parse("tls.domains = ['A.test.', 'b.test', 'a.test']");
    assert_eq!(config.acme.as_ref().unwrap().domains, ["a.test", "b.test"]);
    assert_eq!(ports(&config), (443, Some(80)));
    config.turn_acme_off();
    assert_eq!(ports(&config), (3000, None));
    let chosen = parse("server.port = 8443\ntls = {domains = ['a.test'], redirect_port = 8080}");
    assert_eq!(ports(&chosen), (8443, Some(8080)));
}
