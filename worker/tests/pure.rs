//! Runs the cases of `pure.txt` through `eval`.

fn eval(source: &str) -> Result<String, String> {
    rex_worker::eval("case.rex", source, 1_000_000, 64 << 20).map_err(|error| error.message)
}

#[test]
fn every_case_gives_its_result() {
    let lines = include_str!("pure.txt").lines();
    let mut wrong = Vec::new();
    for line in lines.filter(|line| !line.is_empty() && !line.starts_with('#')) {
        let (source, expected) = line.rsplit_once(" ==> ").unwrap();
        match (eval(source), expected.strip_prefix("ERROR")) {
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
    ] {
        let error = rex_worker::eval("a.rex", &format!("{megabyte} {blow_up}"), 0, 4 << 20);
        assert!(error.unwrap_err().message.contains("memory"), "{blow_up}");
    }
}

#[test]
fn any_text_gives_a_result_or_an_error() {
    const PIECES: [&str; 24] = [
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
    ];
    let mut state = 1u64;
    for _ in 0..1500 {
        let mut piece = || {
            state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
            PIECES[(state >> 33) as usize % PIECES.len()]
        };
        let text: String = (0..14).map(|_| piece()).collect();
        let page = eval(&format!(r#"t = "{text}" url.decode(t) markdown.render(t)"#)).unwrap();
        assert!(!page.contains(r#"=\"javascript:"#), "{text} gave {page}");
        if let Err(message) = eval(&format!(r#"template.render("{text}", {{a: [{{a: 1}}]}})"#)) {
            assert!(message.contains("of the template"), "{text} gave {message}");
        }
    }
}
