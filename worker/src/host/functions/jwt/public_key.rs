//! Checks a signature against JSON Web Keys (RFC 7517 and 8037). `ring` does the mathematics.

use crate::host::argument::Argument;
use crate::host::call::HostCall;
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_PAD_INDIFFERENT;
use rex_core::{Fault, Heap, ObjectId, Value};
use ring::signature::{
    ECDSA_P256_SHA256_FIXED, ED25519, RSA_PKCS1_2048_8192_SHA256, RsaPublicKeyComponents,
    UnparsedPublicKey,
};

const MAX_KEYS: usize = 1000;
/// The Base64 of the longest number in a key, an RSA modulus of 8,192 bits, with a little to spare.
const MAX_NUMBER_CHARACTERS: usize = 1400;
const CURVE_GAS: u64 = 2000;
/// The first byte of a curve point that is given by both of its coordinates.
const UNCOMPRESSED_POINT: u8 = 4;

enum PublicKey {
    Rsa { modulus: Vec<u8>, exponent: Vec<u8> },
    P256(Vec<u8>),
    Ed25519(Vec<u8>),
}

/// The JWKs that a script gave.
pub(super) struct KeySet {
    keys: Vec<ObjectId>,
    is_single: bool,
}

impl KeySet {
    pub(super) fn new(call: &mut HostCall, argument: Argument) -> Result<Self, Fault> {
        let object = call.object(argument)?;
        let listed = call.heap.get(object, "keys");
        if let Value::Array(_) = listed {
            // A provider's set may hold keys of any kind, so those that are of no use are skipped.
            let items = call.items(argument.item(listed), MAX_KEYS)?;
            let keys = items.iter().filter_map(|item| match item.value {
                Value::Object(key) => Some(key),
                _ => None,
            });
            return Ok(Self { keys: keys.collect(), is_single: false });
        }
        if PublicKey::read(call.heap, object).is_none() {
            return Err(argument.error(
                "must be a JWK set, or the JWK of an RSA key of 2,048 to 8,192 bits, a P-256 key or an Ed25519 key",
            ));
        }
        Ok(Self { keys: vec![object], is_single: true })
    }

    /// Whether a key that the token's header selects made this signature. The key decides the
    /// algorithm, and the header must agree with it.
    pub(super) fn verifies(
        &self,
        heap: &mut Heap,
        header: ObjectId,
        signed: &[u8],
        signature: &[u8],
    ) -> Result<bool, Fault> {
        for &jwk in &self.keys {
            heap.charge(4)?;
            let is_selected = match (text(heap, header, "kid"), text(heap, jwk, "kid")) {
                (None, _) => true,
                (Some(_), None) => self.is_single,
                (Some(wanted), Some(own)) => wanted == own,
            };
            if !is_selected {
                continue;
            }
            heap.charge_bytes(MAX_NUMBER_CHARACTERS)?;
            let Some(key) = PublicKey::read(heap, jwk) else { continue };
            if !text(heap, header, "alg").is_some_and(|name| key.has_algorithm(name))
                || !may_verify(heap, jwk, &key)?
            {
                continue;
            }
            heap.charge(key.gas())?;
            heap.charge_bytes(signed.len())?;
            if key.verifies(signed, signature) {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

/// Whether the key's own restrictions allow it to check signatures.
fn may_verify(heap: &mut Heap, jwk: ObjectId, key: &PublicKey) -> Result<bool, Fault> {
    let has_operation = match heap.get(jwk, "key_ops") {
        Value::Array(operations) => {
            heap.charge_bytes(heap.items(operations).len())?;
            heap.items(operations).iter().any(|&operation| heap.as_str(operation) == Some("verify"))
        }
        _ => true,
    };
    Ok(has_operation
        && text(heap, jwk, "use").is_none_or(|purpose| purpose == "sig")
        && text(heap, jwk, "alg").is_none_or(|name| key.has_algorithm(name)))
}

pub(super) fn text<'a>(heap: &'a Heap, object: ObjectId, key: &str) -> Option<&'a str> {
    heap.as_str(heap.get(object, key))
}

impl PublicKey {
    fn read(heap: &Heap, jwk: ObjectId) -> Option<Self> {
        let bytes = |field| {
            let encoded =
                text(heap, jwk, field).filter(|text| text.len() <= MAX_NUMBER_CHARACTERS)?;
            URL_SAFE_PAD_INDIFFERENT.decode(encoded).ok()
        };
        // Some libraries write a leading zero, which `ring` refuses.
        let number =
            |field| Some(bytes(field)?.into_iter().skip_while(|&byte| byte == 0).collect());
        let coordinate = |field| bytes(field).filter(|coordinate| coordinate.len() == 32);
        match (text(heap, jwk, "kty")?, text(heap, jwk, "crv")) {
            ("RSA", _) => {
                let (modulus, exponent): (Vec<u8>, _) = (number("n")?, number("e")?);
                (256..=1024).contains(&modulus.len()).then_some(Self::Rsa { modulus, exponent })
            }
            ("EC", Some("P-256")) => Some(Self::P256(
                [vec![UNCOMPRESSED_POINT], coordinate("x")?, coordinate("y")?].concat(),
            )),
            ("OKP", Some("Ed25519")) => Some(Self::Ed25519(coordinate("x")?)),
            _ => None,
        }
    }

    fn has_algorithm(&self, name: &str) -> bool {
        match self {
            Self::Rsa { .. } => name == "RS256",
            Self::P256(_) => name == "ES256",
            // RFC 9864 gives the algorithm of RFC 8037 a second name.
            Self::Ed25519(_) => matches!(name, "EdDSA" | "Ed25519"),
        }
    }

    fn gas(&self) -> u64 {
        match self {
            // 1,024 for 2,048 bits. The work grows with the square of the length.
            Self::Rsa { modulus, .. } => (modulus.len() as u64).pow(2) / 64,
            Self::P256(_) | Self::Ed25519(_) => CURVE_GAS,
        }
    }

    fn verifies(&self, signed: &[u8], signature: &[u8]) -> bool {
        let result = match self {
            Self::Rsa { modulus, exponent } => RsaPublicKeyComponents { n: modulus, e: exponent }
                .verify(&RSA_PKCS1_2048_8192_SHA256, signed, signature),
            Self::P256(point) => {
                UnparsedPublicKey::new(&ECDSA_P256_SHA256_FIXED, point).verify(signed, signature)
            }
            Self::Ed25519(point) => {
                UnparsedPublicKey::new(&ED25519, point).verify(signed, signature)
            }
        };
        result.is_ok()
    }
}
