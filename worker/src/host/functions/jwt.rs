//! JSON Web Tokens (RFC 7519), signed with HS256 and nothing else.

use super::crypto::{BLOCK_GAS, mac};
use crate::host::arguments::Invocation;
use base64::prelude::{BASE64_URL_SAFE_NO_PAD as BASE64, Engine};
use rex_core::{Fault, Heap, ObjectId, Str, Value, json};
use sha2::Sha256;
use subtle::ConstantTimeEq;

const HEADER: &str = r#"{"alg":"HS256","typ":"JWT"}"#;

pub(crate) fn sign(call: &mut Invocation) -> Result<Value, Fault> {
    let (claims, key) = (call.object(call.argument(0))?, key(call)?);
    let claims = call.json(Value::Object(claims))?;
    call.heap.charge_bytes(claims.len() * 2)?;
    let signed = format!("{}.{}", BASE64.encode(HEADER), BASE64.encode(claims));
    let signature = signature(&signed, call.heap.str(key));
    call.heap.owned_string(format!("{signed}.{signature}"))
}

pub(crate) fn verify(call: &mut Invocation) -> Result<Value, Fault> {
    let (token, key) = (call.input(0)?, key(call)?);
    let Some([header, claims]) = authentic_parts(call.heap.str(token), call.heap.str(key)) else {
        return Ok(Value::None);
    };
    let parts = (json::parse_str(call.heap, &header)?, json::parse_str(call.heap, &claims)?);
    let (Value::Object(header), Value::Object(claims)) = parts else { return Ok(Value::None) };
    // `crit` lists extensions that a reader must understand, and this one knows none.
    let is_understood = call.heap.as_str(call.heap.get(header, "alg")) == Some("HS256")
        && call.heap.get(header, "crit").is_none();
    let holds = is_understood && is_current(call.heap, claims, call.exchange.request.now_ms);
    Ok(if holds { Value::Object(claims) } else { Value::None })
}

fn key(call: &mut Invocation) -> Result<Str, Fault> {
    call.heap.charge(8 * BLOCK_GAS)?;
    let key = call.input(1)?;
    if key.is_empty() { Err(call.argument(1).error("can't be empty")) } else { Ok(key) }
}

fn signature(signed: &str, key: &str) -> String {
    BASE64.encode(mac::<Sha256>(key.as_bytes(), signed.as_bytes()))
}

/// The JSON of the header and the claims. Nothing is decoded before the signature has held.
fn authentic_parts(token: &str, key: &str) -> Option<[String; 2]> {
    let (signed, claimed) = token.rsplit_once('.')?;
    if signature(signed, key).as_bytes().ct_ne(claimed.as_bytes()).into() {
        return None;
    }
    let (header, claims) = signed.split_once('.')?;
    let decode = |part| String::from_utf8(BASE64.decode(part).ok()?).ok();
    Some([decode(header)?, decode(claims)?])
}

fn is_current(heap: &Heap, claims: ObjectId, now_ms: u64) -> bool {
    let now = now_ms as f64 / 1000.0;
    let absent_or = |name, holds: &dyn Fn(f64) -> bool| match heap.get(claims, name) {
        Value::None => true,
        time => time.as_float().is_some_and(holds),
    };
    absent_or("exp", &|expiry| now < expiry) && absent_or("nbf", &|start| now >= start)
}
