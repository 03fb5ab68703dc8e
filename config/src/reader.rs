//! Typed access to TOML tables, with errors that name the line and the key.

use crate::{ConfigError, line_after};
use std::fmt::Display;
use std::ops::{Range, RangeInclusive};
use std::time::Duration;
use toml::Spanned;
use toml::de::{DeInteger, DeTable, DeValue};

pub(crate) type Node<'a> = Spanned<DeValue<'a>>;

/// Each table's name and keys.
pub(crate) type Schema = [(&'static str, &'static [&'static str])];

/// A year: long enough to mean "never", short enough to add to any clock.
const MAX_MILLIS: u64 = 365 * 24 * 60 * 60 * 1000;

#[derive(Clone, Copy)]
pub(crate) struct Document<'a> {
    pub(crate) file_name: &'a str,
    pub(crate) text: &'a str,
    pub(crate) schema: &'a Schema,
}

impl Document<'_> {
    pub(crate) fn error(&self, span: Range<usize>, message: impl Display) -> ConfigError {
        let before = self.text.as_bytes().get(..span.start).unwrap_or_default();
        ConfigError::at(self.file_name, line_after(before), message)
    }

    /// Refuses the first of `entries` that is not in `known`.
    pub(crate) fn check_keys(
        &self,
        entries: &DeTable<'_>,
        known: &[&str],
    ) -> Result<(), ConfigError> {
        let Some(key) = entries.keys().find(|key| !known.contains(&key.get_ref().as_ref())) else {
            return Ok(());
        };
        let name: &str = key.get_ref();
        Err(self.error(key.span(), format!("unknown key {name:?}; {}", self.advice(name, known))))
    }

    fn advice(&self, name: &str, known: &[&str]) -> String {
        let homes = self.schema.iter().filter(|(_, keys)| keys.contains(&name));
        let homes: Vec<_> = homes.map(|(table, _)| header(table)).collect();
        if !homes.is_empty() {
            return format!("it belongs under {}", homes.join(" or "));
        }
        let here = known.iter().map(|&key| (key, None));
        let nearest = |(key, _): &(&str, Option<&str>)| distance(name, key);
        let elsewhere = self
            .schema
            .iter()
            .flat_map(|&(table, keys)| keys.iter().map(move |&key| (key, Some(table))));
        // Another table's key is only suggested when it is a slip of the finger away.
        let candidates = here.chain(elsewhere.filter(|key| nearest(key) <= 250));
        match candidates.min_by_key(nearest) {
            Some((key, Some(table))) => format!("did you mean {key:?}, under {}?", header(table)),
            Some((key, None)) => format!("did you mean {key:?}?"),
            None => "remove it".into(),
        }
    }
}

/// From 0 for equal words to 1000. A word that is part of the other, as in `timeout`, is near.
fn distance(written: &str, key: &str) -> u32 {
    let written = written.to_ascii_lowercase();
    let apart = (1000.0 * (1.0 - strsim::normalized_damerau_levenshtein(&written, key))) as u32;
    if key.contains(&written) || written.contains(key) { apart / 2 } else { apart }
}

fn header(table: &str) -> String {
    if table == "sites" { "[[sites]]".into() } else { format!("[{table}]") }
}

pub(crate) fn integer(digits: &DeInteger<'_>) -> Option<i64> {
    i64::from_str_radix(digits.as_str(), digits.radix()).ok()
}

/// A table whose keys are all known. Each getter gives `None` for a key that is not there.
pub(crate) struct Table<'a> {
    document: Document<'a>,
    name: &'static str,
    node: Option<&'a Node<'a>>,
}

impl<'a> Table<'a> {
    pub(crate) fn new(
        document: Document<'a>,
        name: &'static str,
        node: Option<&'a Node<'a>>,
    ) -> Result<Self, ConfigError> {
        if let Some(node) = node {
            let entries = node.get_ref().as_table().ok_or_else(|| {
                let advice = format!("put its keys under a line {}", header(name));
                document.error(node.span(), format!("{name:?} must be a table; {advice}"))
            })?;
            if let Some((_, keys)) = document.schema.iter().find(|(table, _)| *table == name) {
                document.check_keys(entries, keys)?;
            }
        }
        Ok(Self { document, name, node })
    }

    pub(crate) fn has(&self, key: &str) -> bool {
        self.get(key).is_some()
    }

    fn get(&self, key: &str) -> Option<&'a Node<'a>> {
        self.node?.get_ref().get(key)
    }

    /// An error at `key`, or at the table's header if the key is missing.
    pub(crate) fn error(&self, key: &str, cause: impl Display) -> ConfigError {
        self.error_in(self.get(key).or(self.node).map_or(0..0, Spanned::span), key, cause)
    }

    fn error_in(&self, span: Range<usize>, key: &str, cause: impl Display) -> ConfigError {
        self.document.error(span, format!("{}.{key}: {cause}", self.name))
    }

    fn wrong_type(&self, key: &str, node: &Node<'_>, expected: &str) -> ConfigError {
        let found = node.get_ref().type_str();
        let article = if found.starts_with(['a', 'i']) { "an" } else { "a" };
        self.error_in(node.span(), key, format!("expected {expected}, not {article} {found}"))
    }

    pub(crate) fn number<T>(
        &self,
        key: &str,
        range: RangeInclusive<T>,
    ) -> Result<Option<T>, ConfigError>
    where
        T: TryFrom<i64> + PartialOrd + Display,
    {
        let Some(node) = self.get(key) else { return Ok(None) };
        let expected = format!("an integer from {} to {}", range.start(), range.end());
        let digits = node.get_ref().as_integer();
        let digits = digits.ok_or_else(|| self.wrong_type(key, node, &expected))?;
        match integer(digits).and_then(|number| T::try_from(number).ok()) {
            Some(number) if range.contains(&number) => Ok(Some(number)),
            _ => Err(self.error(key, format!("expected {expected}, not {digits}"))),
        }
    }

    pub(crate) fn millis(&self, key: &str, least: u64) -> Result<Option<Duration>, ConfigError> {
        Ok(self.number(key, least..=MAX_MILLIS)?.map(Duration::from_millis))
    }

    pub(crate) fn switch(&self, key: &str) -> Result<Option<bool>, ConfigError> {
        let read = |node: &Node<'_>| {
            node.get_ref().as_bool().ok_or_else(|| self.wrong_type(key, node, "true or false"))
        };
        self.get(key).map(read).transpose()
    }

    pub(crate) fn string<T>(
        &self,
        key: &str,
        parse: impl FnOnce(&str) -> Result<T, String>,
    ) -> Result<Option<T>, ConfigError> {
        self.get(key).map(|node| self.parse_string(key, node, parse)).transpose()
    }

    pub(crate) fn strings<T>(
        &self,
        key: &str,
        mut parse: impl FnMut(&str) -> Result<T, String>,
    ) -> Result<Vec<T>, ConfigError> {
        let Some(node) = self.get(key) else { return Ok(Vec::new()) };
        let items = node.get_ref().as_array();
        let items = items.ok_or_else(|| self.wrong_type(key, node, "an array of strings"))?;
        items.iter().map(|item| self.parse_string(key, item, &mut parse)).collect()
    }

    fn parse_string<T>(
        &self,
        key: &str,
        node: &Node<'_>,
        parse: impl FnOnce(&str) -> Result<T, String>,
    ) -> Result<T, ConfigError> {
        let text = node.get_ref().as_str().ok_or_else(|| self.wrong_type(key, node, "a string"))?;
        parse(text).map_err(|cause| self.error_in(node.span(), key, cause))
    }
}
