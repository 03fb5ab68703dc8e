//! HTTP headers in one buffer, so that a request's headers cost one copy until a script reads them.

use serde::{Deserialize, Serialize};

/// The bytes that RFC 9110 allows in a header's name.
const IS_TOKEN: [bool; 256] = {
    let (mut table, mut index) = ([false; 256], 0);
    let allowed = b"abcdefghijklmnopqrstuvwxyz0123456789!#$%&'*+-.^_`|~";
    while index < allowed.len() {
        table[allowed[index] as usize] = true;
        index += 1;
    }
    table
};

/// Whether `text`, in any letter case, is a token: a header's name, a method and the like.
pub fn is_token(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| IS_TOKEN[usize::from(byte.to_ascii_lowercase())])
}

/// Names and values in turn, each after its length as a little-endian `u32`. Names are in lower
/// case.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct HeaderBlock(#[serde(with = "serde_bytes")] Vec<u8>);

impl HeaderBlock {
    pub fn with_capacity(bytes: usize) -> Self {
        Self(Vec::with_capacity(bytes))
    }

    /// The caller has checked that `name` and `value` are valid in HTTP, and of a sane length.
    pub fn push(&mut self, name: &str, value: &[u8]) {
        self.0.reserve(name.len() + value.len() + 2 * size_of::<u32>());
        for part in [name.as_bytes(), value] {
            self.0.extend_from_slice(&(part.len() as u32).to_le_bytes());
            self.0.extend_from_slice(part);
        }
    }

    /// Names and values, in order. From a worker, they are still to be validated.
    pub fn iter(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
        let mut rest = &self.0[..];
        let mut part = move || {
            let (length, after) = rest.split_first_chunk()?;
            let part;
            (part, rest) = after.split_at_checked(u32::from_le_bytes(*length) as usize)?;
            Some(part)
        };
        std::iter::from_fn(move || Some((part()?, part()?)))
    }

    /// Every name is a token, and no value could end its line.
    pub fn is_valid(&self) -> bool {
        // Folds, unlike `all`, have no branch for each byte.
        let is_name = |ok, &byte: &u8| ok & IS_TOKEN[usize::from(byte)];
        let is_value = |ok, &byte: &u8| ok & (byte != b'\r') & (byte != b'\n') & (byte != 0);
        self.iter().all(|(name, value)| {
            name.iter().fold(!name.is_empty(), is_name) && value.iter().fold(true, is_value)
        })
    }

    pub fn byte_len(&self) -> usize {
        self.0.len()
    }
}

impl<'a> FromIterator<(&'a str, &'a [u8])> for HeaderBlock {
    fn from_iter<I: IntoIterator<Item = (&'a str, &'a [u8])>>(fields: I) -> Self {
        let mut block = Self::default();
        fields.into_iter().for_each(|(name, value)| block.push(name, value));
        block
    }
}

/// The status and headers of an answer.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Head {
    pub status: u16,
    pub headers: HeaderBlock,
}

impl Head {
    pub fn is_valid(&self) -> bool {
        (200..=599).contains(&self.status) && self.headers.is_valid()
    }
}
