//! Finds a site's secrets in bytes, so that no trace holds one: a client may send a token, and a
//! database or an upstream may give one back.
//!
//! A secret is blanked where it lies, and its place is noted. That changes no length, so it works on
//! any encoded answer, whatever its structure.

use base64::Engine;
use base64::engine::general_purpose::{STANDARD_NO_PAD, URL_SAFE_NO_PAD};
use memchr::memmem;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

/// Anything shorter would be found everywhere.
const MIN_SECRET_BYTES: usize = 4;
const MIN_ENCODED_BYTES: usize = 8;
const STAND_IN_BYTES: usize = 32;
const URL_ESCAPES: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b'~');

pub struct Secrets<'a> {
    all: &'a [(String, String)],
    /// The longest first, since one secret may hold another.
    sought: Vec<Sought>,
}

struct Sought {
    secret: usize,
    spelling: usize,
    text: String,
}

/// All that a recording says of a secret.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Withheld {
    name: String,
    /// Only of a secret that was blanked somewhere.
    length: Option<usize>,
    blanks: Vec<Blanks>,
}

/// Where one of a secret's [`spellings`] was.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Blanks {
    spelling: usize,
    length: usize,
    offsets: Vec<usize>,
}

impl<'a> Secrets<'a> {
    pub fn new(all: &'a [(String, String)]) -> Self {
        let mut sought = Vec::new();
        for (secret, (_, value)) in all.iter().enumerate() {
            for (spelling, text) in spellings(value).into_iter().enumerate() {
                let least = if spelling == 0 { MIN_SECRET_BYTES } else { MIN_ENCODED_BYTES };
                if text.len() >= least && !sought.iter().any(|it: &Sought| it.text == text) {
                    sought.push(Sought { secret, spelling, text });
                }
            }
        }
        sought.sort_by_key(|it| std::cmp::Reverse(it.text.len()));
        Self { all, sought }
    }

    pub(super) fn are_in(&self, bytes: &[u8]) -> bool {
        self.sought.iter().any(|it| memmem::find(bytes, it.text.as_bytes()).is_some())
    }

    /// The bytes with `<secret NAME>` in place of each secret.
    pub fn named_in(&self, bytes: &[u8]) -> Vec<u8> {
        let mut bytes = bytes.to_vec();
        for Sought { secret, text, .. } in &self.sought {
            let (mut named, mut end) = (Vec::new(), 0);
            for offset in memmem::find_iter(&bytes, text.as_bytes()) {
                named.extend(&bytes[end..offset]);
                named.extend(format!("<secret {}>", self.all[*secret].0).bytes());
                end = offset + text.len();
            }
            if end > 0 {
                named.extend(&bytes[end..]);
                bytes = named;
            }
        }
        bytes
    }

    pub fn named_in_text(&self, text: &str) -> String {
        String::from_utf8_lossy(&self.named_in(text.as_bytes())).into_owned()
    }

    pub(super) fn blank(&self, bytes: &mut [u8]) -> Vec<Withheld> {
        let unseen = |(name, _): &(String, String)| Withheld {
            name: name.clone(),
            length: None,
            blanks: Vec::new(),
        };
        let mut withheld: Vec<_> = self.all.iter().map(unseen).collect();
        for &Sought { secret, spelling, ref text } in &self.sought {
            let offsets: Vec<_> = memmem::find_iter(bytes, text.as_bytes()).collect();
            if !offsets.is_empty() {
                offsets.iter().for_each(|&offset| bytes[offset..][..text.len()].fill(b'*'));
                withheld[secret].length = Some(self.all[secret].1.len());
                withheld[secret].blanks.push(Blanks { spelling, length: text.len(), offsets });
            }
        }
        let mut values = self.all.iter().map(|(_, value)| value);
        withheld.retain(|_| values.next().is_some_and(|value| !value.is_empty()));
        withheld
    }
}

