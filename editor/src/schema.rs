//! A site's database, as far as `check` and the language server need it: to prepare SQL statements.

use rex_project::SiteSource;
use rex_sql::{Description, Migration, Statement};
use std::cell::RefCell;
use std::collections::HashMap;

/// Describes statements against the site's schema, as the migrations will leave it. It blocks.
pub type Prepare =
    fn(&SiteSource, &[Migration], Vec<Statement>) -> Result<Vec<Description>, Unprepared>;

#[derive(Clone, Debug)]
pub enum Unprepared {
    /// Nothing is known, since the database is out of reach.
    Unreachable(String),
    /// A migration is wrong, or the database has no SQL.
    Refused(String),
}

/// It remembers the answers, since an editor asks at every key.
pub struct Schema {
    source: SiteSource,
    migrations: Vec<Migration>,
    prepare: Prepare,
    known: RefCell<Option<Result<HashMap<Statement, Description>, Unprepared>>>,
}

impl Schema {
    pub(crate) fn new(source: &SiteSource, migrations: &[Migration], prepare: Prepare) -> Self {
        Self {
            source: source.clone(),
            migrations: migrations.to_vec(),
            prepare,
            known: RefCell::default(),
        }
    }

    pub(crate) fn describe(&self, statements: Vec<Statement>) -> Option<Vec<Description>> {
        let mut state = self.known.borrow_mut();
        let is_first = state.is_none();
        let known = state.get_or_insert_with(|| Ok(HashMap::new())).as_mut().ok()?;
        let new: Vec<_> = statements.iter().filter(|it| !known.contains_key(it)).cloned().collect();
        if is_first || !new.is_empty() {
            match (self.prepare)(&self.source, &self.migrations, new.clone()) {
                Ok(descriptions) => known.extend(new.into_iter().zip(descriptions)),
                Err(cause) => {
                    *state = Some(Err(cause));
                    return None;
                }
            }
        }
        statements.iter().map(|statement| known.get(statement).cloned()).collect()
    }

    /// Why an analysis could not check its statements, or why the migrations would fail.
    pub fn problem(&self) -> Option<Unprepared> {
        if !self.migrations.is_empty() {
            self.describe(Vec::new());
        }
        self.known.borrow().as_ref()?.as_ref().err().cloned()
    }
}
