//! Parameters, pieces, rows and errors.

use super::{on_every_database, stored, with_tables};
use crate::harness::{Server, assert_contains, json};

#[test]
fn values_go_in_as_parameters_and_come_back_as_they_were() {
    let files = [
        ("routes/one.rex", "sql`select * from accounts where id = ${query.id}`"),
        (
            "routes/add.rex",
            "sql`insert into accounts values (3, ${query.name}, ${0}, ${true}, ${{a: [1]}})
                 returning name, open, tags`.0",
        ),
    ];
    on_every_database(|database| {
        let server = database.launch(&with_tables("", &files)).start();
        assert_eq!(
            server.get("/one?id=2").ok(),
            r#"[{"id":2,"name":"bo","cents":100,"open":false}]"#
        );
        assert_eq!(server.get("/one").ok(), "[]");
        let added = server.get("/add?name=x');--").json();
        assert_eq!(added, json!({"name": "x');--", "open": true, "tags": {"a": [1]}}));
    });
}

#[test]
fn pieces_make_filters_lists_and_rows() {
    let script = "
        sql`insert into accounts ${sql.rows([{id: 3, cents: 0}, {id: 4, cents: 5, name: 'di'}])}`
        filter = sql.join([sql.part`cents < ${50}`, none, sql.part`name is null`], sql.part`and`)
        [[row.id for row in rows] for rows in [
          sql`select id from accounts where ${filter}`
          sql`select id from accounts where id in ${sql.list([4, 1])} ${sql.join([])} order by id`
          sql`select id from accounts where id in ${sql.list([])}`
          sql`select id from accounts where id not in ${sql.list([])} order by id`
        ]]";
    on_every_database(|database| {
        let server = database.launch(&with_tables("", &[("routes/a.rex", script)])).start();
        assert_eq!(server.get("/a").json(), json!([[3], [1, 4], [], [1, 2, 3, 4]]));
    });
}

#[test]
fn a_broken_key_is_a_conflict_and_any_other_failure_names_its_line() {
    let files = [
        ("routes/unique.rex", "sql`update accounts set name = 'ann' where id = 2` 'done'"),
        ("routes/foreign.rex", "sql`insert into cards values (1, 99) returning id`"),
        ("routes/null.rex", "db.set('k', 1)\nsql`update accounts set cents = ${none}`\n'done'"),
    ];
    on_every_database(|database| {
        let server = database.launch(&with_tables("", &files)).start();
        server.get("/unique").failure(409, "conflict");
        server.get("/foreign").failure(409, "conflict");
        let id = server.get("/null").failure(500, "script_error");
        assert_contains(&server.log_line(&id), "routes/null.rex:2:");
        assert_eq!((server.get("/cents").ok().as_str(), stored(&server, "k")), ("[100,100]", None));
    });
}

#[test]
fn nothing_but_a_templates_own_text_becomes_sql() {
    let files = [
        ("routes/alias.rex", "run = sql\nrun([query.q])"),
        ("routes/join.rex", "sql`select ${sql.join([query.q])}`"),
        ("routes/forged.rex", "sql`select ${{encoded-sql: sql.part`1`.encoded-sql}} as n`"),
        ("routes/column.rex", "sql`insert into accounts ${sql.rows([{(query.q): 1}])}`"),
        ("routes/many.rex", "sql.rows([{a: n, b: n} for n in 1..20000])"),
    ];
    let server = with_tables("", &files).serve();
    let cause = |target| server.log_line(&server.get(target).failure(500, "script_error"));
    assert_contains(&cause("/alias?q=select+1"), "only a template's own text");
    assert_contains(&cause("/join?q=1"), "must be a piece");
    assert_contains(&server.get("/forged").ok(), "encoded-sql");
    assert_contains(&cause("/column?q=id%22,%22cents"), "has no column named id");
    assert_contains(&cause("/many"), "at most 16383 rows");
}

#[test]
fn a_result_that_is_too_large_names_limit() {
    let script = "sql`with recursive n(i) as (select 1 union all select i + 1 from n)
                      select hex(zeroblob(100000)) as text from n`";
    let server = Server::of(&[("routes/a.rex", script)]);
    assert_contains(&server.log_line(&server.get("/a").failure(500, "script_error")), "`limit`");
}
