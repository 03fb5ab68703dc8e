//! A statement: SQL text and parameters, kept apart until a database binds them.

use crate::value::{Value, decode_text, encode_sized};
use bytes::Bytes;
use serde::{Deserialize, Serialize};
use std::fmt::Write;

/// SQLite's limit. PostgreSQL's is higher.
pub const MAX_PARAMETERS: usize = 32_766;

/// Beside the tags of values.
const SQL: u8 = 0x80;
const EMPTY_LIST: u8 = 0x81;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dialect {
    Sqlite,
    Postgres,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Statement(Bytes);

/// A statement as one database takes it.
#[derive(Debug, PartialEq)]
pub struct Rendered<'a> {
    pub text: String,
    pub parameters: Vec<Value<'a>>,
}

/// A statement, or a piece of one, that is being put together.
#[derive(Default)]
pub struct StatementBuilder(Vec<u8>);

impl StatementBuilder {
    /// Only for text that a programmer wrote.
    pub fn sql(&mut self, text: &str) -> &mut Self {
        encode_sized(SQL, text.as_bytes(), &mut self.0);
        self
    }

    /// Any text, quoted as the name of a column.
    pub fn name(&mut self, name: &str) -> &mut Self {
        self.sql(&format!("\"{}\"", name.replace('"', "\"\"")))
    }

    pub fn parameter(&mut self, value: Value<'_>) -> &mut Self {
        value.encode(&mut self.0);
        self
    }

    /// What follows `in` when there are no values, which each database spells in its own way.
    pub fn empty_list(&mut self) -> &mut Self {
        self.0.push(EMPTY_LIST);
        self
    }

    /// Adds what [`Self::encoded`] gave for another builder.
    pub fn piece(&mut self, encoded: &[u8]) -> &mut Self {
        self.0.extend_from_slice(encoded);
        self
    }

    pub fn encoded(&self) -> &[u8] {
        &self.0
    }

    pub fn finish(self) -> Statement {
        Statement(self.0.into())
    }
}

impl Statement {
    /// One with no parameters.
    pub fn plain(text: &str) -> Self {
        let mut builder = StatementBuilder::default();
        builder.sql(text);
        builder.finish()
    }

    pub fn size(&self) -> usize {
        self.0.len()
    }

    /// Its text with nothing in place of its parameters. Jobs' journals know a statement by this.
    pub fn literal_text(&self) -> String {
        let (mut text, mut input) = (String::new(), &self.0[..]);
        while let Some((&tag, rest)) = input.split_first() {
            let is_read = if tag == SQL || tag == EMPTY_LIST {
                input = rest;
                tag == EMPTY_LIST || decode_text(&mut input).map(|it| text.push_str(it)).is_some()
            } else {
                Value::decode(&mut input).is_some()
            };
            if !is_read {
                break;
            }
        }
        text
    }

    /// The error is for a script's author.
    pub fn render(&self, dialect: Dialect) -> Result<Rendered<'_>, &'static str> {
        const MALFORMED: &str = "the statement is malformed";
        let (mut text, mut parameters) = (String::new(), Vec::new());
        let mut input = &self.0[..];
        while let Some((&tag, rest)) = input.split_first() {
            if tag == SQL {
                input = rest;
                text.push_str(decode_text(&mut input).ok_or(MALFORMED)?);
            } else if tag == EMPTY_LIST {
                input = rest;
                write_empty_list(&mut text, dialect);
            } else if parameters.len() == MAX_PARAMETERS {
                return Err("the statement has over 32,766 parameters; send them in batches");
            } else {
                parameters.push(Value::decode(&mut input).ok_or(MALFORMED)?);
                // Numbering SQLite's would make it take quadratic time to prepare many.
                match dialect {
                    // SQLite would plan the statement again at each run, for the value of a bare limit.
                    Dialect::Sqlite if last_word_at(&text, "limit").is_some() => {
                        text.push_str("+? ");
                    }
                    Dialect::Sqlite => text.push_str("? "),
                    Dialect::Postgres => _ = write!(text, "${} ", parameters.len()),
                }
            }
        }
        // A database would take it for the end, and so drop the `where` that follows.
        if text.contains('\0') {
            return Err("the statement's text has a NUL character");
        }
        Ok(Rendered { text, parameters })
    }
}

/// PostgreSQL has no empty list, but compares with an empty array of whatever type is needed.
fn write_empty_list(text: &mut String, dialect: Dialect) {
    if dialect == Dialect::Sqlite || !drop_last_word(text, "in") {
        text.push_str("()");
    } else if drop_last_word(text, "not") {
        text.push_str("<> all('{}')");
    } else {
        text.push_str("= any('{}')");
    }
}

fn drop_last_word(text: &mut String, word: &str) -> bool {
    last_word_at(text, word).inspect(|&start| text.truncate(start)).is_some()
}

/// Where `word` starts, if the text ends with it.
fn last_word_at(text: &str, word: &str) -> Option<usize> {
    let trimmed = text.trim_end();
    let start = trimmed.trim_end_matches(|it: char| it.is_alphanumeric() || it == '_').len();
    trimmed[start..].eq_ignore_ascii_case(word).then_some(start)
}

/// The keyword that a statement starts with, in lower case, after any comments and brackets.
pub fn first_word(mut text: &str) -> String {
    loop {
        text = text.trim_start_matches(|it: char| it.is_whitespace() || it == '(' || it == ';');
        let end = match text.get(..2) {
            Some("--") => "\n",
            Some("/*") => "*/",
            _ => break,
        };
        text = text[2..].split_once(end).map_or("", |(_, rest)| rest);
    }
    text.chars().take_while(char::is_ascii_alphabetic).map(|it| it.to_ascii_lowercase()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parameters_never_enter_the_text() {
        let values = [Value::Text("'; --"), Value::Null, Value::Number(0.5), Value::Bytes(b"\0")];
        let mut builder = StatementBuilder::default();
        builder.sql("select ").name("a\"b");
        for value in values {
            builder.sql(",").parameter(value);
        }
        let statement = builder.finish();
        let rendered = statement.render(Dialect::Postgres).unwrap();
        assert_eq!(rendered.text, "select \"a\"\"b\",$1 ,$2 ,$3 ,$4 ");
        assert_eq!(rendered.parameters, values);
    }

    #[test]
    fn an_empty_list_is_spelled_for_each_database() {
        for (start, dialect, expected) in [
            ("id in ", Dialect::Sqlite, "id in ()"),
            ("id IN\n", Dialect::Postgres, "id = any('{}')"),
            ("id not  in ", Dialect::Postgres, "id <> all('{}')"),
            ("knot in", Dialect::Postgres, "knot = any('{}')"),
        ] {
            let mut builder = StatementBuilder::default();
            builder.sql(start).empty_list();
            assert_eq!(builder.finish().render(dialect).unwrap().text, expected);
        }
    }

    #[test]
    fn a_statement_that_is_cut_off_is_refused() {
        let whole = Statement::plain("select 1").0;
        for length in 1..whole.len() {
            assert!(Statement(whole.slice(..length)).render(Dialect::Sqlite).is_err());
        }
    }

    #[test]
    fn the_first_word_comes_after_comments() {
        assert_eq!(first_word(" -- a\n/* b */ ;(COMMIT"), "commit");
        assert_eq!(first_word("/*/ select"), "");
    }
}
