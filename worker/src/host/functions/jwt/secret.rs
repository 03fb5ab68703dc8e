//! The shared secrets of HS256, and what must never be taken for one.

use super::public_key::text;
use crate::host::argument::Argument;
use crate::host::call::HostCall;
use crate::host::functions::crypto::{BLOCK_GAS, mac, secret_key};
use base64::Engine;
use base64::engine::general_purpose::{URL_SAFE_NO_PAD, URL_SAFE_PAD_INDIFFERENT};
use memchr::memmem;
use rex_core::{Fault, Heap, Value, json};
use sha2::Sha256;

/// How DER names RSA, elliptic curves and Ed25519, near the start of a public key.
const DER_ALGORITHMS: [&[u8]; 3] = [
    b"\x06\x09\x2a\x86\x48\x86\xf7\x0d\x01\x01\x01",
    b"\x06\x07\x2a\x86\x48\xce\x3d\x02\x01",
    b"\x30\x05\x06\x03\x2b\x65\x70\x03",
];

pub(super) struct Secret(Vec<u8>);

impl Secret {
    /// From a string, bytes or an `oct` JWK. Any other object gives `None`.
    pub(super) fn read(call: &mut HostCall, key: Argument) -> Result<Option<Self>, Fault> {
        let bytes = match key.value {
            Value::Object(jwk) if text(call.heap, jwk, "kty") == Some("oct") => {
                let allows = |field, own| text(call.heap, jwk, field).is_none_or(|it| it == own);
                let encoded = text(call.heap, jwk, "k");
                let encoded = encoded.filter(|_| allows("alg", "HS256") && allows("use", "sig"));
                let bytes = encoded.and_then(|text| URL_SAFE_PAD_INDIFFERENT.decode(text).ok());
                let wrong =
                    || key.error("is an oct JWK, so it must be for HS256, with `k` in Base64");
                call.heap.owned_bytes(bytes.ok_or_else(wrong)?)?
            }
            Value::Object(_) => return Ok(None),
            other => other,
        };
        call.heap.charge(8 * BLOCK_GAS)?;
        secret_key(call, key.item(bytes)).map(Self).map(Some)
    }

    pub(super) fn signature(&self, signed: &str) -> String {
        URL_SAFE_NO_PAD.encode(mac::<Sha256>(&self.0, signed.as_bytes()))
    }

    /// How to pass this key properly, if it is really a public key.
    pub(super) fn public_key_advice(&self, heap: &mut Heap) -> Result<Option<&'static str>, Fault> {
        let text = rex_http::media_type::decode_text(&self.0, "");
        if text.trim().starts_with(['{', '[']) {
            match json::parse_str(heap, text.trim()) {
                Ok(value) if is_jwk_or_set(heap, value) => {
                    return Ok(Some("pass the JWK as an object, with json.parse"));
                }
                // Text that nests too deeply to be read is no JWK.
                Ok(_) | Err(Fault::Runtime(_)) => {}
                Err(limit) => return Err(limit),
            }
        }
        let is_pem = text.contains("-----BEGIN ")
            && (text.contains("PUBLIC KEY-----") || text.contains("CERTIFICATE-----"))
            && !text.contains("PRIVATE KEY-----");
        let start = &self.0[..self.0.len().min(24)];
        let is_der = start.starts_with(b"\x30")
            && DER_ALGORITHMS.iter().any(|name| memmem::find(start, name).is_some());
        Ok((is_pem || is_der)
            .then_some("convert the PEM or DER to a JWK, and pass that as an object"))
    }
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
