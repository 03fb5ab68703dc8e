//! What a statement gives.

use crate::value::Value;
use bytes::Bytes;
use serde::{Deserialize, Serialize};

/// Jobs' journals store it, by the order of its fields.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Rows {
    columns: Vec<String>,
    /// Row after row.
    values: Bytes,
}

impl Rows {
    pub fn columns(&self) -> &[String] {
        &self.columns
    }

    /// The first row's, then the second's, and so on.
    pub fn values(&self) -> impl Iterator<Item = Value<'_>> {
        let mut input = &self.values[..];
        std::iter::from_fn(move || Value::decode(&mut input))
    }

    pub fn size(&self) -> usize {
        self.values.len() + self.columns.iter().map(String::len).sum::<usize>()
    }
}

pub struct RowsBuilder {
    columns: Vec<String>,
    values: Vec<u8>,
}

impl RowsBuilder {
    /// As for a list of keys.
    pub const MAX_BYTES: usize = 16 << 20;

    /// The errors here are for a script's author.
    pub fn new(columns: Vec<String>) -> Result<Self, String> {
        crate::column::ensure_distinct(columns.iter().map(String::as_str))?;
        Ok(Self { columns, values: Vec::new() })
    }

    pub fn push(&mut self, value: Value<'_>) -> Result<(), String> {
        value.encode(&mut self.values);
        if self.values.len() > Self::MAX_BYTES {
            return Err("the rows take over 16 MiB; add a `limit`, and read them in pages".into());
        }
        Ok(())
    }

    pub fn size(&self) -> usize {
        self.values.len()
    }

    pub fn finish(self) -> Rows {
        Rows { columns: self.columns, values: self.values.into() }
    }
}
