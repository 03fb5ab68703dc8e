//! The `[db]` table, `--db`, and the URLs of databases.

use rex_config::{
    Config, Db, DbChoice, Durability, Overrides, PostgresUrl, RedisMode, RedisTls, RedisUrl,
    check_databases_apart,
};
use std::path::Path;
use std::time::Duration;

fn parse(keys: &str) -> Result<Config, String> {
    Config::parse("f", format!("[db]\n{keys}").as_bytes()).map_err(|error| error.to_string())
}

fn db(keys: &str, flag: &str) -> Db {
    let mut config = parse(keys).unwrap();
    config.apply(&Overrides { db: Some(flag.parse().unwrap()), ..Overrides::default() });
    config.db
}

#[test]
fn a_commit_waits_for_the_disk_by_default() {
    assert_eq!(Config::default().db.sync, Durability::Full);
}

#[test]
fn a_url_without_its_backend_is_refused() {
    for backend in ["", "backend = 'auto'"] {
        let message = parse(&format!("url = 'redis://a'\n{backend}")).unwrap_err();
        assert!(
            message.starts_with("f:2: db.url: ") && message.contains("backend = "),
            "{message}"
        );
    }
    assert!(parse("url = 'redis://a'\nbackend = 'sqlite'").is_ok());
}

#[test]
fn what_is_not_meant_as_a_file_is_never_taken_for_one() {
    for text in [
        "redis",
        "Redis",
        "sqlite",
        "postgres",
        "MEMORY",
        ":memory:",
        "127.0.0.1:6379",
        "[::1]:6379",
        "cache:6379/2",
        "localhost",
        "10.0.0.5",
        "redis:/cache",
        "sqlite:data.db",
        "file:a.db?mode=ro",
        "me:hush@cache",
        "mysql://me:hush@db",
        "host=db password=hush",
        "$DATABASE_URL",
    ] {
        assert!(!text.parse::<DbChoice>().unwrap_err().contains("hush"), "{text}");
        assert!(parse(&format!("path = '{text}'")).unwrap_err().contains("./"), "{text}");
    }
    for text in ["./redis", "redis.db", "redis/data.db", "/var/a:1", "site", "at-12:30.db"] {
        assert!(matches!(text.parse(), Ok(DbChoice::Sqlite(_))), "{text}");
    }
}

#[test]
fn a_sentinel_url_has_several_addresses_a_service_and_the_primarys_login() {
    let url: RedisUrl =
        "rediss+sentinel://me:p%40s@s@a:1,[::1],b./my%20app/3#insecure\n".parse().unwrap();
    let addresses = Vec::from_iter(url.addresses().iter().map(ToString::to_string));
    assert_eq!(addresses, ["a:1", "::1:26379", "b.:26379"]);
    assert_eq!(
        (url.mode(), url.tls()),
        (&RedisMode::Sentinel("my app".into()), RedisTls::Insecure)
    );
    assert_eq!((url.user(), url.password().unwrap().expose()), (Some("me"), "p@s@s"));
    assert_eq!(url.database(), 3);
}

#[test]
fn a_password_never_shows() {
    for (url, shown) in [
        ("redis://:hush@[::1]:6379/2", "redis://[::1]:6379/2"),
        ("redis://db/2?pass=hush", "redis://db/2"),
        ("rediss+cluster://:hush@a:1,[::1]:2#insecure", "rediss+cluster://a:1,[::1]:2"),
    ] {
        let url: RedisUrl = url.parse().unwrap();
        assert_eq!([url.to_string(), format!("{url:?}")], [shown; 2]);
    }
    for (url, cause) in [
        ("rediss://me:hush/hush#@db/2", "percent-encode"),
        ("redis://db/2?pass=a@hush", "percent-encode"),
        ("redis://me:hush", "malformed"),
        ("redis://:hush@db/two", "must be a number"),
        ("redis+sentinel://:hush@a:1,/main", "a host is missing"),
        ("http://:hush@db", "expected a URL"),
    ] {
        let message = url.parse::<RedisUrl>().unwrap_err();
        assert!(message.contains(cause) && !message.contains("hush"), "{message}");
    }
}

