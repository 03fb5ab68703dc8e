//! `crypto.*`. Passwords are hashed by the supervisor, where the wait holds no worker.

use super::true_or_none;
use crate::host::arguments::Invocation;
use crate::text::hex;
use hmac::{EagerHash, Hmac, KeyInit, Mac};
use rex_core::{Fault, Value};
use rex_protocol::Call;
use sha1::Sha1;
use sha2::{Digest, Sha256, Sha384, Sha512};
use subtle::ConstantTimeEq;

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

fn algorithm(call: &Invocation) -> Result<&'static Algorithm, Fault> {
    let name = call.argument(0).text(call.heap)?;
    let family = name.split_at_checked(3).filter(|(family, _)| family.eq_ignore_ascii_case("sha"));
    let bits = family.map(|(_, rest)| rest.strip_prefix('-').unwrap_or(rest));
    ALGORITHMS.iter().find(|algorithm| Some(algorithm.bits) == bits).ok_or_else(|| {
        call.argument(0)
            .error(&format!("must be sha256, sha384, sha512 or sha1, not \"{name:.16}\""))
    })
}

pub(crate) fn hash(call: &mut Invocation) -> Result<Value, Fault> {
    let (algorithm, data) = (algorithm(call)?, call.input(1)?);
    call.heap.charge(BLOCK_GAS)?;
    let digest = (algorithm.hash)(call.heap.str(data).as_bytes());
    call.heap.owned_string(hex(&digest))
}

pub(crate) fn hmac(call: &mut Invocation) -> Result<Value, Fault> {
    let (algorithm, key, data) = (algorithm(call)?, call.input(1)?, call.input(2)?);
    call.heap.charge(4 * BLOCK_GAS)?;
    let digest = (algorithm.hmac)(call.heap.str(key).as_bytes(), call.heap.str(data).as_bytes());
    call.heap.owned_string(hex(&digest))
}

pub(crate) fn equal(call: &mut Invocation) -> Result<Value, Fault> {
    if call.argument(1).value.is_none() {
        return Ok(Value::None);
    }
    let (a, b) = (call.input(0)?, call.input(1)?);
    Ok(true_or_none(call.heap.str(a).as_bytes().ct_eq(call.heap.str(b).as_bytes()).into()))
}

pub(crate) fn random(call: &mut Invocation) -> Result<Value, Fault> {
    let count = call.argument(0).integer_in(0..=MAX_RANDOM_BYTES)?;
    call.heap.charge_bytes(count * 2)?;
    let mut bytes = vec![0; count];
    call.exchange.random().fill(&mut bytes);
    call.heap.owned_string(hex(&bytes))
}

pub(crate) fn password_hash(call: &mut Invocation) -> Result<Value, Fault> {
    let password = call.copy(call.argument(0))?;
    call.ask(Call::PasswordHash { password })
}

pub(crate) fn password_verify(call: &mut Invocation) -> Result<Value, Fault> {
    if call.argument(1).value.is_none() {
        return Ok(Value::None);
    }
    let (password, hash) = (call.copy(call.argument(0))?, call.copy(call.argument(1))?);
    call.ask(Call::PasswordVerify { password, hash })
}
