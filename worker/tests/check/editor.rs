//! An editor's questions. In each project, `▮` is the cursor in the handler.

use crate::project::{HANDLER, analysed};
use rex_worker::Analysis;

fn at_cursor<T>(text: &str, ask: impl FnOnce(&Analysis, usize) -> T) -> T {
    let offset = text.rsplit(" ¦ ").next().unwrap().replace('⏎', "\n").find('▮').unwrap();
    analysed(&text.replace('▮', ""), |analysis| ask(analysis, offset))
}

const LIBRARY: &str = "_lib/text/slug: // Makes a slug.⏎extern title: string⏎title.lower() ¦ ";

#[test]
fn hover_gives_the_type_at_that_point_or_the_signature() {
    for (text, code, doc) in [
        ("_middleware: user = db.get('u') ¦ us▮er", "user: string | none", ""),
        ("user = db.get('u') when user do ▮user", "user: string", ""),
        ("for ro▮w in db.list('a') do end", "row: {key: string, value: string}", ""),
        ("o = {tags: [1]} o.ta▮gs", "tags: [integer]", ""),
        ("db.g▮et('k')", "db.get(key: string) -> string | none", "stored value"),
        ("body.tr▮im()", "string.trim() -> string", "space"),
        ("req.met▮hod", "method: string", "HTTP method"),
        ("pa▮th", "path: string", "decoded path"),
        ("d▮b.get('k')", "db", "`incr`"),
        (
            &format!("{LIBRARY}lib.text.sl▮ug('a')"),
            "lib.text.slug(title: string) -> string",
            "Makes a slug.",
        ),
    ] {
        let hover =
            at_cursor(text, |analysis, offset| analysis.hover(HANDLER, offset)).expect(text);
        assert_eq!(hover.code, code, "{text}");
        assert!(hover.doc.contains(doc), "{text}: {}", hover.doc);
    }
    assert_eq!(at_cursor("1 ▮+ 2", |analysis, offset| analysis.hover(HANDLER, offset)), None);
}

#[test]
fn completion_works_on_half_typed_code() {
    for (text, offered, absent) in [
        ("when body do⏎  db.▮", "get-many incr", "trim body"),
        ("db.get-▮", "get-many", "body"),
        ("x = {a: db.▮⏎ b: 1}", "get", "b"),
        ("db.▮⏎user = 1", "get", "user"),
        ("log.info(`${req.▮", "method accepts", "trim"),
        ("_middleware: user = {name: 'a'} ¦ user.▮", "name", "trim"),
        ("body.sta▮rt", "starts-with size", "push"),
        ("db.list('a').0.▮", "key value", "size"),
        ("json.parse(body).▮", "trim push size", "body"),
        ("db.set('k', 1, {▮})", "ttl", "body"),
        ("http.fetch('u', {method: 'PUT', ti▮", "timeout headers", "db"),
        ("_middleware: user = 1 ¦ n = 1 x = us▮", "user n db body when isString", "job assert"),
        ("return 1⏎n = 'a' n.▮", "trim", "push"),
        (&format!("{LIBRARY}lib.▮"), "text", "slug"),
        (&format!("{LIBRARY}lib.text.▮"), "slug", "trim"),
        ("// db.▮", "", "get db"),
        ("x = 'db.▮'", "", "get db"),
    ] {
        let found = at_cursor(text, |analysis, offset| analysis.completions(HANDLER, offset));
        let has = |label| found.iter().any(|completion| completion.label == label);
        assert!(
            offered.split_whitespace().all(has) && !absent.split_whitespace().any(has),
            "{text}: {found:?}"
        );
    }
    let found = at_cursor("db.get-m▮a", |analysis, offset| analysis.completions(HANDLER, offset));
    assert_eq!(found[0].span, 3..9);
}

#[test]
fn a_definition_is_in_the_middleware_the_script_or_the_library() {
    for (text, expected) in [
        ("_middleware: n = 1 user = 2 user = 3 ¦ us▮er", &[("routes/_middleware.rex", 6..10)][..]),
        ("_middleware: n = 1 ¦ n = 2 ▮n", &[("routes/_middleware.rex", 0..1), (HANDLER, 0..1)]),
        ("[it▮em for i, item in [1]]", &[(HANDLER, 13..17)]),
        ("app.rexd: extern user: string ¦ us▮er", &[("app.rexd", 7..11)]),
        (&format!("{LIBRARY}lib.text.sl▮ug("), &[("routes/_lib/text/slug.rex", 0..0)]),
        ("bo▮dy", &[]),
    ] {
        let found = at_cursor(text, |analysis, offset| analysis.definitions(HANDLER, offset));
        let found: Vec<_> = found.iter().map(|one| (&*one.file, one.span.clone())).collect();
        assert_eq!(found, expected, "{text}");
    }
}

#[test]
fn signature_help_marks_the_parameter_that_is_being_typed() {
    for (text, expected) in [
        ("db.set(▮", Some("key: string")),
        ("db.set('k'▮", Some("key: string")),
        ("db.set('k', ▮", Some("value: unknown")),
        ("db.set('k' math.abs(1) {ttl: (▮1)})", Some("options: Expiry | none")),
        ("db.set('k', math.abs(▮))", Some("number: number")),
        ("body.replace('a', ▮)", Some("new: string")),
        (&format!("{LIBRARY}when 1 do lib.text.slug(▮"), Some("title: string")),
        ("db.get('k')▮", None),
    ] {
        let help = at_cursor(text, |analysis, offset| analysis.signature(HANDLER, offset));
        let active = help.as_ref().map(|help| &help.label[help.parameters[help.active].clone()]);
        assert_eq!(active, expected, "{text}");
    }
}

#[test]
fn every_question_has_an_answer_at_every_stage_of_typing() {
    let script = "type T = {a: [1]}\nu: T = {é: `${h.x-a-1.0}`, ...(q)} // é\nfor k, v in u do delete (v) when isString(k) do db.set(k, 'é', {ttl: 1}) else break end end";
    for (end, _) in script.char_indices() {
        analysed(&script[..end], |analysis| {
            analysis.findings();
            for offset in [end / 2, end + 1] {
                let spans = analysis.completions(HANDLER, offset).into_iter().map(|one| one.span);
                let mut spans =
                    spans.chain(analysis.hover(HANDLER, offset).map(|hover| hover.span));
                assert!(spans.all(|span| script[..end].get(span).is_some()));
                analysis.definitions(HANDLER, offset);
                analysis.signature(HANDLER, offset);
            }
        });
    }
}
