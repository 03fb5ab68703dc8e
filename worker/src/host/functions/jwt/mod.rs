//! JSON Web Tokens (RFC 7519).
//!
//! The key decides the algorithm, never the token: a secret means HS256, and a public JWK means
//! the one algorithm of its kind. Otherwise a forger could sign with a public key as if it were a secret.

mod public_key;
mod secret;

use crate::host::argument::Argument;
use crate::host::call::HostCall;
use crate::host::function::{Topic, pure, reading};
use base64::prelude::{BASE64_URL_SAFE_NO_PAD as BASE64, Engine};
use public_key::KeySet;
use rex_core::{Fault, Heap, ObjectId, Value, json};
use secret::Secret;
use subtle::ConstantTimeEq;

const HEADER: &str = r#"{"alg":"HS256","typ":"JWT"}"#;
/// How many audiences or issuers a script may accept.
const MAX_ACCEPTED: usize = 100;
/// A header is read before its signature is known to hold, so it must not be able to fail the run.
/// With fewer brackets than JSON may nest, it can't.
const MAX_HEADER_BRACKETS: usize = 64;
const MAX_HEADER_CHARACTERS: usize = 32 << 10;
/// The end of the year 9999. A later time is one that was given in milliseconds.
const MAX_SECONDS: f64 = 253_402_300_800.0;
/// Claims that must not go missing unnoticed. `null` leaves one out.
const LIMITING_CLAIMS: [&str; 3] = ["exp", "aud", "iss"];
const MAX_LEEWAY_SECONDS: u32 = 86_400;

#[rustfmt::skip]
pub(crate) static TOPIC: Topic = Topic {
    types: &[
        ("TokenOptions", "{aud: string | [string] | none, iss: string | [string] | none, leeway: integer | none}"),
    ],
    functions: &[
        pure(sign, "jwt.sign(claims: {*: unknown}, key: string | bytes | {*: unknown}) -> string",
            "A JSON Web Token signed with HS256. It adds no claims of its own.").passes_none(0),
        reading(verify, "jwt.verify(token: string, key: string | bytes | {*: unknown}, options?: TokenOptions) -> {*: unknown} | none",
            "The claims, or `none` if the token is forged, past its `exp`, before its `nbf` (Unix seconds), or not for the options `aud` and `iss`. Other option: `leeway`.").passes_none(0),
    ],
};

enum Key {
    Secret(Secret),
    Public(KeySet),
}

fn sign(call: &mut HostCall) -> Result<Value, Fault> {
    call.refuse_none(0, &LIMITING_CLAIMS)?;
    let given = call.object(call.argument(0))?;
    let (claims, mut position) = (call.heap.new_object()?, 0);
    while let Some((name, value)) = call.heap.next_entry(given, &mut position) {
        if !(matches!(value, Value::Null) && LIMITING_CLAIMS.contains(&call.heap.str(name))) {
            call.heap.store(claims, name, value)?;
        }
    }
    for name in ["exp", "nbf"] {
        let time = Argument::option(call.heap.get(claims, name), name);
        if time.value.as_float().is_some_and(|seconds| seconds > MAX_SECONDS) {
            return Err(time.error("must be Unix seconds, not milliseconds; divide it by 1000"));
        }
    }
    let key = call.argument(1);
    let secret = Secret::read(call, key)?;
    let secret = secret.ok_or_else(|| key.error("must be a string, bytes or an oct JWK"))?;
    let claims = call.json(Value::Object(claims))?;
    call.heap.charge_bytes(claims.len() * 2)?;
    let signed = format!("{}.{}", BASE64.encode(HEADER), BASE64.encode(claims));
    call.heap.owned_string(format!("{signed}.{}", secret.signature(&signed)))
}

fn verify(call: &mut HostCall) -> Result<Value, Fault> {
    let token = call.input(0)?;
    let token = call.heap.str(token).to_owned();
    let key = verifying_key(call)?;
    let [audiences, issuers, leeway] = call.options(2, ["aud", "iss", "leeway"])?;
    let audiences = audiences.map(|option| accepted(call, option)).transpose()?;
    let issuers = issuers.map(|option| accepted(call, option)).transpose()?;
    let leeway = leeway.map_or(Ok(0), |seconds| seconds.integer_in(0..=MAX_LEEWAY_SECONDS))?;
    let Some(claims) = authentic_claims(call.heap, &token, &key)? else { return Ok(Value::None) };
    let (audience, issuer) = (call.heap.get(claims, "aud"), call.heap.get(claims, "iss"));
    // A token that names its audience is for nobody else (RFC 7519, 4.1.3).
    let is_for_us = match audiences {
        Some(accepted) => names_one_of(call.heap, audience, &accepted)?,
        None => matches!(audience, Value::None | Value::Null),
    };
    let holds = is_for_us
        && is_current(call.heap, claims, call.context.start.now_ms, leeway.into())
        && issuers.map_or(Ok(true), |accepted| names_one_of(call.heap, issuer, &accepted))?;
    Ok(if holds { Value::Object(claims) } else { Value::None })
}

