//! Seeded pages for the `html` tag and for templates, made of pieces that are apt to confuse.

use fastrand::Rng;
use rex_worker::eval;

#[rustfmt::skip]
const MARKUP: &[&str] = &[
    "<a href=\"", "<img SRC='", "<b title=\"", "<input ", "<a href", "<p>", "</p>", "\"", "'", "\">", ">",
    "<", "</", "/", " ", "  ", "=", "=\"", "<!--", "-->", "<!", "<title>", "</title>", "</ti", "tle", "é",
    ":", "java", "script:", "&", "&#", "data:", "on", "a longer piece, of more than two blocks of text",
];

#[rustfmt::skip]
const TEXTS: &[&str] = &[
    "", " ", "x", "checked", "href", "title", "/title", "--", "onclick", "a=b", "javascript", "javascript:",
    "java", "script", ":", "data", "colon;", "#58;", "<", ">", "\"", "'", "&", "é<é", "https://a.test/",
    "sixteen bytes ok", "a text with nothing to escape in it",
];

#[rustfmt::skip]
const OTHERS: &[&str] = &[
    "none", "null", "true", "false", "0", "58", "-7", "99999999", "100000000", "-9223372036854775807 - 1",
    "1.5", "[\"java\", \"script:\"]", "{a: 1}",
];

fn pieces(random: &mut Rng, all: &[&str], most: usize) -> String {
    (0..random.usize(..=most)).map(|_| all[random.usize(..all.len())]).collect()
}

fn run(source: &str) -> Result<String, String> {
    eval("case.rex", source, 0, 64 << 20).map_err(|error| error.message)
}

#[test]
fn a_prepared_template_gives_what_the_function_does() {
    let mut random = Rng::with_seed(1);
    let mut pages = 0;
    for _ in 0..1200 {
        let mut template = pieces(&mut random, MARKUP, 3);
        for _ in 0..random.usize(..4) {
            let value = match random.u8(..20) {
                0..4 => OTHERS[random.usize(..OTHERS.len())].to_owned(),
                4..6 => format!("html.raw({:?})", pieces(&mut random, MARKUP, 2)),
                // On both sides of the most that counts as short.
                6 => format!("{:?}", pieces(&mut random, TEXTS, 1).repeat(random.usize(600..700))),
                7..10 => format!("{:?}", pieces(&mut random, TEXTS, 6)),
                _ => format!("{:?}", TEXTS[random.usize(..TEXTS.len())]),
            };
            template += &format!("${{{value}}}{}", pieces(&mut random, MARKUP, 3));
        }
        let prepared = run(&format!("html`{template}`"));
        if prepared.as_ref().is_err_and(|refusal| refusal.contains("can run as code")) {
            continue;
        }
        // Through a variable, the compiler can't tell which tag it is.
        assert_eq!(prepared, run(&format!("tag = html tag`{template}`")), "{template}");
        pages += usize::from(prepared.is_ok());
    }
    assert!(pages > 700, "{pages}");
}

#[test]
fn usual_templates_take_the_prepared_way_which_costs_less_gas() {
    let template =
        r#"`<title>${n}</title><a href="${"/a"}" id="${n}" ${"hidden"}>${none}${html.raw("<b>")}`"#;
    let fits = |tag: &str| {
        let source = format!("tag = html for n in 1..1000 do {tag}{template} end 1");
        eval("case.rex", &source, 9000, 64 << 20).is_ok()
    };
    assert!(fits("html") && !fits("tag"));
}

#[test]
fn rows_outlive_the_collections_that_they_cause() {
    let page = |tag| {
        run(&format!(r#"tag = html html.raw([{tag}`<li>${{n}} ${{"<"}}</li>` for n in 1..20000])"#))
    };
    let expected: String = (1..=20000).map(|n| format!("<li>{n} &lt;</li>")).collect();
    assert!([page("html"), page("tag")].iter().all(|page| *page == Ok(format!("{expected:?}"))));
}

/// What a browser makes of a link that has no references but these.
fn as_followed(link: &str) -> String {
    let references =
        [("&#106;", "j"), ("&#x61;", "a"), ("&#0058", ":"), ("&colon;", ":"), ("&Tab;", "")];
    let decoded =
        references.iter().fold(link.to_owned(), |link, (from, to)| link.replace(from, to));
    decoded.trim_start().to_lowercase()
}

#[test]
fn no_way_of_cutting_an_unsafe_link_into_values_and_markup_gets_it_into_a_page() {
    let links = [
        "javascript:go()",
        " VBScript:go()",
        "data:text/html,go",
        "&#106;av&#x61;script:go()",
        "java&Tab;script&colon;go()",
        "javascript&#0058go()",
        "javascript::javascript:go()",
    ];
    let is_unsafe = |link: &str| {
        ["javascript:", "vbscript:", "data:"].iter().any(|own| as_followed(link).starts_with(own))
    };
    let mut random = Rng::with_seed(2);
    let mut tried = 0;
    for _ in 0..300 {
        let (mut tag, mut mustache, mut markup) = (String::new(), String::new(), String::new());
        let (mut rest, mut values) = (links[random.usize(..links.len())], Vec::new());
        while !rest.is_empty() {
            let (piece, after) = rest.split_at(random.usize(..=rest.len().min(11)));
            rest = after;
            if piece.contains('&') || random.bool() {
                [&mut tag, &mut mustache, &mut markup].into_iter().for_each(|own| *own += piece);
                continue;
            }
            let is_number = piece.parse::<u8>().is_ok() && !piece.starts_with(['0', ' ']);
            let value = if is_number { piece.to_owned() } else { format!("{piece:?}") };
            tag += &format!("${{{value}}}");
            mustache += &format!("{{{{v.{}}}}}", values.len());
            values.push(value);
        }
        if is_unsafe(&markup) {
            continue;
        }
        let values = values.join(", ");
        for source in [
            format!("html`<a href='{tag}'>`"),
            format!("template.render(\"<a href='{mustache}'>\", {{v: [{values}]}})"),
        ] {
            let page = run(&source).unwrap();
            assert!(!is_unsafe(page.split('\'').nth(1).unwrap()), "{source} gave {page}");
        }
        tried += 1;
    }
    assert!(tried > 150, "{tried}");
}
