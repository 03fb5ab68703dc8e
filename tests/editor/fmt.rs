//! The formatter.

use super::generator;
use crate::harness::*;
use std::fs;
use std::os::unix::fs::PermissionsExt;

fn format(source: &str) -> String {
    run(command(BINARY).args(["fmt", "-"]), source).success()
}

#[test]
fn spaces_go_around_operators_and_after_commas() {
    for (source, expected) in [
        ("x=1+2*-y", "x = 1 + 2 * -y"),
        ("f( a ,b,[ 1,2 ],{ a :1,b:2 } )", "f(a, b, [1, 2], {a: 1, b: 2})"),
        ("when(a)and~b do[1]else{}end", "when (a) and ~b do [1] else {} end"),
        ("a . b . ( c ) ;d", "a.b.(c); d"),
        ("[1..3, a ..b, ... c]", "[1..3, a .. b, ...c]"),
        ("`a  ${ b+1 }${c}  ,d`", "`a  ${b + 1}${c}  ,d`"),
        ("n :integer|none=1", "n: integer | none = 1"),
        ("extern f(a:{ * :string })->string", "extern f(a: {*: string}) -> string"),
        ("f(/*a*/1/*b*/,2)//  c  ", "f(/*a*/ 1 /*b*/, 2) //  c"),
    ] {
        assert_eq!(format(source), format!("{expected}\n"));
    }
}

#[test]
fn spaces_that_decide_the_meaning_are_kept() {
    let source = "[a -1, a - 1, a-b, f (x), f(x), html `a`, html`a`, x[0], 1 .5]\n\
                  res.headers.x-a-1 = {x-b-2: headers.x-hub-signature-256}\n";
    assert_eq!(format(source), source);
}

#[test]
fn lines_are_indented_by_two_for_each_line_that_opens_something() {
    let expected = "\
when a and
  b do
  // why
  rows = render(page, {
    title: [
      item.name
      for item in items
    ]
  }, [
    1
  ])
else when c do
  total = 1 +
    2
  text.trim()
    // and then
    .lower()
  // last
else
  for row in rows do
    `${
      row
    }`
  end
end
";
    for indent in ["", "\t\t\t"] {
        let lines = expected.lines().map(|line| format!("{indent}{}  \n", line.trim()));
        assert_eq!(format(&lines.collect::<String>()), expected);
    }
}

#[test]
fn one_blank_line_is_kept_and_strings_are_left_alone() {
    let source = "\n\na = 'x\n\n\n   y  \n'\n\n\n\n/* a\n      b */\nb\n\n\n";
    assert_eq!(format(source), "a = 'x\n\n\n   y  \n'\n\n/* a\n      b */\nb\n");
    assert_eq!(format(" \n"), "");
}

#[test]
fn check_lists_what_would_change_and_changes_nothing() {
    let untidy = ["routes/a.rex", "routes/_lib/b.rex", "tests/deep/c.rex"];
    let others = ["routes/d.txt", "routes/.e.rex", "notes/f.rex"];
    let project = Project::new(&[("routes/tidy.rex", "1\n")]);
    for path in untidy.iter().chain(&others) {
        project.write(path, "x=1");
    }
    assert_contains(&project.rex(&["fmt", "--check"]).failure(1), "would change routes/a.rex");
    assert_eq!(project.read("routes/a.rex"), "x=1");
    assert_contains(&project.rex(&["fmt"]).success(), "formatted 3 of 4 scripts");
    project.rex(&["fmt", "--check"]).success();
    assert_eq!(untidy.map(|path| project.read(path)), ["x = 1\n"; 3]);
    assert_eq!(others.map(|path| project.read(path)), ["x=1"; 3]);
}

#[test]
fn a_broken_script_is_named_and_left_alone_while_the_rest_are_formatted() {
    let project = Project::new(&[("routes/a.rex", "x=1\ny = 'open"), ("routes/c.rex", "x=1")]);
    project.write("routes/b.rex", b"x='caf\xe9'");
    let text = project.rex(&["fmt"]).failure(1);
    assert_contains(&text, "routes/a.rex:2:5: ");
    assert_contains(&text, "routes/b.rex:1: this line is not UTF-8");
    assert_eq!(project.read("routes/a.rex"), "x=1\ny = 'open");
    assert_eq!(fs::read(project.path("routes/b.rex")).unwrap(), b"x='caf\xe9'");
    assert_eq!(project.read("routes/c.rex"), "x = 1\n");
}

#[test]
fn a_file_keeps_its_mode_its_encoding_and_its_line_ends() {
    let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
    let project = Project::new(&[("routes/a.rex", "\u{feff}x=1\r\n'a\r\nb'")]);
    project.write("routes/b.rex", utf16("\u{feff}x='é'"));
    fs::set_permissions(project.path("routes/a.rex"), fs::Permissions::from_mode(0o640)).unwrap();
    project.rex(&["fmt"]).success();
    assert_eq!(project.read("routes/a.rex"), "\u{feff}x = 1\r\n'a\r\nb'\r\n");
    assert_eq!(
        project.path("routes/a.rex").metadata().unwrap().permissions().mode() & 0o777,
        0o640
    );
    assert_eq!(fs::read(project.path("routes/b.rex")).unwrap(), utf16("\u{feff}x = 'é'\n"));
}

#[test]
fn a_link_is_followed_only_when_it_is_named() {
    let project = Project::new(&[("site/routes/index.rex", "1\n"), ("other/a.rex", "x=1")]);
    project.link("site/routes/a.rex", "../../other/a.rex");
    project.rex(&["fmt", "--dir", "site"]).success();
    assert_eq!(project.read("other/a.rex"), "x=1");
    project.rex(&["fmt", "site/routes/a.rex"]).success();
    assert_eq!(project.read("other/a.rex"), "x = 1\n");
    assert!(project.path("site/routes/a.rex").is_symlink());
}

#[test]
fn generated_scripts_keep_their_value_and_are_stable_after_one_run() {
    // An error's place and the code that it quotes change with the layout, so they are left out.
    let value = |source: &str| {
        let result = rex_worker::eval("a.rex", source, 100_000, 1 << 24);
        result.map_err(|error| {
            let cause = error.message.split("; `").next().unwrap_or_default();
            cause.split('`').step_by(2).collect::<String>()
        })
    };
    let mut random = fastrand::Rng::with_seed(16);
    let scripts = std::iter::repeat_with(|| generator::script(&mut random)).take(2200);
    let parses = |source: &String| rex_core::tokens::check_syntax("a.rex", source).is_ok();
    let scripts: Vec<_> = scripts.filter(parses).collect();
    let project = Project::new(&[]);
    for (index, source) in scripts.iter().enumerate() {
        project.write(&format!("routes/{index}.rex"), source);
    }
    project.rex(&["fmt"]).success();
    project.rex(&["fmt", "--check"]).success();

    let without_space = |text: &str| text.split_whitespace().collect::<String>();
    let mut ran_to_the_end = 0;
    for (index, source) in scripts.iter().enumerate() {
        let formatted = project.read(&format!("routes/{index}.rex"));
        assert_eq!(without_space(&formatted), without_space(source));
        let expected = value(source);
        assert_eq!(value(&formatted), expected, "{source}\nbecame\n{formatted}");
        ran_to_the_end += usize::from(expected.is_ok());
    }
    assert!(ran_to_the_end > 200, "only {ran_to_the_end} of {} scripts ran", scripts.len());
}
