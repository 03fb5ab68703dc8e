//! Statements and rows are checked against the migrated schema before they run.

use super::{on_shared_databases, with_tables};
use crate::harness::{assert_contains, closed_port};

#[test]
fn an_unknown_table_or_column_is_an_error_at_its_place() {
    on_shared_databases(|database| {
        for (script, word) in [
            ("sql`select nmae from accounts`", "nmae"),
            ("sql`select \"nmae\" from accounts`", "nmae"),
            ("sql`insert into acounts ${sql.rows([{id: 1}])}`", "acounts"),
            (
                "sql`select id from accounts where nmae in ${sql.list([1])} ${sql.part`limit 1`}`",
                "nmae",
            ),
            ("sql`select a.id, c.id from accounts a, cards c`", "two columns"),
            ("sql([query.q])", "only a template's own text"),
        ] {
            let project = with_tables("", &[("routes/a.rex", &format!("\n{script}"))]);
            let checked = project.rex(&["check", "--db", &database.flag()]);
            assert_eq!(checked.code, Some(1), "{script}");
            for report in [checked.stdout + &checked.stderr, database.launch(&project).refusal()] {
                assert_contains(&report, "routes/a.rex:2:1");
                assert_contains(&report, word);
            }
        }
    });
}

#[test]
fn rows_have_the_types_of_their_columns() {
    for (script, warning) in [
        ("sql`select name from accounts`.0.nmae", Some("nmae")),
        (
            "when sql`select count(*) as count from accounts`.0.count do 1 else 2 end",
            Some("always"),
        ),
        ("when sql`select name from accounts`.0.name do 1 else 2 end", None),
        ("when sql`select c.id from accounts left join cards c`.0.id do 1 else 2 end", None),
        (
            "when row = sql`select id from accounts`.0 do row.extra = 1 row.extra + row.id else 0 end",
            None,
        ),
        ("sql`select ${sql.part`name`} from accounts ${sql.part`join cards`}`.0.name", None),
    ] {
        let project = with_tables("", &[("routes/a.rex", script)]);
        let checked = project.rex(&["check", "--strict"]);
        assert_eq!(checked.code, Some(warning.is_some().into()), "{script}: {}", checked.stdout);
        assert_contains(&(checked.stdout + &checked.stderr), warning.unwrap_or_default());
        assert!(!project.path("data.db").exists());
    }
}

#[test]
fn without_its_postgres_server_check_says_what_it_left_out() {
    let (_socket, address) = closed_port();
    let project = with_tables("", &[("routes/a.rex", "sql`select nmae from accounts`")]);
    let checked = project.rex(&["check", "--db", &format!("postgres://app@{address}/app")]);
    assert_eq!(checked.code, Some(0));
    assert_contains(&(checked.stdout + &checked.stderr), "SQL was not checked");
}