#[test]
fn the_defaults_for_redis_follow_its_url() {
    let defaults = |db: Db| (db.outage_wait().as_secs(), db.replicas(), db.prefix);
    let in_file = "backend = 'redis'\nurl = 'redis+cluster://a'";
    assert_eq!(defaults(db(in_file, "rediss://a")), (0, 0, "rex:".into()));
    assert_eq!(defaults(db("", "redis+sentinel://a:1/main")), (10, 1, "rex:".into()));
    assert_eq!(defaults(db("", "redis+cluster://a:1")), (10, 1, "{rex}:".into()));

    let chosen = db("outage_wait_ms = 0\nreplicas = 0", "redis+cluster://a:1,b:2");
    assert_eq!(
        (chosen.outage_wait(), chosen.replicas(), chosen.validate()),
        (Duration::ZERO, 0, Ok(()))
    );
    for untagged in ["prefix = 'rex:'", "prefix = '{}{a}:'", "prefix = '{a:'"] {
        let message = db(untagged, "redis+cluster://a:1").validate().unwrap_err().to_string();
        assert!(message.contains("needs a non-empty {tag}"), "{message}");
    }
}

#[test]
fn files_for_tls_start_from_the_project_and_need_a_url_with_tls() {
    assert!(parse("tls_cert = 'a'").unwrap_err().contains("set db.tls_key"));
    assert!(db("tls_ca = 'a'", "redis://a").validate().is_err());
    let mut config = parse("tls_ca = 'ca.pem'").unwrap();
    config.anchor(Path::new("/srv"));
    assert_eq!(config.db.tls().authorities.unwrap(), Path::new("/srv/ca.pem"));
}

#[test]
fn a_postgres_url_is_read_as_libpq_reads_it() {
    let parse = |text: &str| text.parse::<PostgresUrl>();
    let url =
        parse("postgresql://me:h%40sh@a,[::1]:2/my%20db?sslmode=require&channel_binding=require")
            .unwrap();
    assert_eq!((url.user(), url.password().unwrap().expose()), (Some("me"), "h@sh"));
    assert_eq!(format!("{url:?}"), "postgres://a:5432,::1:2/my db");
    for text in ["postgres:///app?host=/run/pg", "postgres://%2Frun%2Fpg/app"] {
        assert_eq!(parse(text).unwrap().addresses()[0].host, "/run/pg");
    }
    assert!(!format!("{:?}", parse("postgres://a?password=hush").unwrap()).contains("hush"));
    for (text, cause) in [
        ("postgres://me:hush/@a", "percent-encode"),
        ("postgres://a?ssl=hush", "sslmode, "),
        ("postgres://a?sslmode=on", "verify-full"),
        ("postgres:///app", "a host is missing"),
    ] {
        let message = parse(text).unwrap_err();
        assert!(message.contains(cause) && !message.contains("hush"), "{message}");
    }
}

#[test]
fn postgres_needs_its_own_url_and_gives_each_site_a_schema() {
    assert!(parse("backend = 'redis'\nurl = 'postgres://a'").unwrap_err().contains("\"postgres\""));
    assert!(parse("backend = 'postgres'").unwrap().db.validate().is_err());
    let root =
        "backend = 'postgres'\nurl = 'postgres://a/b'\n[[sites]]\ndir = 'my-shop'\ndomains = ['*']";
    let root = parse(root).unwrap();
    let site = root.for_site(&root.sites[0], Config::default()).db;
    assert_eq!((&*root.db.schema, &*site.schema), ("rex", "rex_my_shop"));
    assert!(check_databases_apart([("a", &root.db), ("b", &site)]).is_ok());
    assert!(check_databases_apart([("a", &site), ("b", &site)]).is_err());
}
