//! Which tables and keys exist, and what to suggest for one that doesn't.

use serde::de::{Deserialize, Deserializer, Error, Visitor, value};

/// A table that the file may have.
pub(crate) struct TableSchema {
    pub(crate) name: &'static str,
    /// `None` if any key is allowed.
    pub(crate) keys: Option<&'static [&'static str]>,
    /// Written `[[name]]`, any number of times.
    pub(crate) is_list: bool,
}

impl TableSchema {
    /// A table whose keys are the fields of `T`.
    pub(crate) fn of<T: Deserialize<'static>>(name: &'static str) -> Self {
        let mut keys = None;
        // The probe has no values to give, so this always fails, once it has seen the fields.
        T::deserialize(FieldProbe(&mut keys)).ok();
        Self { name, keys, is_list: false }
    }

    pub(crate) fn list_of<T: Deserialize<'static>>(name: &'static str) -> Self {
        Self { is_list: true, ..Self::of::<T>(name) }
    }

    pub(crate) fn with_any_keys(name: &'static str) -> Self {
        Self { name, keys: None, is_list: false }
    }

    /// The line that starts this table.
    pub(crate) fn header(&self) -> String {
        if self.is_list { format!("[[{}]]", self.name) } else { format!("[{}]", self.name) }
    }

    fn known_keys(&self) -> &'static [&'static str] {
        self.keys.unwrap_or_default()
    }
}

/// Asks a derived `Deserialize` for the names of its struct's fields.
struct FieldProbe<'a>(&'a mut Option<&'static [&'static str]>);

impl<'de> Deserializer<'de> for FieldProbe<'_> {
    type Error = value::Error;

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _name: &'static str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Self::Error> {
        *self.0 = Some(fields);
        self.deserialize_any(visitor)
    }

    fn deserialize_any<V: Visitor<'de>>(self, _: V) -> Result<V::Value, Self::Error> {
        Err(Error::custom("a probe has no values"))
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf option unit
        unit_struct newtype_struct seq tuple tuple_struct map enum identifier ignored_any
    }
}

/// Another table's key is suggested only within this [`distance`]: about one typo.
const TYPO_DISTANCE: u32 = 250;

/// What to do about `written`, in a place where only the keys `known` are allowed.
pub(crate) fn advice(written: &str, known: &[&str], tables: &[TableSchema]) -> String {
    let owners = tables.iter().filter(|table| table.known_keys().contains(&written));
    let owners: Vec<_> = owners.map(TableSchema::header).collect();
    if !owners.is_empty() {
        return format!("it belongs under {}", owners.join(" or "));
    }
    if let Some(table) = tables.iter().find(|table| table.name == written) {
        let keys = table.keys.map(|keys| format!(", with the keys {}", keys.join(", ")));
        return format!("{} is a table of its own{}", table.header(), keys.unwrap_or_default());
    }
    let here = known.iter().map(|&key| (key, None));
    let elsewhere = tables
        .iter()
        .flat_map(|table| table.known_keys().iter().map(move |&key| (key, Some(table))))
        .filter(|(key, _)| distance(written, key) <= TYPO_DISTANCE);
    match here.chain(elsewhere).min_by_key(|(key, _)| distance(written, key)) {
        Some((key, Some(table))) => format!("did you mean {key:?}, under {}?", table.header()),
        Some((key, None)) => format!("did you mean {key:?}?"),
        None => "remove it".into(),
    }
}

/// From 0 for equal words to 1000. A word that is part of the other, as in `timeout`, is near.
fn distance(written: &str, key: &str) -> u32 {
    let written = written.to_ascii_lowercase();
    let apart = (1000.0 * (1.0 - strsim::normalized_damerau_levenshtein(&written, key))) as u32;
    if key.contains(&written) || written.contains(key) { apart / 2 } else { apart }
}
