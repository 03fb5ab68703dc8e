//! Argon2id, on blocking threads and a few at a time, so that logins can't starve requests.

use crate::budget::{Share, SlotKind};
use argon2::password_hash::phc::PasswordHash;
use argon2::password_hash::{PasswordHasher, PasswordVerifier};
use argon2::{Argon2, Params};
use bytes::Bytes;
use rex_protocol::Answer;

/// A hash names its own cost, and a script may have been handed one by anybody.
const MAX_MEMORY_KIB: u32 = 128 << 10;
const MAX_PASSES: u32 = 10;
const MAX_PASSWORD_BYTES: usize = 4096;

/// One site's way to the server's hashing slots.
pub(crate) struct Passwords(Share);

impl Passwords {
    pub(super) fn new(budget: Share) -> Self {
        Self(budget)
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
        let done = self.0.work_in_slot(SlotKind::PasswordHash, work);
        done.await.unwrap_or_else(|cause| Answer::Error(cause.to_string()))
    }
}
