//! What a store keeps in PostgreSQL, who is let in, and what happens when it stops or hangs up.

use crate::calls::*;
use crate::postgres_server::Postgres;
use crate::proxy::{Fault, Proxy};
use crate::redis_failover::Load;
use rcgen::{BasicConstraints, CertificateParams, IsCa, KeyPair};
use rex_config::ClientTls;
use rex_store::{Batch, Key, Location, Options, Safeguard, Store, Use, Write, Written};
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

pub(crate) fn at(url: &str, schema: &str) -> Location {
    Location::Postgres { url: url.parse().unwrap(), schema: schema.into() }
}

pub(crate) fn patient() -> Options {
    Options { outage_wait: PATIENCE, ..Options::default() }
}

/// A proxy, and a store that goes through it and has made its tables.
pub(crate) async fn through_proxy(server: &Postgres, options: Options) -> (Proxy, Store) {
    let proxy = Proxy::to_address(format!("{}:{}", server.host, server.port)).await;
    let location = at(&format!("postgres://site@127.0.0.1:{}/postgres", proxy.port), "rex");
    let store = Store::open(&location, options).await.unwrap();
    store.set("token", "once").await;
    (proxy, store)
}

#[tokio::test]
async fn reading_makes_nothing_and_each_schema_is_a_site() {
    let server = Postgres::start();
    let (reader, apart) =
        (open(&at(&server.url(), "a")).await, open(&at(&server.url(), "b")).await);
    assert!(reader.value("k").await.is_none() && exported(&reader).await.is_empty());
    assert_eq!(server.ask("select count(*) from pg_namespace where nspname = 'a'"), "0");

    let mut events = Events::of(&reader).await;
    apart.set("k", "apart").await;
    apart.publish("room", "not for them").await.unwrap();
    use_every_kind_of_connection(open(&at(&server.url(), "a")).await).await;
    events.expect("room", "hello").await;
    server.ask("insert into a.rex_keys (key, value) values ('outside', 'seen')");
    assert_eq!(reader.keys("").await, ["imported", "k", "n", "outside"]);
    assert_eq!(reader.value("k").await.as_deref(), Some("v"));
}

#[tokio::test]
async fn keys_that_are_too_long_for_an_index_keep_their_order() {
    let server = Postgres::start();
    let store = open(&at(&server.url(), "rex")).await;
    let mut random = fastrand::Rng::with_seed(1);
    let start: String = (0..9000).map(|_| random.alphanumeric()).collect();
    let mut keys = Vec::from_iter([1023, 1024, 1025].map(|length| start[..length].to_owned()));
    keys.extend(["a", "b", "c", "d"].map(|end| format!("{start}{end}")));
    for key in keys.iter().rev() {
        store.set(key, key).await;
    }
    assert!(store.keys("").await == keys);
    assert!(store.page(&start, Some(&keys[3]), Some(2)).await == keys[4..6]);
    store.delete(&keys[4]).await;
    assert!(
        store.value(&keys[4]).await.is_none() && store.value(&keys[5]).await.unwrap() == keys[5]
    );
}

#[tokio::test]
async fn events_may_be_larger_than_a_notification_and_may_repeat_in_a_commit() {
    let server = Postgres::start();
    let store = open(&at(&server.url(), "rex")).await;
    let mut events = Events::of(&store).await;
    let (large, mut batch) = ("é".repeat(200_000), Batch::default());
    let sent = ["same", "same", &large, "same"];
    for data in sent {
        batch.publish("room", data);
    }
    server.ask("notify rex, 'from another program'");
    store.apply(batch).await.unwrap();
    for data in sent {
        events.expect("room", data).await;
    }
}

#[tokio::test]
async fn a_server_deletes_expired_keys_and_a_test_drops_its_schema() {
    let server = Postgres::start();
    let open = async |used_by| {
        Store::open(&at(&server.url(), "rex"), Options { used_by, ..patient() }).await
    };
    let store = open(Use::Server).await.unwrap();
    store.set("kept", "v").await;
    store.set_for("brief", "v", 50).await;
    until("the sweep", async || server.ask("select count(*) from rex.rex_keys") == "1").await;
    drop(store);
    open(Use::Test).await.unwrap().close().await;
    assert_eq!(server.ask("select count(*) from pg_namespace where nspname = 'rex'"), "0");
}

#[tokio::test]
async fn a_newer_format_is_refused_by_name() {
    let server = Postgres::start();
    let store = open(&at(&server.url(), "rex")).await;
    store.set("k", "v").await;
    server.ask("update rex.rex_site set format = 2");
    refusal(try_open(&at(&server.url(), "rex")).await, "format version 2");
    assert!(outage(store.try_set("k", "w", None).await).contains("format version 2"));
}

