//! HTTP headers in one buffer, so that a request's headers cost one copy until a script reads them.

use serde::{Deserialize, Serialize};

/// Each field is `name NUL value NUL`; HTTP allows NUL in neither. Names are in lower case.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct HeaderBlock(#[serde(with = "serde_bytes")] Vec<u8>);

impl HeaderBlock {
    pub fn with_capacity(bytes: usize) -> Self {
        Self(Vec::with_capacity(bytes))
    }

    /// The caller has checked that `name` and `value` are valid in HTTP.
    pub fn push(&mut self, name: &str, value: &[u8]) {
        self.0.reserve(name.len() + value.len() + 2);
        self.0.extend_from_slice(name.as_bytes());
        self.0.push(0);
        self.0.extend_from_slice(value);
        self.0.push(0);
    }

    /// Names and values, in order. From a worker, they are still to be validated.
    pub fn iter(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
        let mut parts = self.0.split(|&byte| byte == 0);
        std::iter::from_fn(move || Some((parts.next()?, parts.next()?)))
    }

    /// Every name is a token, and no value could end its line.
    pub fn is_valid(&self) -> bool {
        let is_token =
            |byte: &u8| byte.is_ascii_alphanumeric() || b"-_!#$%&'*+.^`|~".contains(byte);
        self.iter().all(|(name, value)| {
            !name.is_empty()
                && name.iter().all(is_token)
                && !value.iter().any(|byte| matches!(byte, b'\r' | b'\n'))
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
