//! `types.txt` and `safety.txt` hold `PROJECT ==> PART`, where the part is of the only finding, or is `clean`.

use crate::project::{analysed, findings};
use rex_protocol::{CheckInput, Lookup, Script};
use rex_worker::check_input;

fn cases() -> impl Iterator<Item = (&'static str, &'static str)> {
    let all = include_str!("types.txt").lines().chain(include_str!("safety.txt").lines());
    let lines = all.filter(|line| !line.is_empty() && !line.starts_with('#'));
    lines.map(|line| line.rsplit_once(" ==> ").expect(line))
}

/// A finding must be a warning, unless the part starts with `refused:` or `hint:`, or with a severity.
fn says(finding: &str, expected: &str) -> bool {
    let (severity, part) = match expected.split_once(": ") {
        Some(("refused", part)) => ("Error", part),
        Some(("hint", part)) => ("Hint", part),
        _ if expected.starts_with("Error") => ("Error", expected),
        _ => ("Warning", expected),
    };
    finding.starts_with(severity) && finding.contains(part)
}

#[test]
fn each_case_gives_its_one_finding_or_none() {
    let mut wrong = Vec::new();
    for (project, expected) in cases() {
        match &findings(project)[..] {
            [] if expected == "clean" => {}
            [finding] if says(finding, expected) => {}
            found => wrong.push(format!("{project} ==> {expected}\n    gave {found:?}")),
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
fn a_finding_marks_its_span() {
    let found = analysed("n = 1⏎m = 'é' + n⏎m", |analysis| analysis.findings());
    assert_eq!(found[0].span, 10..18);
    assert_eq!(found[0].diagnostic.excerpt, "1 | n = 1\n2 | m = 'é' + n\n  |     ^^^^^^^\n3 | m");
}

#[test]
fn each_line_with_a_syntax_error_is_reported_once() {
    let found = findings("a = (1 + )⏎b = 2⏎c = * * 3⏎when b 1 end⏎d = [1, db.]");
    let lines: Vec<_> = found.iter().map(|one| one.split(':').nth(1).unwrap()).collect();
    assert_eq!(lines, ["1", "3", "4", "5"], "{found:?}");
    assert!(found.iter().all(|one| one.starts_with("Error")));
}

/// A warning about an argument must be true: the call fails when it is run.
#[test]
fn every_argument_that_is_warned_of_fails_in_a_pure_function() {
    let samples = ["'a'", "1", "1.5", "true", "null", "[1]", "{a: 1}", "bytes.from-text('a')"];
    let mut confirmed = 0;
    let mut wrong = Vec::new();
    for line in rex_worker::declarations().lines() {
        let Some((name, rest)) = line.strip_prefix("extern ").and_then(|line| line.split_once('('))
        else {
            continue;
        };
        let required = rest
            .split(')')
            .next()
            .unwrap()
            .split(", ")
            .filter(|own| !own.ends_with("| none"))
            .count();
        let calls = samples.map(|sample| format!("{name}({})", vec![sample; required].join(", ")));
        let results = calls.each_ref().map(|call| rex_worker::eval("a.rex", call, 1_000_000, 0));
        if results[0].as_ref().is_err_and(|error| error.message.contains("running server")) {
            continue;
        }
        let found = analysed(&calls.join("\n"), |analysis| analysis.findings());
        for finding in found.iter().filter(|finding| finding.diagnostic.message.contains("must be"))
        {
            let index = finding.diagnostic.line as usize - 1;
            confirmed += 1;
            let value = results[index].as_ref().ok().filter(|value| *value != "none");
            wrong.extend(value.map(|value| format!("{} gave {value}", calls[index])));
        }
    }
    assert!(confirmed > 100, "{confirmed}");
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
fn deep_and_large_scripts_are_checked_in_bounded_time_and_stack() {
    let nested =
        |open: &str, close: &str| format!("a = [] {}1{}", open.repeat(250), close.repeat(250));
    let many = |line: fn(usize) -> String| (0..1000).map(line).collect::<Vec<_>>().join("\n");
    let library = (0..100).map(|n| {
        format!("_lib/f{n}: when 1 do [lib.f{}() lib.f{}()] end ¦ ", (n + 1) % 100, (n + 2) % 100)
    });
    let projects = [
        nested("for i in 1..2 do a = [a i] ", " end"),
        nested("when a do ", " end"),
        nested("[", "]"),
        nested("math.abs(", ")"),
        nested("(a or ", ")"),
        many(|n| format!("when query.a do v{n} = {n} end")),
        many(|_| "a = [a a] o = {a: o, b: o}".into()),
        many(|n| format!("type T{n} = {{a: T{0}, b: T{0}}}", n + 1)) + " a: T0 = {}",
        library.collect::<String>() + "lib.f0()",
    ];
    let work = move || {
        projects.iter().for_each(|project| {
            assert!(findings(project).iter().all(|one| !one.starts_with("Error")))
        })
    };
    std::thread::Builder::new().stack_size(2 << 20).spawn(work).unwrap().join().unwrap();
}

#[test]
fn a_project_that_is_sent_to_a_worker_has_its_paths_checked() {
    let source = "[fs.read('a.md') fs.read('./a.md') fs.read('b.md')]".into();
    let scripts = vec![Script { path: "routes/a.rex".into(), source }];
    let input = CheckInput { scripts, ..CheckInput::default() };
    let found = check_input(&input, |path| (path != Lookup::File("b.md".into())).into()).warnings;
    assert!(matches!(&found[..], [one] if one.message.contains("no file `b.md`")), "{found:?}");
}

/// The checker gives up after work in proportion to the text, so a quadratic one misses the end.
#[test]
fn a_script_with_thousands_of_variables_is_checked_to_its_end() {
    let shapes: [fn(usize) -> String; 4] = [
        |n| format!("v{n} = {n} when query.a do v{n} = 'x' end"),
        |n| format!("v{n} = {n} when query.a do return v{n} end"),
        |n| format!("v{n} = {n} for i in 1..2 do v{n} += i end"),
        |n| format!("when query.a == '{n}' do v{n} = 1 {}", if n == 2999 { "end" } else { "else" }),
    ];
    for shape in shapes {
        let found = findings(&((0..3000).map(shape).collect::<Vec<_>>().join("\n") + "\n'a' * 2"));
        assert!(matches!(&found[..], [one] if one.contains(":3001:1:")), "{}: {found:?}", shape(0));
    }
}
