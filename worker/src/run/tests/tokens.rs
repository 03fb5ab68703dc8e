//! Tokens that are signed with public-key algorithms.

use super::*;

pub(crate) const SIGNED_TOKENS: &str = include_str!("tokens.rex");

fn with_tokens(source: &str) -> Trial {
    chain(&[SIGNED_TOKENS, source])
}

#[test]
fn each_algorithm_verifies_with_its_key_alone_or_in_a_set() {
    let all = r#"["ada","ada","ada"]"#;
    with_tokens("[jwt.verify(tokens.(i), keys.(i)).sub for i in 0..2]").gives(all);
    let set = "{keys: [1, {kty: 'oct', k: 'AA', kid: 'r'}, ...keys]}";
    with_tokens(&format!("[jwt.verify(token, {set}).sub for token in tokens]")).gives(all);
    with_tokens("jwt.verify(without-kid, {keys: keys}).sub").gives("ada");
    with_tokens("jwt.verify(tokens.0, {...keys.0, kid: none}).sub").gives("ada");
}

#[test]
fn a_token_that_its_key_does_not_vouch_for_gives_none() {
    for call in [
        "jwt.verify(tokens.0, keys.1)",
        "jwt.verify(tokens.0, {...keys.0, kid: 'other'})",
        "jwt.verify(tokens.0, {...keys.0, use: 'enc'})",
        "jwt.verify(tokens.0, {...keys.0, alg: 'RS512'})",
        "jwt.verify(tokens.0, {...keys.0, key_ops: ['sign']})",
        "jwt.verify(tokens.0, {keys: []})",
        "jwt.verify(tokens.0, 'a secret')",
        "jwt.verify(wrong-alg, keys.2)",
        "jwt.verify(with-crit, keys.2)",
        "jwt.verify(jwt.sign({}, json.stringify(keys.0)), keys.0)",
        "jwt.verify('a.b', keys.0)",
        "s = 'W1tb' for i in 1..8 do s += s end jwt.verify(s + '.e30.AA', keys.0)",
    ] {
        with_tokens(call).gives("");
    }
    let other_claims = "[jwt.verify(regex.replace('\\\\..*\\\\.', token, '.e30.'), {keys: keys}) or null for token in tokens]";
    with_tokens(other_claims).gives("[null,null,null]");
}

#[test]
fn the_audience_and_the_issuer_are_checked_if_they_are_given() {
    let holds = |options: &str| {
        with_tokens(&format!("jwt.verify(tokens.2, keys.2, {options}).sub")).run().body() == "ada"
    };
    assert!(holds("{aud: 'api', iss: 'me'}"));
    assert!(holds("{aud: ['x', 'app']}"));
    assert!(!holds("{aud: 'ap'}"));
    assert!(!holds("{iss: 'you'}"));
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
            .fails("convert the PEM to a JWK");
    }
    script("jwt.verify('a', {kty: 'oct', k: 'AA'})").fails("key must be a JWK set, or the JWK of");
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
