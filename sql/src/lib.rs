//! SQL as it travels: the statements that a worker builds, the rows that the store gives back, and a
//! project's migrations. Internal to rex-supervisor. It does no I/O, and parses no SQL.

mod column;
mod migration;
mod rows;
mod statement;
mod value;

pub use column::{Column, Description, Kind, Presence};
pub use migration::Migration;
pub use rows::{Rows, RowsBuilder};
pub use statement::{Dialect, MAX_PARAMETERS, Rendered, Statement, StatementBuilder, first_word};
pub use value::Value;
