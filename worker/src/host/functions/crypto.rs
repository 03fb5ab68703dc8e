//! `crypto.*`. Passwords are hashed by the supervisor, where the wait holds no worker.

use crate::host::argument::Argument;
use crate::host::call::HostCall;
use crate::host::function::{Topic, pure, reading};
use bytes::Bytes;
use hmac::{EagerHash, Hmac, KeyInit, Mac};
use rex_core::{Fault, Value};
use rex_protocol::Call;
use sha1::Sha1;
use sha2::{Digest, Sha256, Sha384, Sha512};
use subtle::ConstantTimeEq;

#[rustfmt::skip]
pub(crate) static TOPIC: Topic = Topic {
    types: &[],
    functions: &[
        pure(hash, "crypto.hash(algorithm: string, data: string | bytes) -> string",
            "The digest in hex. The algorithm is `sha256`, `sha384`, `sha512` or `sha1`, in any case and with or without a dash.").passes_none(1),
        pure(hmac, "crypto.hmac(algorithm: string, key: string | bytes, data: string | bytes) -> string",
            "The HMAC in hex, with the algorithms of `crypto.hash`.").passes_none(2),
        pure(equal, "crypto.equal(a: string | bytes, b: string | bytes) -> boolean | none",
            "`true` if the strings or bytes are equal, else `none`, in constant time. `none` equals nothing.").looks_up(),
        reading(random, "crypto.random(bytes: integer) -> string",
            "That many random bytes, up to 65,536, in hex."),
        reading(password_hash, "crypto.password-hash(password: string | bytes) -> string",
            "A salted Argon2 hash to store.").passes_none(0),
        reading(password_verify, "crypto.password-verify(password: string | bytes, hash: string) -> boolean | none",
            "`true` if the hash was made from this password, else `none`.").looks_up(),
    ],
};

const MAX_RANDOM_BYTES: usize = 65_536;
/// Even an empty message is padded to a block; an HMAC hashes four.
pub(super) const BLOCK_GAS: u64 = 4;

struct Algorithm {
    bits: &'static str,
    hash: fn(&[u8]) -> Vec<u8>,
    hmac: fn(&[u8], &[u8]) -> Vec<u8>,
}

static ALGORITHMS: [Algorithm; 4] = [
    Algorithm { bits: "256", hash: digest::<Sha256>, hmac: mac::<Sha256> },
    Algorithm { bits: "384", hash: digest::<Sha384>, hmac: mac::<Sha384> },
    Algorithm { bits: "512", hash: digest::<Sha512>, hmac: mac::<Sha512> },
    Algorithm { bits: "1", hash: digest::<Sha1>, hmac: mac::<Sha1> },
];

fn digest<D: Digest>(data: &[u8]) -> Vec<u8> {
    D::digest(data).to_vec()
}

pub(super) fn mac<D: EagerHash>(key: &[u8], data: &[u8]) -> Vec<u8> {
    let mac = Hmac::<D>::new_from_slice(key).expect("HMAC takes a key of any length");
    mac.chain_update(data).finalize().into_bytes().to_vec()
}

pub(crate) fn is_hash_algorithm(name: &str) -> bool {
    algorithm_named(name).is_some()
}

fn algorithm_named(name: &str) -> Option<&'static Algorithm> {
    let family = name.split_at_checked(3).filter(|(family, _)| family.eq_ignore_ascii_case("sha"));
    let bits = family.map(|(_, rest)| rest.strip_prefix('-').unwrap_or(rest));
    ALGORITHMS.iter().find(|algorithm| Some(algorithm.bits) == bits)
}

fn algorithm(call: &HostCall) -> Result<&'static Algorithm, Fault> {
    let name = call.argument(0).text(call.heap)?;
    algorithm_named(name).ok_or_else(|| {
        call.argument(0)
            .error(&format!("must be sha256, sha384, sha512 or sha1, not \"{name:.16}\""))
    })
}

fn hash(call: &mut HostCall) -> Result<Value, Fault> {
    let (algorithm, data) = (algorithm(call)?, call.data_input(1)?);
    call.heap.charge(BLOCK_GAS)?;
    let digest = (algorithm.hash)(data.data(call.heap)?);
    call.heap.owned_string(hex::encode(digest))
}

fn hmac(call: &mut HostCall) -> Result<Value, Fault> {
    let (algorithm, key) = (algorithm(call)?, secret_key(call, call.argument(1))?);
    let data = call.data_input(2)?;
    call.heap.charge(4 * BLOCK_GAS)?;
    let digest = (algorithm.hmac)(&key, data.data(call.heap)?);
    call.heap.owned_string(hex::encode(digest))
}

/// A copy of a key to sign with. One that anybody could guess is an error.
pub(super) fn secret_key(call: &mut HostCall, key: Argument) -> Result<Vec<u8>, Fault> {
    call.heap.charge_bytes(key.complete()?.data(call.heap)?.len())?;
    match key.data(call.heap)? {
        [] => Err(key.error("can't be empty, since anyone could sign with it; use a secret")),
        bytes => Ok(bytes.into()),
    }
}

fn equal(call: &mut HostCall) -> Result<Value, Fault> {
    if call.argument(1).value.is_none() || call.argument(1).value.is_incomplete() {
        return Ok(Value::None);
    }
    let (a, b) = (call.data_input(0)?, call.data_input(1)?);
    let is_equal = a.data(call.heap)?.ct_eq(b.data(call.heap)?);
    Ok(if is_equal.into() { Value::Bool(true) } else { Value::None })
}

fn random(call: &mut HostCall) -> Result<Value, Fault> {
    let count = call.argument(0).integer_in(0..=MAX_RANDOM_BYTES)?;
    call.heap.charge_bytes(count * 2)?;
    let mut bytes = vec![0; count];
    call.context.random().fill(&mut bytes);
    call.heap.owned_string(hex::encode(bytes))
}

fn password_hash(call: &mut HostCall) -> Result<Value, Fault> {
    let password = password(call)?;
    call.ask(Call::PasswordHash { password })
}

fn password_verify(call: &mut HostCall) -> Result<Value, Fault> {
    if call.argument(1).value.is_none() {
        return Ok(Value::None);
    }
    let password = password(call)?;
    let hash = call.copy(call.argument(1))?;
    call.ask(Call::PasswordVerify { password, hash })
}

fn password(call: &mut HostCall) -> Result<Bytes, Fault> {
    let password = call.data_input(0)?.complete()?;
    password.data(call.heap).map(Bytes::copy_from_slice)
}