#[tokio::test]
async fn a_role_that_owns_only_its_schema_is_enough_and_mistakes_are_named() {
    let mut server = Postgres::start();
    server.ask("create role app login password 'hush/é'; create schema rex authorization app");
    let rules =
        server.write("data/pg_hba.conf", "local all all trust\nhost all all all scram-sha-256");
    server.restart();
    let url = |login: &str| server.url().replace("site@", login);
    let serve = async |url: String, schema| {
        Store::open(&at(&url, schema), Options { used_by: Use::Server, ..Options::default() }).await
    };
    let right = url("app:hush%2F%C3%A9@");
    for (url, schema, cause) in [
        (url("app:hush@"), "rex", "password authentication failed"),
        (url("app@"), "rex", "USER:PASSWORD@"),
        (format!("{right}x"), "rex", "does not exist"),
        (format!("{right}?sslmode=require"), "rex", "does not support TLS"),
        (right.clone(), "other", "permission denied"),
    ] {
        assert!(!refusal(serve(url, schema).await, cause).contains("hush"));
    }
    use_every_kind_of_connection(serve(right, "rex").await.unwrap()).await;

    let sockets = rules.ancestors().nth(2).unwrap().display();
    let by_socket = format!("postgres://app@/postgres?host={sockets}&port={}", server.port);
    assert_eq!(open(&at(&by_socket, "rex")).await.value("k").await.as_deref(), Some("v"));
}

#[tokio::test]
async fn tls_checks_as_much_as_its_mode_asks() {
    let mut server = Postgres::start();
    let certify = |file: &str, name: &str| {
        let mut params = CertificateParams::new([name.to_owned()]).unwrap();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        let pair = KeyPair::generate().unwrap();
        let cert =
            server.write(&format!("data/{file}.crt"), &params.self_signed(&pair).unwrap().pem());
        (cert, server.write(&format!("data/{file}.key"), &pair.serialize_pem()))
    };
    let ((own, _), client) = (certify("server", &server.host), certify("client", "site"));
    server.write("data/postgresql.auto.conf", "ssl = on\nssl_ca_file = 'client.crt'");
    server.write("data/pg_hba.conf", "hostssl all all all trust clientcert=verify-ca");
    server.restart();
    let proxy = Proxy::to_address(format!("{}:{}", server.host, server.port)).await;
    let (url, other_name) =
        (server.url(), format!("postgres://site@127.0.0.1:{}/postgres", proxy.port));
    refusal(try_open(&at(&url, "rex")).await, "valid client certificate");
    for (url, authority, refused) in [
        (url.clone(), None, None),
        (format!("{url}?sslmode=require"), None, None),
        (format!("{url}?sslmode=disable"), None, Some("no encryption")),
        (format!("{url}?sslmode=verify-full"), None, Some("tls_ca")),
        (format!("{url}?sslmode=verify-full&sslrootcert={}", own.display()), None, None),
        (format!("{url}?sslmode=require"), Some(&client.0), Some("invalid peer certificate")),
        (format!("{other_name}?sslmode=verify-ca"), Some(&own), None),
        (other_name.clone(), Some(&own), Some("not valid for name")),
    ] {
        let tls = ClientTls { authorities: authority.cloned(), identity: Some(client.clone()) };
        let opened = Store::open(&at(&url, "rex"), Options { tls, ..Options::default() }).await;
        match refused {
            Some(cause) => drop(refusal(opened, cause)),
            None => opened.unwrap().set("k", "v").await,
        }
    }
}

#[tokio::test]
async fn a_trusted_certificate_that_has_expired_is_refused() {
    let mut server = Postgres::start();
    let mut params = CertificateParams::new([server.host.clone()]).unwrap();
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    params.not_after = rcgen::date_time_ymd(2001, 1, 1);
    let pair = KeyPair::generate().unwrap();
    let own = server.write("data/server.crt", &params.self_signed(&pair).unwrap().pem());
    server.write("data/server.key", &pair.serialize_pem());
    server.write("data/postgresql.auto.conf", "ssl = on");
    server.restart();
    let url = format!("{}?sslmode=verify-full&sslrootcert={}", server.url(), own.display());
    refusal(try_open(&at(&url, "rex")).await, "expired");
}

