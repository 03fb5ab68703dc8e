//! A value that is missing, or that can't be kept, never passes for another.

use super::*;
use rex_protocol::DbCall;

/// `k` is the same text for every client that has no cookie.
fn with_key(source: &str) -> Trial {
    script(&format!("k = `cart:${{cookies.session}}`; {source}"))
}

#[test]
fn a_key_made_from_none_finds_nothing() {
    let ending = with_key(
        "[db.get(k), db.get-bytes(k), db.take(k), kv.get(k), db.list(k), kv.keys(k), \
         db.get(crypto.hash('sha256', k)), crypto.password-verify(k, 'h')]",
    )
    .run();
    assert_eq!((ending.body(), ending.calls.len()), ("[null,null,null,null,[],[],null,null]", 0));
    let calls = with_key("db.get-many([k, 'cart:∅'])").run().calls;
    assert_eq!(calls, [Call::Db(DbCall::GetMany { keys: vec!["cart:∅".into()] })]);
}

#[test]
fn text_made_from_none_equals_nothing() {
    with_key(
        "[crypto.equal(k, 'cart:∅'), crypto.equal('cart:∅', k), crypto.equal('∅', '∅'), \
         crypto.equal(base64.encode('cart:∅'), base64.encode(k)), k]",
    )
    .gives(r#"[null,null,true,null,"cart:∅"]"#);
}

#[test]
fn text_made_from_none_names_nothing() {
    for source in [
        "db.set(k, 1)",
        "db.delete(k)",
        "db.incr(k)",
        "db.cas(k, none, 1)",
        "kv.set(k, 1)",
        "kv.del(k)",
        "kv.incr(k)",
        "kv.publish(k, 1)",
        "events.publish(k, 1)",
        "res.subscribe(k)",
        "jobs.enqueue('j', 1, {key: k})",
        "http.fetch('http://a.test/' + url.encode(k))",
        "http.all([{url: 'http://a.test/?' + url.query({k: k})}])",
        "res.redirect(k)",
        "res.proxy(k)",
        "crypto.hmac('sha256', k, 'a')",
        "crypto.hmac('sha256', bytes.from-text(k), 'a')",
        "crypto.password-hash(k)",
        "jwt.sign({}, k)",
        "jwt.verify('a', k)",
    ] {
        with_key(source).fails("comes from a template with a value that is none");
    }
    script("jwt.sign({}, `a${secrets.other}`)").fails("REX_SECRET_OTHER is unset");
}

#[test]
fn a_limit_that_is_none_is_an_error_and_null_leaves_it_out() {
    for (name, call) in [
        ("ttl", "db.set('k', 1, {ttl: v})"),
        ("ttl", "db.incr('k', 1, {ttl: v})"),
        ("ttl", "db.cas('k', none, 1, {ttl: v})"),
        ("ttl", "kv.set('k', 1, v)"),
        ("at", "jobs.enqueue('j', 1, {at: v})"),
        ("aud", "jwt.verify('a', 'k', {aud: v})"),
        ("iss", "jwt.verify('a', 'k', {iss: v})"),
        ("exp", "jwt.sign({exp: v}, 'k')"),
        ("aud", "jwt.sign({aud: v}, 'k')"),
    ] {
        script(&format!("v = config.absent {call}")).fails(&format!("{name} is none"));
        script(&format!("v = null {call} 1")).gives("1");
    }
    script("jwt.verify(jwt.sign({exp: null, a: null}, 'k'), 'k')").gives(r#"{"a":null}"#);
}

#[test]
fn infinity_and_nan_are_not_stored() {
    for source in [
        "db.set('k', 1 / 0)",
        "db.set('k', {a: [nan]})",
        "db.cas('k', none, inf)",
        "kv.set('k', inf)",
        "jobs.enqueue('j', [inf])",
        "res.websocket('s', {state: [inf]})",
    ] {
        script(source).fails("infinity and NaN can't be stored");
    }
    script("res.cookie('a', nan)").fails("must be a finite number");
    script("[inf]").gives("[null]");
}
