//! Runs the cases of `pure.txt`, `library.txt` and `data.txt` through `eval`.

fn eval(source: &str) -> Result<String, String> {
    rex_worker::eval("case.rex", source, 1_000_000, 64 << 20).map_err(|error| error.message)
}

#[test]
fn every_basic_case_gives_its_result() {
    check_cases(include_str!("pure.txt"));
}

#[test]
fn every_library_case_gives_its_result() {
    check_cases(include_str!("library.txt"));
}

#[test]
fn every_data_case_gives_its_result() {
    check_cases(include_str!("data.txt"));
}

#[test]
fn a_large_import_fits_the_default_limits_of_a_job() {
    let source = r#"
        row = "1042,Ada Lovelace,ada@example.test,\"London, UK\",2026-07-06,19.99,yes,a note,x1,y2\r\n"
        csv.parse("a,b,c,d,e,f,g,h,i,j\r\n" + [row for i in 1..50000].join("")).49999.d"#;
    let result = rex_worker::eval("a.rex", source, 100_000_000, 64 << 20);
    assert_eq!(result, Ok(r#""London, UK""#.into()));
}

fn check_cases(cases: &str) {
    let lines = cases.lines();
    let mut wrong = Vec::new();
    for line in lines.filter(|line| !line.is_empty() && !line.starts_with('#')) {
        let (source, expected) = line.rsplit_once(" ==> ").unwrap();
        let source = match source.strip_prefix("HIGHLIGHT ") {
            Some(call) => format!(
                r#"regex.replace('<span class="hl-(..)">([^<]*)</span>', {call}, '$1($2)')"#
            ),
            None => source.into(),
        };
        match (eval(&source), expected.strip_prefix("ERROR")) {
            (Ok(actual), None) if actual == expected => {}
            (Err(message), Some(part)) if message.contains(part.trim()) => {}
            (actual, _) => {
                wrong.push(format!("{line}\n    but got {:.200}", format!("{actual:?}")))
            }
        }
    }
    assert!(wrong.is_empty(), "\n{}", wrong.join("\n"));
}

#[test]
fn output_is_held_to_the_memory_limit_without_gas() {
    let megabyte = r#"s = "<" for i in 1..20 do s += s end"#;
    for blow_up in [
        "html`${[s for i in 1..100000]}`",
        r#"template.render("{{#n}}{{{s}}}{{/n}}", {s: s, n: 1..10000})"#,
        "markdown.render(s)",
        "url.encode(s + s)",
        "url.query({a: [s for i in 1..100000]})",
        "csv.format([[s] for i in 1..10000])",
        r#"csv.parse(s.replace-all("<", "a\n"))"#,
        "html.highlight(s)",
        "html.highlight-html(s + s)",
        "regex.replace('<', s.slice(0, 9), s)",
        r#"template.render("{{>p}}", {}, {p: s + "{{>p}}"})"#,
    ] {
        let error = rex_worker::eval("a.rex", &format!("{megabyte} {blow_up}"), 0, 4 << 20);
        assert!(error.unwrap_err().message.contains("memory"), "{blow_up}");
    }
}

#[test]
fn any_text_gives_a_result_or_an_error() {
    const PIECES: [&str; 29] = [
        "{{",
        "}}",
        "{",
        "}",
        "#",
        "/",
        "^",
        "a",
        ".",
        "é",
        " ",
        "\\n",
        "\\r",
        "|",
        "-",
        "[",
        "](",
        ")",
        "<",
        ">",
        "%",
        "*",
        "---",
        "javascript:",
        "$",
        "=",
        "'",
        "`",
        "www.",
    ];
    let mut state = 1u64;
    for _ in 0..500 {
        let mut piece = || {
            state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
            PIECES[(state >> 33) as usize % PIECES.len()]
        };
        let text: String = (0..14).map(|_| piece()).collect();
        let page = eval(&format!(
            r#"t = "{text}" url.decode(t) markdown.render(t, {{ids: true, autolink: true}})"#
        ))
        .unwrap();
        assert!(!page.contains(r#"=\"javascript:"#), "{text} gave {page}");
        let render = format!(
            r#"template.render("{text}", {{a: [{{a: 1}}]}}, {{a: "{{{{$a}}}} b{{{{/a}}}}"}})"#
        );
        if let Err(message) = eval(&render) {
            assert!(message.contains("of the template"), "{text} gave {message}");
        }
        for parse in [r#"markdown.meta("---\na: " + t + "\n---")"#, "csv.parse(t)"] {
            if let Err(message) = eval(&format!(r#"t = "{text}" {parse}"#)) {
                assert!(message.contains("line "), "{text} gave {message}");
            }
        }
        let loses_nothing = format!(
            r#"t = "{text}"
            [h.split("</span>").join("") for h in [html.highlight(t), html.highlight-html(t)]]"#
        );
        let escaped = eval(&format!(r#"html.escape("{text}")"#)).unwrap();
        assert_eq!(without_spans(&eval(&loses_nothing).unwrap()), format!("[{escaped},{escaped}]"));
    }
}

/// Takes the opening tags of spans out of JSON text.
fn without_spans(json: &str) -> String {
    json.split('<').map(|piece| piece.split_once('>').map_or(piece, |(_, after)| after)).collect()
}
