//! Argon2id, on blocking threads and a few at a time, so that logins can't starve requests.

use argon2::password_hash::phc::PasswordHash;
use argon2::password_hash::{PasswordHasher, PasswordVerifier};
use argon2::{Argon2, Params};
use rex_protocol::Answer;
use std::sync::LazyLock;
use tokio::sync::Semaphore;

/// A hash names its own cost, and a script may have been handed one by anybody.
const MAX_MEMORY_KIB: u32 = 128 << 10;
const MAX_PASSES: u32 = 10;
const MAX_PASSWORD_BYTES: usize = 4096;

static TURNS: LazyLock<Semaphore> =
    LazyLock::new(|| Semaphore::new((crate::cores() / 2).clamp(1, 4)));

pub(super) async fn hash(password: String) -> Answer {
    if password.len() > MAX_PASSWORD_BYTES {
        return Answer::Error(format!("the password is over {MAX_PASSWORD_BYTES} bytes"));
    }
    in_turn(move || match Argon2::default().hash_password(password.as_bytes()) {
        Ok(hash) => Answer::Text(hash.to_string()),
        Err(cause) => Answer::Error(cause.to_string()),
    })
    .await
}

pub(super) async fn verify(password: String, hash: String) -> Answer {
    let Ok(hash) = PasswordHash::new(&hash) else { return Answer::None };
    let Ok(cost) = Params::try_from(&hash) else { return Answer::None };
    if cost.m_cost() > MAX_MEMORY_KIB || cost.t_cost() > MAX_PASSES {
        let limit = format!("m={MAX_MEMORY_KIB}, t={MAX_PASSES}");
        return Answer::Error(format!("the hash costs more than the limit of {limit}"));
    }
    if password.len() > MAX_PASSWORD_BYTES {
        return Answer::None;
    }
    in_turn(move || match Argon2::default().verify_password(password.as_bytes(), &hash) {
        Ok(()) => Answer::True,
        Err(_) => Answer::None,
    })
    .await
}

async fn in_turn(work: impl FnOnce() -> Answer + Send + 'static) -> Answer {
    // The thread holds the turn, since it goes on even if the request times out.
    let turn = TURNS.acquire().await;
    let done = tokio::task::spawn_blocking(move || (work(), turn).0).await;
    done.unwrap_or_else(|cause| Answer::Error(cause.to_string()))
}
