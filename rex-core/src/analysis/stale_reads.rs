//! A read of a stored key, then an outside effect, then a write of that key.
//!
//! The effect commits the transaction, so the write is in a new one, and replaces whatever another
//! request has written meanwhile.

use std::collections::BTreeMap;
use std::rc::Rc;

const MAX_READS: usize = 16;
const MAX_KEY_BYTES: usize = 200;

/// The keys that have been read, by their text or their spelling, each with the first outside effect
/// that has come since.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Reads(BTreeMap<Rc<str>, Option<Rc<str>>>);

impl Reads {
    pub(super) fn read(&mut self, key: &str) {
        if key.len() <= MAX_KEY_BYTES && (self.0.len() < MAX_READS || self.0.contains_key(key)) {
            self.0.insert(key.into(), None);
        }
    }

    pub(super) fn effect(&mut self, function: &str) {
        for effect in self.0.values_mut() {
            effect.get_or_insert_with(|| function.into());
        }
    }

    /// Gives the effect that lies between the key's read and this write.
    pub(super) fn write(&mut self, key: &str) -> Option<Rc<str>> {
        self.0.remove(key).flatten()
    }

    /// Once a variable is assigned, a spelling that has it stands for another key.
    pub(super) fn forget_keys_with(&mut self, variable: &str) {
        let ends_name = |c: char| !(c.is_alphanumeric() || matches!(c, '_' | '-' | '"' | ':'));
        self.0.retain(|key, _| key.split(ends_name).all(|word| word != variable));
    }

    pub(super) fn merge(&mut self, other: Reads) {
        for (key, effect) in other.0 {
            if self.0.len() < MAX_READS || self.0.contains_key(&key) {
                let own = self.0.entry(key).or_default();
                *own = own.take().or(effect);
            }
        }
    }
}
