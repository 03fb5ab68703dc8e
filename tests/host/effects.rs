//! The clock, random values and password hashes.

use crate::harness::*;
use std::collections::HashSet;
use std::time::{SystemTime, UNIX_EPOCH};

#[test]
fn clock_is_real_and_advances_only_across_calls_that_wait() {
    let script = "a = time.now() for i in 1..50000 do end log.info('x') b = time.now() time.sleep(50) [a b time.now()]";
    let server = Server::of(&[("routes/index.rex", script)]);
    let now = || SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_millis();
    let (before, response, after) = (now(), server.get("/"), now());
    let [start, computed, slept]: [u128; 3] = serde_json::from_slice(&response.body).unwrap();
    assert!(
        before <= start && start == computed && start + 50 <= slept && slept <= after,
        "{}",
        response.text()
    );
}

#[test]
fn random_values_differ_within_and_between_requests() {
    let server = Server::of(&[(
        "routes/index.rex",
        "[time.uuid() time.uuid() crypto.random(16) crypto.random(16)]",
    )]);
    let mut seen = HashSet::new();
    for _ in 0..20 {
        let values: [String; 4] = serde_json::from_slice(&server.get("/").body).unwrap();
        assert_eq!(uuid::Uuid::parse_str(&values[0]).unwrap().get_version_num(), 7);
        assert!(values[2].len() == 32 && values[2].bytes().all(|byte| byte.is_ascii_hexdigit()));
        seen.extend(values);
    }
    assert_eq!(seen.len(), 80);
}

fn serve_passwords() -> Server {
    let verify = "crypto.password-verify(headers.password, body) or 'no'";
    Project::patient(
        "",
        &[("routes/hash.rex", "crypto.password-hash(body)"), ("routes/verify.rex", verify)],
    )
    .serve()
}

#[test]
fn password_hash_is_salted_argon2_and_verifies_only_its_password() {
    let server = serve_passwords();
    let hash = server.post("/hash", "open sesame").ok();
    assert!(hash.starts_with("$argon2id$"), "{hash}");
    assert_ne!(server.post("/hash", "open sesame").ok(), hash);
    let verify = |password, hash: &str| {
        server.request("POST", "/verify").header("password", password).body(hash).send()
    };
    assert_eq!(verify("open sesame", &hash).ok(), "true");
    assert_eq!(verify("open barley", &hash).ok(), "no");
    assert_eq!(verify("open sesame", "not a hash").ok(), "no");

    let costly = hash.replacen("m=", "m=99", 1);
    assert_contains(
        &server.log_line(&verify("open sesame", &costly).failure(500, "script_error")),
        "limit",
    );
}

#[test]
fn password_may_be_bytes_that_are_not_text() {
    let script = "hash = crypto.password-hash(bytes.from-hex('ff00'))
        [crypto.password-verify(bytes.from-hex(it), hash) or false for it in ['ff00', 'fe00']]";
    let server = Project::patient("", &[("routes/a.rex", script)]).serve();
    assert_eq!(server.get("/a").ok(), "[true,false]");
}

#[test]
fn many_password_hashes_at_once_take_bounded_memory() {
    let server = serve_passwords();
    let logins: Vec<_> =
        (0..24).map(|_| server.request("POST", "/hash").body("secret").begin()).collect();
    logins.into_iter().for_each(|mut login| drop(login.response().unwrap().expect(200)));
    assert!(server.pid().peak_memory_mb() < 150, "{} MB", server.pid().peak_memory_mb());
}

#[test]
fn a_cors_header_survives_a_crash_in_the_very_next_instruction() {
    let script = "res.headers.access-control-allow-origin = '*' fault.crash()";
    let answer = Project::patient("", &[("routes/index.rex", script)]).serve().get("/").expect(502);
    assert_eq!(answer.header("access-control-allow-origin"), Some("*"));
}
