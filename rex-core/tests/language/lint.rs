//! `cases/warnings.txt` holds `SOURCE ==> PART`, where the part is of the only warning, or is `clean`.

use crate::hosting::{IS_PURE, names};
use rex_core::Mode;
use rex_core::lint::{self, Context};

/// The warnings of a script whose middleware assigns `user`.
pub(crate) fn warnings(source: &str) -> Vec<String> {
    let context = Context {
        names: &names(),
        mode: Mode::Reply,
        assigned_elsewhere: &lint::assigned_names("when 1 do user = db.get('u') end"),
        reliable: &["params"],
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