impl Withheld {
    /// Fills the blanks with this machine's value of the secret. If it has none that fits them, a
    /// stand-in is put both there and in `secrets`, and the secret's name is given.
    pub(super) fn restore(
        &self,
        bytes: &mut [u8],
        secrets: &mut Vec<(String, String)>,
    ) -> Option<String> {
        let fits = |(name, value): &&(String, String)| {
            *name == self.name && self.length.is_none_or(|length| length == value.len())
        };
        let own = secrets.iter().find(fits).map(|(_, value)| value.clone());
        let value = own.clone().unwrap_or_else(|| self.stand_in(bytes.len()));
        let spellings = spellings(&value);
        for Blanks { spelling, length, offsets } in &self.blanks {
            let Some(text) = spellings.get(*spelling).filter(|it| it.len() == *length) else {
                continue;
            };
            for &offset in offsets {
                if let Some(blank) = bytes.get_mut(offset..offset.saturating_add(*length)) {
                    blank.copy_from_slice(text.as_bytes());
                }
            }
        }
        secrets.retain(|(name, _)| *name != self.name);
        secrets.push((self.name.clone(), value));
        own.is_none().then(|| self.name.clone())
    }

    /// The length is from a file, so it is not believed beyond `most`.
    fn stand_in(&self, most: usize) -> String {
        let length = self.length.map_or(STAND_IN_BYTES, |length| length.min(most));
        hex::encode(Sha256::digest(&self.name)).chars().cycle().take(length).collect()
    }
}

/// The ways in which a secret is commonly written. Recordings refer to them by their order.
fn spellings(secret: &str) -> Vec<String> {
    let json = serde_json::Value::from(secret).to_string();
    let mut all = vec![
        secret.to_owned(),
        json[1..json.len() - 1].to_owned(),
        utf8_percent_encode(secret, URL_ESCAPES).to_string(),
        url::form_urlencoded::byte_serialize(secret.as_bytes()).collect(),
        hex::encode(secret),
    ];
    // In a longer text, as in `Basic` credentials, a secret may begin at any of three places in a
    // group. Only the characters that depend on nothing else are taken.
    for alphabet in [STANDARD_NO_PAD, URL_SAFE_NO_PAD] {
        for before in 0..3 {
            let text = alphabet.encode([&[0; 2][..before], secret.as_bytes()].concat());
            let own = (before * 8).div_ceil(6)..(before + secret.len()) * 8 / 6;
            all.push(text.get(own).unwrap_or_default().to_owned());
        }
    }
    all
}

#[cfg(test)]
mod tests {
    use super::*;

    fn site(value: &str) -> Vec<(String, String)> {
        vec![("KEY".to_owned(), value.to_owned())]
    }

    #[test]
    fn a_secret_is_blanked_in_each_spelling_and_comes_back_whole() {
        let secret = "hush \"hush\"/é+hush";
        let basic = |user: &str| STANDARD_NO_PAD.encode(format!("{user}:{secret}"));
        let json = serde_json::json!([secret]).to_string();
        let in_url = utf8_percent_encode(secret, URL_ESCAPES).to_string();
        for text in [
            secret.to_owned(),
            json,
            in_url,
            hex::encode(secret),
            basic("a"),
            basic("ab"),
            basic("abc"),
        ] {
            let (mut secrets, mut bytes) = (site(secret), text.clone().into_bytes());
            let withheld = Secrets::new(&secrets).blank(&mut bytes);
            assert!(bytes.iter().filter(|&&it| it == b'*').count() >= secret.len(), "{text}");
            assert_eq!(withheld[0].restore(&mut bytes, &mut secrets), None);
            assert_eq!(bytes, text.as_bytes());
        }
    }

    #[test]
    fn a_machine_without_the_secret_has_the_same_stand_in_on_both_sides() {
        for mut secrets in [Vec::new(), site("of another length")] {
            let mut bytes = b"Bearer hush-hush".to_vec();
            let withheld = Secrets::new(&site("hush-hush")).blank(&mut bytes);
            assert_eq!(withheld[0].restore(&mut bytes, &mut secrets).as_deref(), Some("KEY"));
            assert_eq!(bytes, format!("Bearer {}", secrets[0].1).as_bytes());
            assert_eq!(Secrets::new(&secrets).named_in(&bytes), b"Bearer <secret KEY>");
        }
    }
}