fn verifying_key(call: &mut HostCall) -> Result<Key, Fault> {
    let key = call.argument(1);
    if !matches!(key.value, Value::Str(_) | Value::Bytes(_) | Value::Object(_)) {
        return Err(key.must_be("a string, bytes, a JWK or a JWK set"));
    }
    let Some(secret) = Secret::read(call, key)? else {
        return KeySet::new(call, key).map(Key::Public);
    };
    match secret.public_key_advice(call.heap)? {
        None => Ok(Key::Secret(secret)),
        Some(advice) => Err(key.error(&format!(
            "is a public key, and as an HS256 secret it would let anyone forge a token; {advice}"
        ))),
    }
}

/// The claims are not decoded before the signature has held.
fn authentic_claims(heap: &mut Heap, token: &str, key: &Key) -> Result<Option<ObjectId>, Fault> {
    let Some((signed, signature)) = token.rsplit_once('.') else { return Ok(None) };
    let Some((header, claims)) = signed.split_once('.') else { return Ok(None) };
    let header = match key {
        Key::Secret(secret) => {
            let expected = secret.signature(signed);
            if expected.as_bytes().ct_ne(signature.as_bytes()).into() {
                return Ok(None);
            }
            let header = decoded_object(heap, header, usize::MAX)?;
            header.filter(|&header| heap.as_str(heap.get(header, "alg")) == Some("HS256"))
        }
        Key::Public(_) if header.len() > MAX_HEADER_CHARACTERS => None,
        Key::Public(keys) => {
            let header = decoded_object(heap, header, MAX_HEADER_BRACKETS)?;
            let (Some(header), Ok(signature)) = (header, BASE64.decode(signature)) else {
                return Ok(None);
            };
            keys.verifies(heap, header, signed.as_bytes(), &signature)?.then_some(header)
        }
    };
    // `crit` lists extensions that a reader must understand, and this one knows none.
    match header {
        Some(header) if heap.get(header, "crit").is_none() => {
            decoded_object(heap, claims, usize::MAX)
        }
        _ => Ok(None),
    }
}

fn decoded_object(
    heap: &mut Heap,
    part: &str,
    max_brackets: usize,
) -> Result<Option<ObjectId>, Fault> {
    let text = BASE64.decode(part).ok().and_then(|bytes| String::from_utf8(bytes).ok());
    let Some(text) = text.filter(|text| text.matches(['[', '{']).count() <= max_brackets) else {
        return Ok(None);
    };
    Ok(match json::parse_str(heap, &text)? {
        Value::Object(object) => Some(object),
        _ => None,
    })
}

fn is_current(heap: &Heap, claims: ObjectId, now_ms: u64, leeway_seconds: f64) -> bool {
    let now = now_ms as f64 / 1000.0;
    let absent_or = |name, holds: &dyn Fn(f64) -> bool| match heap.get(claims, name) {
        Value::None => true,
        time => time.as_float().is_some_and(holds),
    };
    absent_or("exp", &|expiry| now - leeway_seconds < expiry && expiry <= MAX_SECONDS)
        && absent_or("nbf", &|start| now + leeway_seconds >= start)
}

/// An option that is one string, or an array of them.
fn accepted(call: &mut HostCall, option: Argument) -> Result<Vec<String>, Fault> {
    match option.value {
        Value::Array(_) => call.strings(Some(option), MAX_ACCEPTED, HostCall::copy),
        _ => Ok(vec![call.copy(option)?]),
    }
}

/// Whether a claim, which is a string or an array of them, has one of the accepted values.
fn names_one_of(heap: &mut Heap, claim: Value, accepted: &[String]) -> Result<bool, Fault> {
    let values = match claim {
        Value::Array(values) => heap.items(values).to_vec(),
        one => vec![one],
    };
    heap.charge_bytes(values.len() * accepted.len())?;
    let mut names = values.into_iter().filter_map(|value| heap.as_str(value));
    Ok(names.any(|name| accepted.iter().any(|wanted| wanted == name)))
}
