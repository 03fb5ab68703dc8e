//! The password hashes of a transaction's tries. One takes far longer than the rest of a try, so the
//! next try reuses it.

use rex_protocol::{Answer, encode};
use sha2::{Digest, Sha256};

const MAX_KEPT: usize = 1024;

/// Stands for a call, so that no password is kept.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::effects) struct HashId([u8; 32]);

#[derive(Default)]
pub(in crate::effects) struct Hashes {
    /// Each is used once in a try, so that two hashes of one password still differ.
    unused: Vec<(HashId, Answer)>,
    used: Vec<(HashId, Answer)>,
}

impl Hashes {
    /// The answer that an earlier try got, or what to [`keep`](Self::keep) the new one under.
    /// `hash` is what the password is checked against, if it is.
    pub(in crate::effects) fn reuse(
        &mut self,
        password: &[u8],
        hash: Option<&str>,
    ) -> Result<Answer, HashId> {
        let digest = Sha256::new().chain_update(encode(&hash)).chain_update(password).finalize();
        let id = HashId(digest.into());
        let index = self.unused.iter().position(|(own, _)| *own == id).ok_or(id)?;
        let (_, answer) = self.unused.remove(index);
        self.keep(id, &answer);
        Ok(answer)
    }

    pub(in crate::effects) fn keep(&mut self, id: HashId, answer: &Answer) {
        if self.unused.len() + self.used.len() < MAX_KEPT {
            self.used.push((id, answer.clone()));
        }
    }

    pub(super) fn begin_try(&mut self) {
        self.unused.append(&mut self.used);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_hash_is_reused_once_in_each_later_try() {
        let (mut hashes, answer) = (Hashes::default(), Answer::Text("hash".into()));
        let id = hashes.reuse(b"secret", None).expect_err("there is none yet");
        hashes.keep(id, &answer);
        for _ in 0..2 {
            assert!(hashes.reuse(b"secret", None).is_err());
            hashes.begin_try();
            assert!(hashes.reuse(b"other", None).is_err());
            assert!(hashes.reuse(b"secret", Some("")).is_err());
            assert_eq!(hashes.reuse(b"secret", None).ok().as_ref(), Some(&answer));
        }
    }
}
