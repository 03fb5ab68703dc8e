//! Reads a project's `migrations/` folder.

use crate::glob::Pattern;
use crate::names::{MIGRATIONS, Root};
use crate::opened::Project;
use anyhow::Result;
use rex_sql::Migration;

impl Project {
    /// The real folder, if there is one.
    pub(crate) fn migrations_folder(&self) -> Option<std::path::PathBuf> {
        let folder = crate::resolve(&self.folders()?.0.join(MIGRATIONS));
        folder.is_dir().then_some(folder)
    }

    /// In the order that they run. A folder that is served whole has none: they would be public.
    pub fn migrations(&self) -> Result<Vec<Migration>> {
        let mut migrations = Vec::new();
        if self.routes_label.is_empty() {
            return Ok(migrations);
        }
        for path in
            self.matches(Root::Project, &Pattern::new(&format!("{MIGRATIONS}/*.{{sql,SQL}}"))?)?
        {
            let text = self.script(Root::Project, &path, path.clone())?.0.source;
            migrations.push(Migration { name: path[MIGRATIONS.len() + 1..].to_owned(), text });
        }
        migrations.sort_by(Migration::order);
        Ok(migrations)
    }
}
