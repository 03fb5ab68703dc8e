//! What a store keeps in Redis, who shares it, and who is let in.

use crate::calls::*;
use crate::redis_server::*;
use rcgen::{BasicConstraints, CertificateParams, IsCa, KeyPair};
use rex_config::ClientTls;
use rex_store::{Key, Options, Store, Write, Written};
use std::time::Duration;

#[tokio::test]
async fn values_are_plain_strings_that_other_programs_can_use() {
    let redis = RedisServer::new().await;
    let store = open(&redis.location()).await;
    store.set("ours", "v").await;
    assert_eq!(redis.run::<String>("GET rex:ours").await, "v");

    redis.send::<()>(redis::cmd("SET").arg("rex:raw").arg(b"hi\xFF")).await;
    assert_eq!(store.value("raw").await.as_deref(), Some("hi\u{FFFD}"));
    assert!(!store.cas("raw", Some("hi\u{FFFD}"), "clean").await, "bytes compare exactly");
    let old = Some(b"hi\xFF"[..].into());
    let swap = Write::Cas { key: Key::user("raw"), old, new: bytes("clean"), ttl: None };
    assert_eq!(store.try_write(swap).await, Ok(Written::Swapped(true)));

    redis.run::<()>("DEL rex:ours").await;
    redis.run::<()>("LPUSH rex:ours item").await;
    refusal(store.try_get("ours").await, "\"ours\" is not a string");
    refusal(store.incr("ours", 1).await, "\"ours\" is not a string");
    assert_eq!(store.keys("").await, ["raw"]);
}

#[tokio::test]
async fn reindex_lists_the_strings_set_from_outside() {
    let redis = RedisServer::new().await;
    let store = open(&at(url(redis.port, DATABASE), "[é]*")).await;
    store.set("ours", "v").await;
    let mut fill = redis::cmd("MSET");
    for n in 0..2500 {
        fill.arg(format!("[é]*theirs{n}")).arg(n);
    }
    redis.send::<()>(fill.arg("élsewhere").arg("v")).await;
    redis.run::<()>("LPUSH [é]*queue item").await;
    assert_eq!(store.keys("").await, ["ours"]);
    assert_eq!(store.reindex().await, Ok(2500));
    assert_eq!(store.reindex().await, Ok(0));
    assert_eq!(store.keys("").await.len(), 2501);
}

#[tokio::test]
async fn no_key_of_any_prefix_reaches_the_bookkeeping() {
    let redis = RedisServer::new().await;
    let site = open(&redis.location()).await;
    site.set_for("k", "v", HOUR).await;
    let job = Write::Set { key: Key::system("job"), value: bytes("v"), ttl: None };
    site.try_write(job).await.unwrap();
    let mut names: Vec<String> = redis.run("KEYS *.__rex__").await;
    names.sort();
    let kinds: Vec<_> = names.iter().filter_map(|name| name.split('.').next()).collect();
    let expected = ["expiry", "format", "index", "system-index", "system:job", "writer"];
    assert_eq!(kinds, expected.map(|kind| format!("rex:{kind}")));

    for prefix in ["", "rex:", "rex:index._"] {
        let store = open(&at(url(redis.port, DATABASE), prefix)).await;
        for key in names.iter().filter_map(|name| name.strip_prefix(prefix)) {
            assert_eq!(store.value(key).await, None);
            store.set(key, "mine").await;
            assert_eq!(store.value(key).await.as_deref(), Some("mine"));
            assert_eq!(store.rows(key, None, None).await.unwrap(), [(key.into(), "mine".into())]);
            store.delete(key).await;
        }
    }
    assert_eq!(site.keys("").await, ["k"]);
}

#[tokio::test]
async fn writes_drop_expired_keys_from_the_index() {
    let redis = RedisServer::new().await;
    let store = open(&redis.location()).await;
    store.set_for("brief", "v", 20).await;
    until("the purge", async || {
        store.set("kept", "v").await;
        redis.run::<Vec<String>>("ZRANGEBYLEX rex:index.__rex__ - (z").await == ["kept"]
    })
    .await;
    assert_eq!(redis.run::<u64>("ZCARD rex:expiry.__rex__").await, 0);
}

