//! Reading `rex-serve.toml`, and the settings that override it.

use rex_config::{Backend, Config, DbChoice, LogFormat, Overrides, PrivateTarget};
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
        ("[db]\ngas_limt = 1", "2: unknown key \"gas_limt\"; did you mean \"gas_limit\", under"),
        ("[server]\nport = '80'", "2: server.port: expected an integer from 0 to 65535, not a s"),
        ("[server]\nport = 65536", "2: server.port: expected an integer from 0 to 65535, not 6"),
        ("[workers]\ncount = 0", "2: workers.count: expected an integer from 1 to 1024, not 0"),
        ("workers = 8", "1: \"workers\" must be a table"),
        ("[tls]\ncert = 'c'", "2: tls.cert: a certificate needs its key"),
        ("[admin]\nlisten = '9090'", "2: admin.listen: expected HOST:PORT"),
        ("[server]\ntrusted_proxies = [\n'10/8']", "3: server.trusted_proxies: expected an addr"),
        ("[fetch]\nallow_private = ['http://a']", "2: fetch.allow_private: expected a host"),
        ("[secrets]\nenv_prefix = ''", "2: secrets.env_prefix: an empty prefix"),
        ("[config]\nx = nan", "2: this number is out of range"),
        ("[config]\nx = 1\nx = 2", "3: duplicate key"),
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
fn a_bad_variable_is_named() {
    for name in ["PORT", "REX_WORKERS", "REX_HOST", "REX_DB", "REX_ADMIN", "REX_QUIET"] {
        let message = environment(&[(name, "postgres://x")]).unwrap_err();
        assert!(message.starts_with(&format!("environment variable {name}: ")), "{message}");
    }
}

#[test]
fn a_database_file_given_as_a_flag_is_relative_to_the_working_directory() {
    let expected = std::env::current_dir().unwrap().join("x.db");
    assert_eq!("x.db".parse(), Ok(DbChoice::Sqlite(expected)));
}

#[test]
fn passwords_are_never_shown() {
    let config = parse("[db]\nurl = 'rediss://me:hu@sh@cache:1/2'");
    assert_eq!(config.db.url.expose(), "rediss://me:hu@sh@cache:1/2");
    assert!(format!("{config:?}").contains("url: rediss://***@cache:1/2,"));
    assert!(!"mysql://me:hush@db".parse::<DbChoice>().unwrap_err().contains("hush"));
}

#[test]
fn only_some_changes_need_a_restart() {
    let old = parse("[tls]\ncert = 'a'\nkey = 'b'");
    let live = parse("server.gas_limit = 1\nworkers.count = 9\n[tls]\ncert = 'c'\nkey = 'd'");
    assert!(old.needs_restart(&live).is_empty());
    let new = parse("server.port = 1\ndb.path = 'x'");
    assert_eq!(old.needs_restart(&new), ["server.port", "db.path", "tls"]);
}
