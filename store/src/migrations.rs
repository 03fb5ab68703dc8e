//! Brings a database's tables up to date with a project's migrations, and looks at the result.

use crate::error::StoreError;
use crate::sql::pending;
use crate::store::Store;
use rex_sql::{Description, Migration, Statement};

impl Store {
    /// Those of `migrations`, which are in order, that have yet to run. Fails if one was edited.
    pub async fn pending_migrations(
        &self,
        migrations: &[Migration],
    ) -> Result<Vec<Migration>, StoreError> {
        if migrations.is_empty() {
            return Ok(Vec::new());
        }
        let backend = &self.0.backend;
        pending(migrations, backend.dialect()?, &backend.applied_migrations().await?)
    }

    /// Applies those that are pending, each once and whole however many processes try, and stops at
    /// one that fails. Gives the names of those that this call applied.
    pub async fn migrate(&self, migrations: &[Migration]) -> Result<Vec<String>, StoreError> {
        let mut names = Vec::new();
        for migration in self.pending_migrations(migrations).await? {
            if self.0.backend.apply_migration(&migration).await? {
                tracing::info!(migration = migration.name, "applied a migration");
                names.push(migration.name);
            }
        }
        Ok(names)
    }

    /// What each statement would give once the migrations have run. It changes nothing, and fails
    /// if a migration can be seen to be wrong.
    pub async fn describe(
        &self,
        migrations: &[Migration],
        statements: Vec<Statement>,
    ) -> Result<Vec<Description>, StoreError> {
        self.0.backend.describe(migrations.to_vec(), statements).await
    }

    /// Whether it has tables besides those of keys.
    pub async fn has_tables(&self) -> Result<bool, StoreError> {
        self.0.backend.has_tables().await
    }
}