#[tokio::test]
async fn pgbouncer_works_in_session_mode_and_is_refused_in_transaction_mode() {
    /// Ends it even if the test fails.
    struct Pooler(std::process::Child);

    impl Drop for Pooler {
        fn drop(&mut self) {
            let _ = self.0.kill().and_then(|()| self.0.wait());
        }
    }

    let server = Postgres::start();
    let (host, port) = (&server.host, server.port);
    let own_port = std::net::TcpListener::bind((&**host, 0)).unwrap().local_addr().unwrap().port();
    server.write("users", r#""site" """#);
    let databases = ["session", "transaction"]
        .map(|mode| format!("{mode} = host={host} port={port} dbname=postgres pool_mode={mode}\n"));
    let settings = format!(
        "listen_addr = {host}\nlisten_port = {own_port}\nunix_socket_dir =\nauth_type = trust\nauth_file = users\n"
    );
    server.write(
        "pooler.ini",
        &format!("[databases]\n{}[pgbouncer]\n{settings}", databases.concat()),
    );
    let started = server.command("pgbouncer").args(["-q", "pooler.ini"]).spawn();
    let _pooler = Pooler(started.expect("this test needs pgbouncer"));
    until("the pooler", async || std::net::TcpStream::connect((&**host, own_port)).is_ok()).await;

    let pooled = |mode: &str| at(&format!("postgres://site@{host}:{own_port}/{mode}"), "rex");
    use_every_kind_of_connection(open(&pooled("session")).await).await;
    refusal(try_open(&pooled("transaction")).await, "pool_mode = session");
}

#[tokio::test]
async fn a_store_opens_while_the_server_is_down_and_heals() {
    let mut server = Postgres::start();
    server.stop();
    let store = open(&at(&server.url(), "rex")).await;
    assert!(store.warnings().await.concat().contains("503 for now"));
    assert!(outage(store.try_get("k").await).contains(&server.port.to_string()));
    outage(store.incr("n", 1).await);
    server.restart();
    until("service to resume", async || store.try_get("k").await.is_ok()).await;
    assert_eq!(store.incr("n", 1).await, Ok(1));
}

#[tokio::test(flavor = "multi_thread")]
async fn broken_connections_and_crashes_fail_no_call_and_repeat_no_write() {
    let mut server = Postgres::start();
    let store = Store::open(&at(&server.url(), "rex"), patient()).await.unwrap();
    let (mut events, gaps) = (Events::of(&store).await, count_gaps(&store));
    let load = Load::start(&store).await;
    for round in 0..12 {
        if round % 4 == 3 {
            server.restart()
        } else {
            server.hang_up()
        }
        load.advance(12).await;
    }
    load.finish().await;
    assert!(gaps.load(SeqCst) > 0);
    store.listen(std::sync::Arc::new(|_, _, _| ())).await.unwrap();
    store.publish("room", "back").await.unwrap();
    events.expect("room", "back").await;
}

#[tokio::test]
async fn a_commit_whose_answer_is_lost_is_found_out() {
    let server = Postgres::start();
    let (proxy, store) = through_proxy(&server, patient()).await;
    let take = Write::Take { key: Key::user("token") };
    for (fault, write, expected) in [
        (Fault::LoseAnswerToCommit, incr("n"), Written::Sum(1)),
        (Fault::LoseAnswerToCommit, take, Written::Taken(Some(bytes("once")))),
        (Fault::LoseCommit, incr("n"), Written::Sum(2)),
    ] {
        proxy.inject(fault);
        assert_eq!(store.try_write(write).await, Ok(expected));
        assert!(proxy.fault_has_hit());
    }
    assert_eq!(store.value("n").await.as_deref(), Some("2"));
}

#[tokio::test]
async fn without_marks_a_commit_whose_answer_is_lost_is_repeated() {
    let server = Postgres::start();
    let options = Options { disabled: Some(Safeguard::WriteIds), ..patient() };
    let (proxy, store) = through_proxy(&server, options).await;
    proxy.inject(Fault::LoseAnswerToCommit);
    assert_eq!(store.incr("n", 1).await, Ok(2));
}

#[tokio::test]
async fn a_frozen_server_is_an_outage_and_a_write_that_is_given_up_is_never_made() {
    let server = Postgres::start();
    let (proxy, store) = through_proxy(&server, Options::default()).await;
    proxy.inject(Fault::Freeze);
    let abandoned = store.write(set("abandoned", "v"), 0);
    assert!(tokio::time::timeout(Duration::from_millis(50), abandoned).await.is_err());
    assert!(outage(store.try_get("token").await).contains("no answer"));
    proxy.inject(Fault::None);
    until("service to resume", async || store.try_set("awaited", "v", None).await.is_ok()).await;
    assert_eq!(store.keys("").await, ["awaited", "token"]);
}