#[tokio::test]
async fn stores_are_one_site_only_with_the_same_prefix_and_database() {
    let redis = RedisServer::new().await;
    let (one, two) = (open(&redis.location()).await, open(&redis.location()).await);
    let listeners = [Events::of(&one).await, Events::of(&two).await];
    for apart in [at(url(redis.port, DATABASE), "other:"), at(url(redis.port, 3), "rex:")] {
        let apart = open(&apart).await;
        assert_eq!(apart.incr("n", 100).await, Ok(100));
        apart.publish("room", "not for them").await.unwrap();
    }
    assert_eq!((one.incr("n", 1).await, two.incr("n", 1).await), (Ok(1), Ok(2)));
    one.publish("room", "from one").await.unwrap();
    two.publish("room", "from two").await.unwrap();
    for mut events in listeners {
        events.expect("room", "from one").await;
        events.expect("room", "from two").await;
    }
}

#[tokio::test]
async fn a_newer_format_is_refused_by_name() {
    let redis = RedisServer::new().await;
    let store = open(&redis.location()).await;
    store.set("k", "v").await;
    assert_eq!(redis.run::<String>("GETSET rex:format.__rex__ 2").await, "1");
    refusal(try_open(&redis.location()).await, "format version 2");
    assert!(outage(store.try_set("k", "w", None).await).contains("format version 2"));
}

#[tokio::test]
async fn a_bad_password_or_database_is_refused_without_showing_it() {
    let redis = RedisServer::new().await;
    let too_old = RedisServer::with_options(&["--rename-command", "HELLO", ""]).await;
    too_old.send::<()>(redis::cmd("CONFIG").arg(&["SET", "requirepass", ""])).await;
    let address = format!("127.0.0.1:{}", redis.port);
    for (url, cause) in [
        (format!("redis://:hush-wrong@{address}"), "password is wrong"),
        (format!("redis://{address}"), "password is needed"),
        (url(redis.port, 99), "no database with this number"),
        (url(too_old.port, 0), "Redis 6 or later"),
    ] {
        let message = refusal(try_open(&at(url, "rex:")).await, cause);
        assert!(!message.contains("hush"), "{message}");
    }
}

#[tokio::test]
async fn a_user_limited_to_the_prefix_can_do_everything() {
    let redis = RedisServer::new().await;
    let rules = acl_in_manual("One server");
    redis.run::<()>(&format!("ACL SETUSER app on >p@ss/é {rules}")).await;
    let url = format!("redis://app:p%40ss%2F%C3%A9@127.0.0.1:{}", redis.port);
    use_every_kind_of_connection(open(&at(url, "rex:")).await).await;
}

#[tokio::test]
async fn tls_trusts_only_known_authorities_unless_told_otherwise() {
    if let Ok(url) = std::env::var("TRUSTED_URL") {
        return use_every_kind_of_connection(open(&at(url, "rex:")).await).await;
    }
    let folder = tempfile::tempdir().unwrap();
    let (redis, url) = secure_redis(folder.path(), IsCa::NoCa).await;
    refusal(try_open(&at(&url, "rex:")).await, "tls_ca");
    let insecure = open(&at(format!("{url}#insecure"), "other:")).await;
    assert!(insecure.warnings().await.concat().contains("#insecure"));
    use_every_kind_of_connection(insecure).await;
    let cert = folder.path().join("cert.pem");
    let trusting = this_test_with("TRUSTED_URL", url).env("SSL_CERT_FILE", &cert).output().unwrap();
    assert!(trusting.status.success(), "{trusting:?}");
    assert_eq!(redis.run::<String>("GET rex:k").await, "v");
}

#[tokio::test]
async fn a_server_that_asks_for_a_certificate_gets_one_or_start_up_says_so() {
    let folder = tempfile::tempdir().unwrap();
    let (redis, url) = secure_redis(folder.path(), IsCa::NoCa).await;
    let [cert, key] = ["cert.pem", "key.pem"].map(|name| folder.path().join(name));
    redis.run::<()>(&format!("CONFIG SET tls-ca-cert-file {}", cert.display())).await;
    redis.run::<()>("CONFIG SET tls-auth-clients yes").await;
    let try_open = async |identity| {
        let tls = ClientTls { authorities: Some(cert.clone()), identity };
        Store::open(&at(&url, "rex:"), Options { tls, ..Options::default() }).await
    };
    // If Redis hangs up before its alert is read, that looks like an outage.
    match try_open(None).await {
        Ok(store) => assert!(store.warnings().await.concat().contains("tls_cert and tls_key")),
        refused => drop(refusal(refused, "tls_cert and tls_key")),
    }
    refusal(try_open(Some((key.clone(), cert.clone()))).await, "has no certificate in PEM form");
    refusal(try_open(Some((cert.clone(), folder.path().join("no")))).await, "[db] tls_key: ");

    let as_windows_saves = std::fs::read_to_string(&key).unwrap().replace('\n', "\r\n");
    std::fs::write(&key, format!("\u{FEFF}{as_windows_saves}")).unwrap();
    use_every_kind_of_connection(try_open(Some((cert.clone(), key))).await.unwrap()).await;
}

