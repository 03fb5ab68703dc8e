//! Tokens that are signed with public-key algorithms.

use super::*;

pub(crate) const SIGNED_TOKENS: &str = include_str!("tokens.rex");

fn with_tokens(source: &str) -> Trial {
    chain(&[SIGNED_TOKENS, &format!("app = {{aud: 'app'}}; {source}")])
}

#[test]
fn each_algorithm_verifies_with_its_key_alone_or_in_a_set() {
    let all = r#"["ada","ada","ada"]"#;
    with_tokens("[jwt.verify(tokens.(i), keys.(i), app).sub for i in 0..2]").gives(all);
    let set = "{keys: [1, {kty: 'oct', k: 'AA', kid: 'r'}, ...keys]}";
    with_tokens(&format!("[jwt.verify(token, {set}, app).sub for token in tokens]")).gives(all);
    with_tokens("jwt.verify(without-kid, {keys: keys}, app).sub").gives("ada");
    with_tokens("jwt.verify(tokens.0, {...keys.0, kid: none}, app).sub").gives("ada");
}

#[test]
fn a_token_that_its_key_does_not_vouch_for_gives_none() {
    for call in [
        "jwt.verify(tokens.0, keys.1, app)",
        "jwt.verify(tokens.0, {...keys.0, kid: 'other'}, app)",
        "jwt.verify(tokens.0, {...keys.0, use: 'enc'}, app)",
        "jwt.verify(tokens.0, {...keys.0, alg: 'RS512'}, app)",
        "jwt.verify(tokens.0, {...keys.0, key_ops: ['sign']}, app)",
        "jwt.verify(tokens.0, {keys: []}, app)",
        "jwt.verify(tokens.0, 'a secret', app)",
        "jwt.verify(wrong-alg, keys.2, app)",
        "jwt.verify(with-crit, keys.2, app)",
        "jwt.verify(jwt.sign({}, json.stringify(keys.0)), keys.0)",
        "jwt.verify('a.b', keys.0)",
        "s = 'W1tb' for i in 1..8 do s += s end jwt.verify(s + '.e30.AA', keys.0)",
    ] {
        with_tokens(call).gives("");
    }
    let other_claims = "[jwt.verify(regex.replace('\\\\..*\\\\.', token, '.e30.'), {keys: keys}, app) or null for token in tokens]";
    with_tokens(other_claims).gives("[null,null,null]");
}

#[test]
fn the_audience_is_always_checked_and_the_issuer_if_it_is_given() {
    let holds = |options: &str| {
        with_tokens(&format!("jwt.verify(tokens.2, keys.2, {options}).sub")).run().body() == "ada"
    };
    assert!(holds("{aud: 'api', iss: 'me'}"));
    assert!(holds("{aud: ['x', 'app']}"));
    assert!(!holds("{aud: 'ap'}"));
    assert!(!holds("{aud: 'api', iss: 'you'}"));
    assert!(!holds("{iss: 'me'}"));
    assert!(!holds("{aud: null}"));
    script("jwt.verify('a', 'k', 'my-app')").fails("options must be an object");
    assert!(!holds("{aud: []}"));
    script("jwt.verify(jwt.sign({}, 'k'), 'k', {aud: 'a'})").gives("");
    script("jwt.verify(jwt.sign({aud: 'a'}, 'k'), 'k', {aud: 'a'})").gives(r#"{"aud":"a"}"#);
}

#[test]
fn a_public_key_is_never_taken_for_a_secret() {
    with_tokens("jwt.verify(tokens.0, json.stringify(keys.0))").fails("with json.parse");
    with_tokens("jwt.verify(tokens.0, ' ' + json.stringify({keys: []}))").fails("with json.parse");
    with_tokens("jwt.verify(tokens.0, json.stringify({keys: keys}))").fails("with json.parse");
    with_tokens("jwt.verify(tokens.0, json.stringify(keys))").fails("with json.parse");
    for label in ["PUBLIC KEY", "RSA PUBLIC KEY", "CERTIFICATE"] {
        script(&format!(r"jwt.verify('a', '-----BEGIN {label}-----\nAA')"))
            .fails("convert the PEM or DER to a JWK");
    }
    with_tokens("jwt.verify('a', bytes.from-text(json.stringify(keys.0)))").fails("json.parse");
    script("jwt.verify('a', bytes.from-hex('302a300506032b6570032100'))").fails("or DER");
    script("jwt.verify('a', {kty: 'EC'})").fails("key must be a JWK set, or the JWK of");
}

#[test]
fn a_secret_that_only_resembles_a_public_key_is_a_secret() {
    let deep = format!(r#"{}"kty""#, "[".repeat(2000));
    for secret in [
        r#"{"keys": "s3cret"}"#,
        r#"{"keys": ["a", "b"]}"#,
        r#"["kty", "keys"]"#,
        r#"{"note": "kty"}"#,
        r#"{x"kty"9"#,
        "-----BEGIN PRIVATE KEY----- AA -----BEGIN CERTIFICATE----- AA",
        &deep,
    ] {
        script(&format!("k = '{secret}' jwt.verify(jwt.sign({{sub: 'a'}}, k), k).sub")).gives("a");
    }
}

#[test]
fn ed25519_may_go_by_its_own_name() {
    let key = "kty: 'OKP', crv: 'Ed25519', x: '1K8Mt3DIg7jk4hb81lJWXCI6pfcqCR4u7smcmCe04FI'";
    let token = "eyJhbGciOiJFZDI1NTE5In0.eyJzdWIiOiJhZGEifQ.QV_HliRYDNcS0qil3sX5CZ1DEX_G0D_sAt0oQIvHVfXHGd8Zcu9fVWZzv9GOsApJPZHW7z9k1K_0uS_-RZT6Bg";
    for algorithm in ["Ed25519", "EdDSA"] {
        script(&format!("jwt.verify('{token}', {{{key}, alg: '{algorithm}'}}).sub")).gives("ada");
    }
}

#[test]
fn a_secret_may_be_bytes_or_a_jwk() {
    let token = "eyJhbGciOiJIUzI1NiIsInR5cCI6IkpXVCJ9.eyJzdWIiOiJhIn0.Zx7BNIl_Ew-kVh-Lv-9YEmt_M1hCeyBXOdcCRcpBmww";
    for key in ["bytes.from-hex('ff00')", "{kty: 'oct', k: '_wA', alg: 'HS256'}"] {
        script(&format!("jwt.sign({{sub: 'a'}}, {key})")).gives(token);
        script(&format!("jwt.verify('{token}', {key}).sub")).gives("a");
    }
}

#[test]
fn leeway_widens_both_ends_of_a_tokens_time() {
    for claims in ["{nbf: 1700000004}", "{exp: 1699999997}"] {
        let verify = format!("jwt.verify(jwt.sign({claims}, 'k'), 'k', {{leeway: n}})");
        script(&format!("[{verify} and 1 or 0 for n in [0, 3, 4]]")).gives("[0,0,1]");
    }
}

#[test]
fn an_expiry_in_milliseconds_does_not_verify() {
    // Its claims are `{"exp":1700000001000}`.
    let token = "eyJhbGciOiJIUzI1NiIsInR5cCI6IkpXVCJ9.eyJleHAiOjE3MDAwMDAwMDEwMDB9.PCVyYc5b5YKV63kAt45qosjlkNsyS43owIWTJgd-zJQ";
    script(&format!("[jwt.verify('{token}', 'k')]")).gives("[null]");
}
