//! Finds a site's secrets in bytes, so that no trace holds one: a client may send a token, and a
//! database or an upstream may give one back.
//!
//! A secret is blanked where it lies, and its place is noted. That changes no length, so it works on
//! any encoded answer, whatever its structure.

use base64::Engine;
use base64::engine::general_purpose::{STANDARD_NO_PAD, URL_SAFE_NO_PAD};
use bytes::Bytes;
use memchr::memmem;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use std::borrow::Cow;
use std::ops::Range;

/// Anything shorter would be found everywhere.
const MIN_SECRET_BYTES: usize = 4;
const MIN_ENCODED_BYTES: usize = 8;
/// For one byte, as in `\u002f` or `&#x2F;`, with some to spare for an escape that is escaped again.
const MAX_ESCAPE_BYTES: usize = 8;
const STAND_IN_BYTES: usize = 32;
const URL_ESCAPES: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b'~');

pub struct Secrets<'a> {
    all: &'a [(String, String)],
    /// The longest first, since one secret may hold another.
    sought: Vec<Sought>,
}

/// A whole spelling of a secret, or its words. Programs differ in which other characters they escape
/// and how, so anything short may lie between the words.
struct Sought {
    secret: usize,
    parts: Vec<Part>,
}

struct Part {
    spelling: usize,
    text: String,
    /// The most bytes between it and the part before.
    most_before: usize,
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

/// One place where a secret is.
struct Occurrence {
    secret: usize,
    /// Where each of its parts is, with that part's number in [`spellings`]. There is at least one.
    parts: Vec<(usize, Range<usize>)>,
}

impl Occurrence {
    fn span(&self) -> Range<usize> {
        self.parts[0].1.start..self.parts[self.parts.len() - 1].1.end
    }
}

impl Sought {
    /// `start` is where its first part has been found.
    fn at(&self, start: usize, bytes: &[u8]) -> Option<Occurrence> {
        let (mut parts, mut end) = (Vec::new(), start);
        for Part { spelling, text, most_before } in &self.parts {
            let window = &bytes[end..bytes.len().min(end + most_before + text.len())];
            let start = end + memmem::find(window, text.as_bytes())?;
            end = start + text.len();
            parts.push((*spelling, start..end));
        }
        Some(Occurrence { secret: self.secret, parts })
    }
}

impl<'a> Secrets<'a> {
    pub fn new(all: &'a [(String, String)]) -> Self {
        let (mut sought, mut in_parts) = (Vec::new(), Vec::new());
        for (secret, (_, value)) in all.iter().enumerate() {
            let whole = whole_spellings(value);
            for (spelling, text) in whole.iter().enumerate() {
                let least = if spelling == 0 { MIN_SECRET_BYTES } else { MIN_ENCODED_BYTES };
                if text.len() >= least && !whole[..spelling].contains(text) {
                    let part = Part { spelling, text: text.clone(), most_before: 0 };
                    sought.push(Sought { secret, parts: vec![part] });
                }
            }
            let part = |(spelling, (gap, text)): (usize, (usize, &str))| Part {
                spelling,
                text: text.to_owned(),
                most_before: gap * MAX_ESCAPE_BYTES,
            };
            let parts: Vec<_> = (whole.len()..).zip(words(value)).map(part).collect();
            if (MIN_ENCODED_BYTES..value.len())
                .contains(&parts.iter().map(|it| it.text.len()).sum())
            {
                in_parts.push(Sought { secret, parts });
            }
        }
        sought.sort_by_key(|it| std::cmp::Reverse(it.parts[0].text.len()));
        sought.extend(in_parts);
        Self { all, sought }
    }

    /// In order. No two have a part in common.
    fn find(&self, bytes: &[u8]) -> Vec<Occurrence> {
        let (mut left, mut found) = (Cow::Borrowed(bytes), Vec::new());
        for sought in &self.sought {
            let first = memmem::Finder::new(sought.parts[0].text.as_bytes());
            let mut from = 0;
            while let Some(start) = first.find(&left[from..]).map(|offset| from + offset) {
                from = start + 1;
                if let Some(occurrence) = sought.at(start, &left) {
                    // No text has this byte.
                    occurrence
                        .parts
                        .iter()
                        .for_each(|(_, at)| left.to_mut()[at.clone()].fill(0xFF));
                    found.push(occurrence);
                }
            }
        }
        found.sort_by_key(|it| it.span().start);
        found
    }

