//! `[[limits]]`: which entry a path gets, and what is refused.

use rex_config::{Config, RequestLimits};
use std::time::Duration;

fn parse(text: &str) -> Result<Config, String> {
    Config::parse("rex-serve.toml", text.as_bytes()).map_err(|error| error.to_string())
}

/// Entries whose `gas_limit` is their number, from 1.
fn entries(paths: &[&str]) -> String {
    let entry = |(n, path)| format!("[[limits]]\npath = '{path}'\ngas_limit = {n}\n");
    (1..).zip(paths).map(entry).collect()
}

fn gas(config: &Config, path: &str) -> u64 {
    config.limits_for(|| Some(path.into())).gas_limit
}

#[test]
fn the_first_entry_that_matches_counts() {
    let paths = ["/files/big", "/files/**", "/*/export.{csv,json}", "/a%20b/", "/"];
    let config = parse(&format!("server.gas_limit = 0\n{}", entries(&paths))).unwrap();
    for (path, entry) in [
        ("/files/big", 1),
        ("/files/big/more", 2),
        ("/files/export.csv", 2),
        ("/files", 2),
        ("/files/a\nb", 2),
        ("/filesystem", 0),
        ("/Files/a", 0),
        ("/files%2Fa", 0),
        ("/x/export.json", 3),
        ("/x/y/export.json", 0),
        ("/a b", 4),
        ("/", 5),
    ] {
        assert_eq!(gas(&config, path), entry, "{path}");
    }
    let all = parse(&entries(&["/**"])).unwrap();
    assert_eq!(["/", "/a", "/a/b"].map(|path| gas(&all, path)), [1; 3]);
}

#[test]
fn a_key_that_is_left_out_is_the_servers_and_not_a_later_entrys() {
    let text = "[server]\ngas_limit = 7\nmemory_limit_mb = 8\n\
        [[limits]]\npath = '/a'\nmax_body_bytes = 2_000_000_000\ntimeout_ms = 5\n\
        [[limits]]\npath = '/*'\ngas_limit = 0\nmemory_limit_mb = 9";
    let config = parse(text).unwrap();
    let timeout = Duration::from_millis(5);
    let own = RequestLimits {
        max_body_bytes: 2_000_000_000,
        gas_limit: 7,
        timeout,
        memory_limit: 8 << 20,
    };
    assert_eq!(config.limits_for(|| Some("/a".into())), own);
    assert_eq!(config.limits_for(|| None).gas_limit, 7);
    assert_eq!(config.largest_memory_limit(), 9 << 20);
    assert!(config.needs_restart(&parse("").unwrap()).is_empty());
    parse("").unwrap().limits_for(|| panic!("there are no entries to match"));
}

#[test]
fn a_sites_own_entries_come_before_the_servers() {
    let root = entries(&["/a", "/b", "/c"]) + "[[sites]]\ndomains = ['*']\ndir = 'shop'";
    let root = parse(&root).unwrap();
    let site = root.for_site(&root.sites[0], parse(&entries(&["/c"])).unwrap());
    assert_eq!(["/b", "/c"].map(|path| gas(&site, path)), [2, 1]);
}

#[test]
fn a_mistake_is_named_with_its_line() {
    for (text, line, cause) in [
        (entries(&["files/**"]), 2, "starts with a slash"),
        (entries(&["/files/[name]"]), 2, "write * for"),
        (entries(&["/{a"]), 2, "is not a glob"),
        (entries(&["/**", "/files/*"]), 5, "never counts"),
        (entries(&["/a/*", "/a/b"]), 5, "never counts"),
        ("[[limits]]\ngas_limit = 1".into(), 1, "path"),
        ("[[limits]]\npath = '/a'\ntimeout = 1".into(), 3, "timeout_ms"),
        ("[[limits]]\npath = '/a'\ntimeout_ms = 0".into(), 3, "an integer from 1"),
        ("[limits]\npath = '/a'".into(), 1, "[[limits]]"),
    ] {
        let error = parse(&text).unwrap_err();
        assert!(
            error.starts_with(&format!("rex-serve.toml:{line}:")) && error.contains(cause),
            "{error}"
        );
    }
}
