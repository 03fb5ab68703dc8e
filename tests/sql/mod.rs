//! The `sql` tag and migrations, on each database that has them.

mod checks;
mod migrations;
mod postgres;
mod sqlite;
mod statements;
mod transactions;

use crate::harness::{Launch, Postgres, Project, Server};

const SCHEMA: &str = "
create table accounts (id integer primary key, name text unique, cents integer not null, open boolean, tags json);
create table cards (id integer primary key, account integer not null references accounts on delete cascade);
insert into accounts values (1, 'ann', 100, true, null), (2, 'bo', 100, false, null);";

const CENTS: (&str, &str) =
    ("routes/cents.rex", "[row.cents for row in sql`select cents from accounts order by id`]");

const STORED: (&str, &str) = ("routes/stored.rex", "[db.get(query.key)]");

fn stored(server: &Server, key: &str) -> Option<String> {
    server.get(&format!("/stored?key={key}")).json()[0].as_str().map(str::to_owned)
}

fn with_tables(settings: &str, files: &[(&str, &str)]) -> Project {
    let project = Project::patient(settings, &[files, &[CENTS, STORED]].concat());
    project.write("migrations/1-accounts.sql", SCHEMA);
    project
}

/// A new database, which lasts as long as this does.
enum Database {
    Sqlite,
    Memory,
    Postgres(Postgres),
}

impl Database {
    fn flag(&self) -> String {
        match self {
            Self::Sqlite => "data.db".into(),
            Self::Memory => "memory".into(),
            Self::Postgres(server) => server.url(),
        }
    }

    fn launch(&self, project: &Project) -> Launch {
        project.launch().flag("--db", self.flag())
    }
}

/// Those that outlast a server, and that several can share.
fn on_shared_databases(scenario: impl Fn(&Database)) {
    scenario(&Database::Sqlite);
    scenario(&Database::Postgres(Postgres::start()));
}

fn on_every_database(scenario: impl Fn(&Database)) {
    scenario(&Database::Memory);
    on_shared_databases(scenario);
}
