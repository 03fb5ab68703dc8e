//! A parsed TOML file whose tables can be read into structs, with errors that name the line and
//! the key.

use crate::error::ConfigError;
use crate::schema::{TableSchema, advice};
use crate::syntax_hint::syntax_hint;
use serde::Deserialize;
use serde::de::{DeserializeOwned, IntoDeserializer};
use serde_path_to_error::Segment;
use std::fmt::Display;
use std::ops::Range;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

pub(crate) type Node<'a> = Spanned<DeValue<'a>>;

/// One step of the way from the top of the file to a value.
#[derive(Clone, Copy)]
pub(crate) enum Step<'a> {
    Key(&'a str),
    Index(usize),
}

pub(crate) struct Document<'a> {
    file_name: &'a str,
    text: &'a str,
    root: Node<'a>,
}

impl<'a> Document<'a> {
    /// Parses `text`, and refuses any table or key that `tables` doesn't list.
    pub(crate) fn parse(
        file_name: &'a str,
        text: &'a str,
        tables: &[TableSchema],
    ) -> Result<Self, ConfigError> {
        let root = DeTable::parse(text).map_err(|error| {
            let start = error.span().map_or(0, |span| span.start);
            let message = syntax_hint(text, start).unwrap_or_else(|| error.message().to_owned());
            error_at_offset(file_name, text, start, message)
        })?;
        let root = Spanned::new(root.span(), DeValue::Table(root.into_inner()));
        let document = Self { file_name, text, root };
        let names: Vec<_> = tables.iter().map(|table| table.name).collect();
        document.check_keys(&document.root, &names, tables)?;
        for table in tables {
            document.check_table(table, tables)?;
        }
        Ok(document)
    }

    pub(crate) fn get(&self, table: &str) -> Option<&Node<'a>> {
        self.root.get_ref().get(table)
    }

    /// Reads a table, or a list of tables. One that the file lacks has its defaults.
    pub(crate) fn read<T: DeserializeOwned + Default>(&self, name: &str) -> Result<T, ConfigError> {
        let Some(node) = self.get(name) else { return Ok(T::default()) };
        serde_path_to_error::deserialize(node.clone().into_deserializer()).map_err(|error| {
            let mut path = vec![Step::Key(name)];
            path.extend(error.path().iter().filter_map(|segment| match segment {
                Segment::Map { key } => Some(Step::Key(key)),
                Segment::Seq { index } => Some(Step::Index(*index)),
                Segment::Enum { .. } | Segment::Unknown => None,
            }));
            self.key_error(&path, error.inner().message())
        })
    }

    /// The whole file, without its positions.
    pub(crate) fn to_table(&self) -> Result<toml::Table, ConfigError> {
        toml::Table::deserialize(self.root.clone().into_deserializer())
            .map_err(|error| self.error(error.span().unwrap_or_default(), error.message()))
    }

    pub(crate) fn error(&self, span: Range<usize>, message: impl Display) -> ConfigError {
        error_at_offset(self.file_name, self.text, span.start, message)
    }

    /// An error at the value that `path` leads to, or at its table if the key is missing.
    pub(crate) fn key_error(&self, path: &[Step<'_>], cause: impl Display) -> ConfigError {
        let mut node = &self.root;
        let mut keys = Vec::new();
        for step in path {
            let child = match *step {
                Step::Index(index) => node.get_ref().get(index),
                Step::Key(key) => {
                    keys.push(key);
                    node.get_ref().get(key)
                }
            };
            node = child.unwrap_or(node);
        }
        self.error(node.span(), format!("{}: {cause}", keys.join(".")))
    }

    fn check_table(&self, table: &TableSchema, all: &[TableSchema]) -> Result<(), ConfigError> {
        let Some(node) = self.get(table.name) else { return Ok(()) };
        let name = table.name;
        let header = table.header();
        let entries = match node.get_ref().as_array() {
            _ if !table.is_list => std::slice::from_ref(node),
            Some(entries) => entries,
            None => {
                let message = format!("{name:?} is a list; start each entry with {header}");
                return Err(self.error(node.span(), message));
            }
        };
        for entry in entries {
            if !entry.get_ref().is_table() {
                let message =
                    format!("{name:?} must be a table; put its keys under a line {header}");
                return Err(self.error(entry.span(), message));
            }
            if let Some(keys) = table.keys {
                self.check_keys(entry, keys, all)?;
            }
        }
        Ok(())
    }

    /// Refuses the first key of `table` that is not in `known`.
    fn check_keys(
        &self,
        table: &Node<'_>,
        known: &[&str],
        all: &[TableSchema],
    ) -> Result<(), ConfigError> {
        for key in table.get_ref().as_table().into_iter().flat_map(DeTable::keys) {
            let name: &str = key.get_ref();
            if !known.contains(&name) {
                let message = format!("unknown key {name:?}; {}", advice(name, known, all));
                return Err(self.error(key.span(), message));
            }
        }
        Ok(())
    }
}

fn error_at_offset(file: &str, text: &str, offset: usize, message: impl Display) -> ConfigError {
    ConfigError::after(file, text.as_bytes().get(..offset).unwrap_or_default(), message)
}
