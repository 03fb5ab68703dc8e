//! JSON Web Tokens (RFC 7519).
//!
//! The key decides the algorithm, never the token: a string means HS256, and a JWK means the one
//! algorithm of its kind. Otherwise a forger could sign with a public key as if it were a secret.

mod public_key;

use super::crypto::{BLOCK_GAS, mac};
use crate::host::argument::Argument;
use crate::host::call::HostCall;
use crate::host::function::{Topic, pure, reading};
use crate::text::bom::without_bom;
use base64::prelude::{BASE64_URL_SAFE_NO_PAD as BASE64, Engine};
use public_key::KeySet;
use rex_core::{Fault, Heap, ObjectId, Str, Value, json};
use sha2::Sha256;
use subtle::ConstantTimeEq;

const HEADER: &str = r#"{"alg":"HS256","typ":"JWT"}"#;
/// How many audiences or issuers a script may accept.
const MAX_ACCEPTED: usize = 100;
/// A header is read before its signature is known to hold, so it must not be able to fail the run.
/// With fewer brackets than JSON may nest, it can't.
const MAX_HEADER_BRACKETS: usize = 64;
const MAX_HEADER_CHARACTERS: usize = 32 << 10;

#[rustfmt::skip]
pub(crate) static TOPIC: Topic = Topic {
    types: &[
        ("TokenOptions", "{aud: string | [string] | none, iss: string | [string] | none}"),
    ],
    functions: &[
        pure(sign, "jwt.sign(claims: {*: unknown}, key: string) -> string",
            "A JSON Web Token signed with HS256. It adds no claims of its own.").passes_none(0),
        reading(verify, "jwt.verify(token: string, key: string | {*: unknown}, options?: TokenOptions) -> {*: unknown} | none",
            "The claims, or `none` if the token is forged, past its `exp`, before its `nbf` (Unix seconds), or not for the options `aud` and `iss`.").passes_none(0),
    ],
};

enum Key {
    Secret(Str),
    Public(KeySet),
}

fn sign(call: &mut HostCall) -> Result<Value, Fault> {
    let claims = call.object(call.argument(0))?;
    let secret = secret(call)?;
    let claims = call.json(Value::Object(claims))?;
    call.heap.charge_bytes(claims.len() * 2)?;
    let signed = format!("{}.{}", BASE64.encode(HEADER), BASE64.encode(claims));
    let signature = hs256(&signed, call.heap.str(secret));
    call.heap.owned_string(format!("{signed}.{signature}"))
}

fn verify(call: &mut HostCall) -> Result<Value, Fault> {
    let token = call.input(0)?;
    let token = call.heap.str(token).to_owned();
    let key = verifying_key(call)?;
    let [audiences, issuers] = match key {
        Key::Secret(_) => call.added_options(2, ["aud", "iss"])?,
        Key::Public(_) => call.options(2, ["aud", "iss"])?,
    };
    let audiences = audiences.map(|option| accepted(call, option)).transpose()?;
    let issuers = issuers.map(|option| accepted(call, option)).transpose()?;
    let Some(claims) = authentic_claims(call.heap, &token, &key)? else { return Ok(Value::None) };
    let holds = is_current(call.heap, claims, call.context.start.now_ms)
        && names_one_of(call.heap, call.heap.get(claims, "aud"), audiences)?
        && names_one_of(call.heap, call.heap.get(claims, "iss"), issuers)?;
    Ok(if holds { Value::Object(claims) } else { Value::None })
}

fn secret(call: &mut HostCall) -> Result<Str, Fault> {
    call.heap.charge(8 * BLOCK_GAS)?;
    let key = call.input(1)?;
    if key.is_empty() { Err(call.argument(1).error("can't be empty")) } else { Ok(key) }
}