#[tokio::test]
async fn a_plain_url_for_a_server_that_speaks_tls_gets_the_fix() {
    let folder = tempfile::tempdir().unwrap();
    let (_redis, url) = secure_redis(folder.path(), IsCa::NoCa).await;
    let warnings = open(&at(url.replace("rediss:", "redis:"), "rex:")).await.warnings().await;
    assert!(warnings.concat().contains("write rediss://"), "{warnings:?}");
}

#[tokio::test]
async fn an_export_has_the_keys_that_were_set_from_outside() {
    let redis = RedisServer::new().await;
    let store = open(&redis.location()).await;
    store.set("ours", "v").await;
    redis.run::<()>("SET rex:theirs v").await;
    assert!(exported(&store).await.contains("theirs"));
}

#[tokio::test]
async fn expired_keys_leave_the_index_with_no_call_made() {
    let redis = RedisServer::new().await;
    let store = open(&redis.location()).await;
    let expire_many = async || {
        let mut batch = rex_store::Batch::default();
        for n in 0..2500 {
            batch.set(Key::user(n.to_string()), bytes("v"), Some(Duration::from_millis(500)));
        }
        batch.set(Key::user("7"), bytes("kept after all"), None);
        store.apply(batch).await.unwrap();
    };
    let index = async || redis.run::<Vec<String>>("ZRANGEBYLEX rex:index.__rex__ - (z").await;
    expire_many().await;
    until("the keys to expire", async || store.value("2499").await.is_none()).await;
    let _server = Store::open(
        &redis.location(),
        Options { used_by: rex_store::Use::Server, ..Options::default() },
    )
    .await;
    until("the first sweep", async || index().await == ["7"]).await;
    expire_many().await;
    until("a later sweep", async || index().await == ["7"]).await;
}

#[tokio::test]
async fn a_certificate_marked_as_an_authority_is_refused_with_the_fix() {
    let folder = tempfile::tempdir().unwrap();
    let (_redis, url) =
        secure_redis(folder.path(), IsCa::Ca(BasicConstraints::Unconstrained)).await;
    refusal(try_open(&at(&url, "rex:")).await, "basicConstraints=critical,CA:FALSE");
}

#[tokio::test]
async fn a_sentinels_bad_certificate_is_not_blamed_on_a_password() {
    let folder = tempfile::tempdir().unwrap();
    let (_redis, url) = secure_redis(folder.path(), IsCa::NoCa).await;
    let (server, _database) = url.rsplit_once('/').unwrap();
    let url = format!("{}/main", server.replace("rediss:", "rediss+sentinel:"));
    let message = try_open(&at(&url, "rex:")).await.err().unwrap().to_string();
    assert!(message.contains("tls_ca") && !message.contains("password"), "{message}");
}

/// A server and its URL. Its self-signed certificate is `cert.pem` in `folder`.
async fn secure_redis(folder: &std::path::Path, is_ca: IsCa) -> (RedisServer, String) {
    let [cert, key] = ["cert.pem", "key.pem"].map(|name| folder.join(name));
    let mut params = CertificateParams::new(["127.0.0.1".into()]).unwrap();
    params.is_ca = is_ca;
    let pair = KeyPair::generate().unwrap();
    std::fs::write(&cert, params.self_signed(&pair).unwrap().pem()).unwrap();
    std::fs::write(&key, pair.serialize_pem()).unwrap();
    let port = free_port();
    let options = [
        ["--tls-port", &port.to_string()],
        ["--tls-cert-file", cert.to_str().unwrap()],
        ["--tls-key-file", key.to_str().unwrap()],
        ["--tls-auth-clients", "no"],
    ];
    let redis = RedisServer::with_options(options.as_flattened()).await;
    (redis, url(port, DATABASE).replace("redis:", "rediss:"))
}
