//! Argon2id, on blocking threads and a few at a time, so that logins can't starve requests.

use argon2::password_hash::phc::PasswordHash;
use argon2::password_hash::{PasswordHasher, PasswordVerifier};
use argon2::{Argon2, Params};
use bytes::Bytes;
use rex_protocol::Answer;
use std::sync::{Arc, LazyLock};
use tokio::sync::Semaphore;

/// A hash names its own cost, and a script may have been handed one by anybody.
const MAX_MEMORY_KIB: u32 = 128 << 10;
const MAX_PASSES: u32 = 10;
const MAX_PASSWORD_BYTES: usize = 4096;

static SERVER_SLOTS: LazyLock<Semaphore> = LazyLock::new(|| Semaphore::new(slots()));

fn slots() -> usize {
    (rex_system::cores() / 2).clamp(1, 4)
}

/// One site's way to the server's hashing slots.
pub(crate) struct Passwords {
    /// Bounds the site's places in the server's queue, so that sites take turns there however many
    /// hashes one of them has waiting.
    site_slots: Arc<Semaphore>,
}

impl Passwords {
    pub(super) fn new(is_only_site: bool) -> Self {
        let slots = if is_only_site { slots() } else { slots().div_ceil(2) };
        Self { site_slots: Arc::new(Semaphore::new(slots)) }
    }

    pub(super) async fn hash(&self, password: Bytes) -> Answer {
        if password.len() > MAX_PASSWORD_BYTES {
            return Answer::Error(format!("the password is over {MAX_PASSWORD_BYTES} bytes"));
        }
        self.in_slot(move || match Argon2::default().hash_password(&password) {
            Ok(hash) => Answer::Text(hash.to_string()),
            Err(cause) => Answer::Error(cause.to_string()),
        })
        .await
    }

    pub(super) async fn verify(&self, password: Bytes, hash: String) -> Answer {
        let Ok(hash) = PasswordHash::new(&hash) else { return Answer::None };
        let Ok(cost) = Params::try_from(&hash) else { return Answer::None };
        if cost.m_cost() > MAX_MEMORY_KIB || cost.t_cost() > MAX_PASSES {
            let limit = format!("m={MAX_MEMORY_KIB}, t={MAX_PASSES}");
            return Answer::Error(format!("the hash costs more than the limit of {limit}"));
        }
        if password.len() > MAX_PASSWORD_BYTES {
            return Answer::None;
        }
        self.in_slot(move || match Argon2::default().verify_password(&password, &hash) {
            Ok(()) => Answer::True,
            Err(_) => Answer::None,
        })
        .await
    }

    async fn in_slot(&self, work: impl FnOnce() -> Answer + Send + 'static) -> Answer {
        let slots = (self.site_slots.clone().acquire_owned().await, SERVER_SLOTS.acquire().await);
        let done = tokio::task::spawn_blocking(move || {
            // The thread holds the slots, since it goes on even if the request times out.
            let _slots = slots;
            work()
        });
        done.await.unwrap_or_else(|cause| Answer::Error(cause.to_string()))
    }
}
