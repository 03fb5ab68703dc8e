//! What can be known of a statement's rows before it runs, for `check`.

use serde::{Deserialize, Serialize};

/// The columns that a statement would give, or the database's reason to refuse it.
pub type Description = Result<Vec<Column>, String>;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Column {
    pub name: String,
    pub kind: Kind,
    pub presence: Presence,
}

/// As a script sees it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Kind {
    Boolean,
    Integer,
    Number,
    Text,
    Bytes,
    Json,
    Unknown,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Presence {
    Always,
    MayBeNull,
    Unknown,
}

/// With one of these in a statement, even a column that is declared `not null` may be null.
const NULLING_WORDS: [&str; 11] =
    ["left", "right", "full", "union", "rollup", "cube", "count", "sum", "min", "max", "avg"];

impl Column {
    /// Describes the columns of the statement `text`, given each as its table declares it.
    pub fn describe(text: &str, mut columns: Vec<Column>) -> Description {
        ensure_distinct(columns.iter().map(|column| column.name.as_str()))?;
        let text = text.to_ascii_lowercase();
        let words = || text.split(|it: char| !it.is_alphanumeric() && it != '_');
        let has_subquery = words().filter(|word| *word == "select").count() > 1;
        let may_add_nulls = has_subquery || words().any(|word| NULLING_WORDS.contains(&word));
        for column in &mut columns {
            if !has_subquery && is_count(&text, &column.name.to_ascii_lowercase()) {
                (column.kind, column.presence) = (Kind::Integer, Presence::Always);
            } else if may_add_nulls && column.presence == Presence::Always {
                column.presence = Presence::Unknown;
            }
        }
        Ok(columns)
    }
}

/// Whether the statement selects `count(…) as name`.
fn is_count(text: &str, name: &str) -> bool {
    text.match_indices("count(").any(|(at, _)| {
        let before = text[..at].trim_end();
        let after = text[at..].split_once(')').map_or("", |(_, after)| after);
        let mut words = after.split([' ', '\n', '\t', ',']).filter(|it| !["", "as"].contains(it));
        (before.ends_with(',') || before.ends_with("select")) && words.next() == Some(name)
    })
}

/// A row is an object, which would lose one of two columns that share a name.
pub(crate) fn ensure_distinct<'a>(names: impl Iterator<Item = &'a str>) -> Result<(), String> {
    let mut names: Vec<&str> = names.collect();
    names.sort_unstable();
    match names.windows(2).find(|pair| pair[0] == pair[1]) {
        Some(pair) => Err(format!("two columns are called {:?}; rename one with `as`", pair[0])),
        None => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_column_is_always_there_only_if_the_statement_cannot_make_it_null() {
        for (text, declared, expected) in [
            ("select n from a", Presence::Always, Presence::Always),
            ("select n from b LEFT join a", Presence::Always, Presence::Unknown),
            ("select (select n from a) as n", Presence::Always, Presence::Unknown),
            ("select id, count(*) as n from a", Presence::Unknown, Presence::Always),
            ("select x / count(*) as n from a", Presence::Unknown, Presence::Unknown),
        ] {
            let column = Column { name: "n".into(), kind: Kind::Unknown, presence: declared };
            assert_eq!(
                Column::describe(text, vec![column]).unwrap()[0].presence,
                expected,
                "{text}"
            );
        }
    }
}
