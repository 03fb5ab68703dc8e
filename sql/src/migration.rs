//! One file of a project's `migrations/` folder.

use crate::statement::Dialect;
use std::cmp::Ordering;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Migration {
    /// Such as `001-tickets.sql`. The database knows it by this.
    pub name: String,
    /// With LF for line ends.
    pub text: String,
}

impl Migration {
    pub fn applies_to(&self, dialect: Dialect) -> bool {
        let other = match dialect {
            Dialect::Sqlite => ".postgres.sql",
            Dialect::Postgres => ".sqlite.sql",
        };
        !self.name.to_ascii_lowercase().ends_with(other)
    }

    /// By name, where numbers count by their value: `2-a` comes before `10-b`.
    pub fn order(&self, other: &Self) -> Ordering {
        sort_key(&self.name).cmp(sort_key(&other.name)).then_with(|| self.name.cmp(&other.name))
    }
}

/// Each run of digits as its length and its digits, without leading zeros, and each other run as it is.
fn sort_key(name: &str) -> impl Iterator<Item = (usize, &[u8])> {
    name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit()).map(|run| {
        if !run[0].is_ascii_digit() {
            return (usize::MAX, run);
        }
        let digits = &run[run.iter().take_while(|digit| **digit == b'0').count()..];
        (digits.len(), digits)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_in_names_are_ordered_by_value() {
        let names = ["1-a.sql", "002-b.sql", "2-c.sql", "10-a.sql", "v9.sql", "v10.sql"];
        let mut all = names.map(|name| Migration { name: name.into(), text: String::new() });
        all.reverse();
        all.sort_by(Migration::order);
        assert_eq!(all.map(|migration| migration.name), names);
    }
}
