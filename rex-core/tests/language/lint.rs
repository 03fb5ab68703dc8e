//! `cases/warnings.txt` holds `SOURCE ==> PART`, where the part is of the only warning, or is `clean`.

use crate::hosting::{IS_PURE, names};
use rex_core::Mode;
use rex_core::lint::{self, Context};

/// The warnings of a script whose middleware assigns `user`.
pub(crate) fn warnings(source: &str) -> Vec<String> {
    warnings_as(source, false)
}

fn warnings_as(source: &str, is_middleware: bool) -> Vec<String> {
    let context = Context {
        names: &names(),
        mode: Mode::Reply,
        is_middleware,
        assigned_elsewhere: &lint::assigned_names("when 1 do user = db.get('u') end"),
        reliable: &["params"],
        fields: &[],
        is_pure: &|function| IS_PURE[usize::from(function.0)],
    };
    let found = lint::check("a.rex", source, &context).unwrap_or_default();
    found
        .iter()
        .map(|warning| format!("{}: {}; {}", warning.place, warning.message, warning.fix))
        .collect()
}

#[test]
fn each_case_gives_its_one_warning_or_none() {
    let mut wrong = Vec::new();
    for line in include_str!("cases/warnings.txt")
        .lines()
        .filter(|line| !line.is_empty() && !line.starts_with('#'))
    {
        let (source, expected) = line.rsplit_once(" ==> ").expect(line);
        let source = source.replace('⏎', "\n");
        rex_core::compile("a.rex", &source, Mode::Reply, &names()).expect(line);
        match &warnings(&source)[..] {
            [] if expected == "clean" => {}
            [warning] if warning.contains(expected) => {}
            found => wrong.push(format!("{line}\n    gave {found:?}")),
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
fn a_middleware_that_sets_no_status_drops_its_reply() {
    for source in ["unless user do {error: 1} end", "unless user do return 'no' end a = 1"] {
        let found = warnings_as(source, true);
        assert!(matches!(&found[..], [one] if one.contains("`res.status`")), "{source}: {found:?}");
    }
    for source in [
        "unless user do res.status = 401 {error: 1} end",
        "unless user do status = 401 return 'no' end",
        "unless user do return res.abort(401, 'no') end",
        "when user do return true end db.set(1, 2)",
    ] {
        assert_eq!(warnings_as(source, true), [""; 0], "{source}");
    }
}
