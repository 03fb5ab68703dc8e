//! Readers for the kinds of value that keys have, to be named in `#[serde(deserialize_with)]`.
//!
//! Each error says what was expected. The document adds the line and the key.

use serde::Deserialize;
use serde::de::{DeserializeSeed, Deserializer, Error, SeqAccess, Visitor};
use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;
use toml::Value;

/// A year: long enough to mean "never", short enough to add to any clock.
const MAX_MILLIS: i64 = 365 * 24 * 60 * 60 * 1000;

/// A tebibyte.
const MAX_MEGABYTES: i64 = 1 << 20;

/// An integer from `LEAST` to `MOST`.
pub(crate) fn integer<'de, const LEAST: i64, const MOST: i64, D, T>(input: D) -> Result<T, D::Error>
where
    D: Deserializer<'de>,
    T: TryFrom<i64>,
{
    let expected = format!("an integer from {LEAST} to {MOST}");
    let number = match Value::deserialize(input) {
        Ok(Value::Integer(number)) => number,
        Ok(other) => return Err(wrong_type(&expected, &other)),
        Err(_) => return Err(D::Error::custom(format!("expected {expected}; this is too large"))),
    };
    match T::try_from(number) {
        Ok(converted) if (LEAST..=MOST).contains(&number) => Ok(converted),
        _ => Err(D::Error::custom(format!("expected {expected}, not {number}"))),
    }
}

/// A time, written in milliseconds, of at least `LEAST`.
pub(crate) fn millis<'de, const LEAST: i64, D: Deserializer<'de>>(
    input: D,
) -> Result<Duration, D::Error> {
    integer::<LEAST, MAX_MILLIS, D, u64>(input).map(Duration::from_millis)
}

/// A size, written in mebibytes and kept in bytes.
pub(crate) fn megabytes<'de, D: Deserializer<'de>>(input: D) -> Result<u64, D::Error> {
    let megabytes = integer::<1, MAX_MEGABYTES, D, u64>(input)?;
    Ok(megabytes << 20)
}

/// An amount of gas. 0 is no limit.
pub(crate) fn gas<'de, D: Deserializer<'de>>(input: D) -> Result<u64, D::Error> {
    integer::<0, { i64::MAX }, D, u64>(input)
}

pub(crate) fn boolean<'de, D: Deserializer<'de>>(input: D) -> Result<bool, D::Error> {
    match Value::deserialize(input)? {
        Value::Boolean(value) => Ok(value),
        other => Err(wrong_type("true or false", &other)),
    }
}

pub(crate) fn string<'de, D: Deserializer<'de>>(input: D) -> Result<String, D::Error> {
    match Value::deserialize(input)? {
        Value::String(text) => Ok(text),
        other => Err(wrong_type("a string", &other)),
    }
}

/// A string, which `parse` checks and converts.
pub(crate) fn string_with<'de, D: Deserializer<'de>, T>(
    input: D,
    parse: impl FnOnce(&str) -> Result<T, String>,
) -> Result<T, D::Error> {
    parse(&string(input)?).map_err(D::Error::custom)
}

/// A string that spells a `T`.
pub(crate) fn parsed<'de, D, T>(input: D) -> Result<T, D::Error>
where
    D: Deserializer<'de>,
    T: FromStr<Err = String>,
{
    string_with(input, str::parse)
}

pub(crate) fn path<'de, D: Deserializer<'de>>(input: D) -> Result<PathBuf, D::Error> {
    string_with(input, parse_path)
}

pub(crate) fn paths<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<PathBuf>, D::Error> {
    strings_with(input, parse_path)
}

/// The choice that `text` names.
pub(crate) fn one_of<T: Copy>(text: &str, choices: &[(&str, T)]) -> Result<T, String> {
    if let Some(&(_, choice)) = choices.iter().find(|(name, _)| *name == text) {
        return Ok(choice);
    }
    let mut names: Vec<_> = choices.iter().map(|(name, _)| format!("{name:?}")).collect();
    let last = names.pop().unwrap_or_default();
    Err(format!("expected {} or {last}, not {text:?}", names.join(", ")))
}

fn parse_path(text: &str) -> Result<PathBuf, String> {
    if text.is_empty() || text.contains('\0') {
        return Err(format!("expected a path, not {text:?}"));
    }
    Ok(text.into())
}

/// An array of strings, each of which `parse` checks and converts. The items are read one at a
/// time, so that an error has the line of its own item.
pub(crate) fn strings_with<'de, D: Deserializer<'de>, T>(
    input: D,
    parse: fn(&str) -> Result<T, String>,
) -> Result<Vec<T>, D::Error> {
    input.deserialize_seq(Items(parse))
}

struct Items<T>(fn(&str) -> Result<T, String>);

impl<'de, T> Visitor<'de> for Items<T> {
    type Value = Vec<T>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an array of strings")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Vec<T>, A::Error> {
        let mut all = Vec::new();
        while let Some(item) = items.next_element_seed(&self)? {
            all.push(item);
        }
        Ok(all)
    }

    fn visit_str<E: Error>(self, _: &str) -> Result<Vec<T>, E> {
        Err(E::custom("expected an array of strings, not a string; put it in [ ]"))
    }
}

impl<'de, T> DeserializeSeed<'de> for &Items<T> {
    type Value = T;

    fn deserialize<D: Deserializer<'de>>(self, input: D) -> Result<T, D::Error> {
        string_with(input, self.0)
    }
}

fn wrong_type<E: Error>(expected: &str, found: &Value) -> E {
    let found = found.type_str();
    let article = if found.starts_with(['a', 'i']) { "an" } else { "a" };
    E::custom(format!("expected {expected}, not {article} {found}"))
}