    pub(super) fn are_in(&self, bytes: &[u8]) -> bool {
        !self.find(bytes).is_empty()
    }

    /// The bytes with `<secret NAME>` in place of each secret.
    pub fn named_in(&self, bytes: &[u8]) -> Vec<u8> {
        let (mut named, mut end) = (Vec::new(), 0);
        for occurrence in self.find(bytes) {
            named.extend(bytes.get(end..occurrence.span().start).unwrap_or_default());
            named.extend(format!("<secret {}>", self.all[occurrence.secret].0).bytes());
            end = end.max(occurrence.span().end);
        }
        named.extend(&bytes[end..]);
        named
    }

    pub fn named_in_text(&self, text: &str) -> String {
        String::from_utf8_lossy(&self.named_in(text.as_bytes())).into_owned()
    }

    /// Moves the cuts between the pieces of a stream, so that each secret lies whole in one.
    pub(super) fn join_across(&self, pieces: Vec<&mut Bytes>) {
        let whole = Bytes::from(Vec::from_iter(pieces.iter().map(|it| &it[..])).concat());
        let mut spans = self.find(&whole).into_iter().map(|it| it.span()).peekable();
        let (mut start, mut cut) = (0, 0);
        for piece in pieces {
            cut += piece.len();
            let mut end = cut.max(start);
            while let Some(span) = spans.next_if(|span| span.start < end) {
                end = end.max(span.end);
            }
            (*piece, start) = (whole.slice(start..end), end);
        }
    }

    pub(super) fn blank(&self, bytes: &mut [u8]) -> Vec<Withheld> {
        let unseen = |(name, _): &(String, String)| Withheld {
            name: name.clone(),
            length: None,
            blanks: Vec::new(),
        };
        let mut withheld: Vec<_> = self.all.iter().map(unseen).collect();
        for Occurrence { secret, parts } in self.find(bytes) {
            let Withheld { length, blanks, .. } = &mut withheld[secret];
            *length = Some(self.all[secret].1.len());
            for (spelling, at) in parts {
                match blanks.iter_mut().find(|it| it.spelling == spelling) {
                    Some(known) => known.offsets.push(at.start),
                    None => {
                        blanks.push(Blanks { spelling, length: at.len(), offsets: vec![at.start] })
                    }
                }
                bytes[at].fill(b'*');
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

/// All that may be blanked of a secret. Recordings refer to these by their order.
fn spellings(secret: &str) -> Vec<String> {
    let words = words(secret).map(|(_, word)| word.to_owned());
    whole_spellings(secret).into_iter().chain(words).collect()
}

/// Its runs of ASCII letters and digits, each with the number of other bytes before it.
fn words(secret: &str) -> impl Iterator<Item = (usize, &str)> {
    let mut rest = secret;
    std::iter::from_fn(move || {
        let gap = rest.find(|it: char| it.is_ascii_alphanumeric())?;
        let (start, word) = (&rest[gap..], |it: char| it.is_ascii_alphanumeric());
        rest = start.trim_start_matches(word);
        Some((gap, &start[..start.len() - rest.len()]))
    })
}

/// The ways in which a secret is commonly written.
fn whole_spellings(secret: &str) -> Vec<String> {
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
    fn a_secret_is_blanked_however_its_other_characters_are_escaped() {
        let mut secrets = site("wJalr/K7MD+bPxRf=");
        for (text, blanked) in [
            ("k=wJalr/K7MD%2bbPxRf%3D", "k=*****/****%2b*****%3D"),
            (r"wJalr\/K7MD\u002BbPxRf=", r"*****\/****\u002B*****="),
            ("wJalr alone, and K7MD+bPxRf", "wJalr alone, and K7MD+bPxRf"),
        ] {
            let mut bytes = text.as_bytes().to_vec();
            let withheld = Secrets::new(&secrets).blank(&mut bytes);
            assert_eq!(String::from_utf8_lossy(&bytes), blanked);
            withheld[0].restore(&mut bytes, &mut secrets);
            assert_eq!(bytes, text.as_bytes());
        }
    }

    #[test]
    fn a_secret_that_is_cut_into_pieces_is_joined_in_the_first() {
        let mut pieces = ["a", "b hu", "sh-", "hush c", "d"].map(Bytes::from);
        Secrets::new(&site("hush-hush")).join_across(pieces.iter_mut().collect());
        assert_eq!(pieces, ["a", "b hush-hush", "", " c", "d"]);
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
