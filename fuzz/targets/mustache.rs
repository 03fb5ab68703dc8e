//! Mustache. The input is a template and the partials `p` and `q`, with a `|` between them.
#![no_main]

use serde_json::json;

/// In every string of the data. No template holds it.
const MARK: &str = "\u{e000}";

libfuzzer_sys::fuzz_target!(|input: &str| {
    let input = input.replace(MARK, "");
    let mut texts = input.splitn(3, '|');
    let [template, p, q] = [(); 3].map(|()| texts.next().unwrap_or_default());
    let text = format!("{MARK}<{MARK}\n");
    let data = json!({"s": text, "n": 1.5, "f": false, "e": [], "a": [text, {"s": text}], "o": {"o": {"s": text}}});
    let source =
        format!("template.render({}, {data}, {})", json!(template), json!({"p": p, "q": q}));

    let Ok(rendered) = rex_worker::eval("fuzz.rex", &source, 20_000, 4 << 20) else { return };
    // Only `{{{a}}}` and `{{&a}}` leave a value unescaped.
    if !input.contains('&') && !input.replace("{{", "").contains('{') && !input.contains('=') {
        assert!(!rendered.contains(&format!("{MARK}<{MARK}")), "values are escaped");
    }
});
