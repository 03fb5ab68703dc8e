//! Has the database prepare each `sql` template, refuses those that are wrong, and types their rows.
//!
//! A value in a template may be a piece of SQL, which only a run can know. So the database is given
//! the statement as it would be with no pieces, and is believed only as far as pieces can't matter.

use super::outline::{Assignments, each_use};
use super::review::Review;
use super::sources::Sources;
use rex_core::analysis::{Advice, RowField};
use rex_core::syntax::ast::{Expr, PathStep, walk};
use rex_core::syntax::statements_of;
use rex_sql::{Column, Description, Kind, Presence, Statement, StatementBuilder, Value};
use std::collections::{BTreeSet, HashMap};

/// Prepares statements against the migrated schema. `None` if the database is out of reach.
pub(super) type Describe<'a> = &'a dyn Fn(Vec<Statement>) -> Option<Vec<Description>>;

/// After one of these words comes an expression, which a parameter can stand for.
const BEFORE_EXPRESSION: [&str; 21] = [
    "and", "between", "by", "case", "distinct", "else", "escape", "glob", "having", "ilike", "is",
    "like", "limit", "match", "not", "offset", "on", "or", "select", "then", "when",
];
/// How the databases say that a name is not in the schema.
const UNKNOWN_NAME: [&str; 5] =
    ["no such table", "no such column", "has no column", "column \"", "relation \""];

/// What is known of a project's statements, by their templates' literal parts.
#[derive(Default)]
pub(super) struct Statements(HashMap<Vec<String>, Result<Vec<RowField>, String>>);

impl Statements {
    pub(super) fn of(sources: Sources) -> Self {
        let Some(describe) = sources.describe else { return Self::default() };
        let (mut templates, mut has_pieces) = (BTreeSet::new(), false);
        for script in
            sources.scripts.iter().chain(sources.tests).filter(|it| it.source.contains("sql"))
        {
            let statements = statements_of(&script.source);
            // A script may use the name for something else.
            if !Assignments::of(&statements).to("sql").is_empty() {
                continue;
            }
            each_use(&statements, &mut |expr, names| match (names, sql_call(expr)) {
                (["sql"], Some(call)) => templates.extend(parts_of(call)),
                (["sql", ..], _) => has_pieces = true,
                _ => {}
            });
        }
        let uses_sql = !templates.is_empty();
        let (templates, statements): (Vec<_>, Vec<_>) = templates
            .into_iter()
            .filter_map(|parts| without_pieces(&parts, has_pieces).map(|it| (parts, it)))
            .unzip();
        let descriptions = uses_sql.then(|| describe(statements)).flatten();
        let known = templates.into_iter().zip(descriptions.unwrap_or_default());
        let trusted = known.filter_map(|(parts, description)| {
            let is_whole = !has_pieces || parts.len() == 1;
            let fields = match description {
                Err(cause) if is_whole || UNKNOWN_NAME.iter().any(|it| cause.contains(it)) => {
                    Err(cause)
                }
                // A column that is named after a parameter may be a piece that lists several.
                Ok(columns) if is_whole || !columns.iter().any(|it| it.name.starts_with('?')) => {
                    Ok(columns.into_iter().map(field).collect())
                }
                Ok(_) | Err(_) => return None,
            };
            Some((parts, fields))
        });
        Self(trusted.collect())
    }

    pub(super) fn fields(&self, parts: &[String]) -> Option<&[RowField]> {
        self.0.get(parts)?.as_deref().ok()
    }

    pub(super) fn check(&self, review: &mut Review) {
        if !review.is_hosts("sql") {
            return;
        }
        walk(review.statements, &mut |expr| {
            let Some((function, call)) = expr.first_call() else { return };
            let refusal = match (function.as_str(), parts_of(call)) {
                ("sql" | "sql.part", None) => Advice::refusal(
                    "only a template's own text can be SQL",
                    format!("write {function}`… where id = ${{id}}`"),
                ),
                ("sql", Some(parts)) => match self.0.get(&parts) {
                    Some(Err(cause)) => Advice::refusal(
                        cause.clone(),
                        "correct the statement, or add what it needs in a migration",
                    ),
                    _ => return,
                },
                _ => return,
            };
            review.advise(expr.span(), refusal);
        });
    }
}

fn sql_call<'t>(expr: &'t Expr<'t>) -> Option<&'t PathStep<'t>> {
    expr.first_call().filter(|(function, _)| function == "sql").map(|(_, call)| call)
}

fn parts_of(call: &PathStep) -> Option<Vec<String>> {
    call.literal_parts()?.iter().map(|part| Some(part.value.as_string()?.to_owned())).collect()
}

/// `None` if a piece may add tables or columns.
fn without_pieces(parts: &[String], has_pieces: bool) -> Option<Statement> {
    let (last, before_values) = parts.split_last()?;
    let (mut built, mut words) = (StatementBuilder::default(), Vec::<String>::new());
    for part in before_values {
        built.sql(part);
        let text = part.trim_end().to_ascii_lowercase();
        let split = text.split(|it: char| !it.is_alphanumeric() && it != '_');
        words.extend(split.filter(|word| !word.is_empty()).map(str::to_owned));
        let has = |word: &str| words.iter().any(|own| own == word);
        let last_word =
            words.last().filter(|word| text.ends_with(*word)).map_or("", String::as_str);
        let follows_operator = text.ends_with(|it: char| "(,=<>+-*/%|&~".contains(it));
        if last_word == "in" && has_pieces {
            built.sql("(").parameter(Value::Null).sql(")");
        } else if !has_pieces
            || follows_operator
            || last_word == "where"
            || BEFORE_EXPRESSION.contains(&last_word)
        {
            built.parameter(Value::Null);
        } else if words.first().is_some_and(|word| word == "insert")
            && !has("select")
            && !has("values")
        {
            built.sql(" default values ");
        } else if !has("where") && !has("order") {
            return None;
        }
    }
    built.sql(last);
    Some(built.finish())
}

fn field(column: Column) -> RowField {
    let type_name = match column.kind {
        _ if column.presence == Presence::Unknown => "unknown",
        Kind::Boolean => "boolean",
        Kind::Integer => "integer",
        Kind::Number => "number",
        Kind::Text => "string",
        Kind::Bytes => "bytes",
        Kind::Json | Kind::Unknown => "unknown",
    };
    RowField { key: column.name, type_name, may_be_none: column.presence == Presence::MayBeNull }
}