fn verifying_key(call: &mut HostCall) -> Result<Key, Fault> {
    let argument = call.argument(1);
    match argument.value {
        Value::Str(_) => {
            let secret = secret(call)?;
            match public_key_advice(call.heap, secret)? {
                None => Ok(Key::Secret(secret)),
                Some(advice) => Err(argument.error(&format!(
                    "is a public key, and as an HS256 secret it would let anyone forge a token; {advice}"
                ))),
            }
        }
        Value::Object(_) => KeySet::new(call, argument).map(Key::Public),
        _ => Err(argument.must_be("a string, a JWK or a JWK set")),
    }
}

/// How to pass this key properly, if it is a public key in the form of text.
fn public_key_advice(heap: &mut Heap, key: Str) -> Result<Option<&'static str>, Fault> {
    let text = without_bom(heap.str(key)).trim();
    if text.starts_with(['{', '[']) {
        let text = text.to_owned();
        match json::parse_str(heap, &text) {
            Ok(value) if is_jwk_or_set(heap, value) => {
                return Ok(Some("pass the JWK as an object, with json.parse"));
            }
            // Text that nests too deeply to be read is no JWK.
            Ok(_) | Err(Fault::Runtime(_)) => {}
            Err(limit) => return Err(limit),
        }
    }
    let key = heap.str(key);
    let is_pem = key.contains("-----BEGIN ")
        && (key.contains("PUBLIC KEY-----") || key.contains("CERTIFICATE-----"))
        && !key.contains("PRIVATE KEY-----");
    Ok(is_pem.then_some("convert the PEM to a JWK, and pass that as an object"))
}

/// The bare array of a set's keys counts too, since it is as public as the set.
fn is_jwk_or_set(heap: &Heap, value: Value) -> bool {
    let is_jwk = |value: &Value| match *value {
        Value::Object(object) => heap.as_str(heap.get(object, "kty")).is_some(),
        _ => false,
    };
    match value {
        Value::Array(keys) => heap.items(keys).iter().any(is_jwk),
        Value::Object(object) if !is_jwk(&value) => match heap.get(object, "keys") {
            Value::Array(keys) => {
                heap.items(keys).is_empty() || heap.items(keys).iter().any(is_jwk)
            }
            _ => false,
        },
        _ => is_jwk(&value),
    }
}

fn hs256(signed: &str, secret: &str) -> String {
    BASE64.encode(mac::<Sha256>(secret.as_bytes(), signed.as_bytes()))
}

/// The claims are not decoded before the signature has held.
fn authentic_claims(heap: &mut Heap, token: &str, key: &Key) -> Result<Option<ObjectId>, Fault> {
    let Some((signed, signature)) = token.rsplit_once('.') else { return Ok(None) };
    let Some((header, claims)) = signed.split_once('.') else { return Ok(None) };
    let header = match key {
        Key::Secret(secret) => {
            let expected = hs256(signed, heap.str(*secret));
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

fn is_current(heap: &Heap, claims: ObjectId, now_ms: u64) -> bool {
    let now = now_ms as f64 / 1000.0;
    let absent_or = |name, holds: &dyn Fn(f64) -> bool| match heap.get(claims, name) {
        Value::None => true,
        time => time.as_float().is_some_and(holds),
    };
    absent_or("exp", &|expiry| now < expiry) && absent_or("nbf", &|start| now >= start)
}

/// An option that is one string, or an array of them.
fn accepted(call: &mut HostCall, option: Argument) -> Result<Vec<String>, Fault> {
    match option.value {
        Value::Array(_) => call.strings(Some(option), MAX_ACCEPTED, HostCall::copy),
        _ => Ok(vec![call.copy(option)?]),
    }
}

/// Whether a claim, which is a string or an array of them, has one of the accepted values.
fn names_one_of(
    heap: &mut Heap,
    claim: Value,
    accepted: Option<Vec<String>>,
) -> Result<bool, Fault> {
    let Some(accepted) = accepted else { return Ok(true) };
    let values = match claim {
        Value::Array(values) => heap.items(values).to_vec(),
        one => vec![one],
    };
    heap.charge_bytes(values.len() * accepted.len())?;
    let mut names = values.into_iter().filter_map(|value| heap.as_str(value));
    Ok(names.any(|name| accepted.iter().any(|wanted| wanted == name)))
}
