//! Files and bodies as people's editors save them.

use crate::harness::*;

/// The same text plain, with a byte-order mark, with CRLF, and in UTF-16 of both orders.
fn variants(text: &str) -> [Vec<u8>; 5] {
    let (marked, crlf) = (format!("\u{feff}{text}"), text.replace('\n', "\r\n"));
    let little = format!("\u{feff}{crlf}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let big = marked.encode_utf16().flat_map(u16::to_be_bytes).collect();
    [text.into(), marked.into(), crlf.into(), little, big]
}

#[test]
fn project_gives_the_same_page_in_every_encoding() {
    let script = "// caf\u{e9}\npage = markdown.render(fs.read('mon \u{e9}t\u{e9}.md'))\n\
                  template.render(fs.read('_page.html'), {page: page, name: config.name}) + `\u{e9}\n.`\n";
    let files = [
        ("rex-serve.toml", "[config]\nname = '''Zo\u{eb}\nB'''\n"),
        ("routes/index.rex", script),
        ("routes/_page.html", "{{name}}\n{{{page}}}"),
        ("mon \u{e9}t\u{e9}.md", "---\ntitle: x\n---\n# \u{c9}t\u{e9}\n"),
    ];
    for variant in 0..5 {
        let project = Project::new(&[]);
        files.iter().for_each(|(path, text)| project.write(path, &variants(text)[variant]));
        let page = project.serve().get("/").ok();
        assert_eq!(page, "Zo\u{eb}\nB\n<h1>\u{c9}t\u{e9}</h1>\n\u{e9}\n.", "variant {variant}");
    }
}

#[test]
fn json_body_parses_in_every_encoding() {
    let server = Server::of(&[("routes/index.rex", "json.parse(body).name")]);
    for body in variants("{\n\"name\": \"Zo\u{eb}\"\n}\n") {
        assert_eq!(server.post("/", body).ok(), "Zo\u{eb}");
    }
    let declared =
        server.request("POST", "/").header("content-type", "application/json; charset=ISO-8859-1");
    assert_eq!(declared.body(b"{\"name\": \"Zo\xeb\"}").send().ok(), "Zo\u{eb}");
}

#[test]
fn legacy_code_page_is_refused_with_its_file_and_line() {
    let project = Project::new(&[("routes/index.rex", "fs.read('a.txt')")]);
    project.write("a.txt", b"one\r\ncaf\xe9 \x80");
    let server = project.serve();
    server.get("/").expect(500);
    server.log_line("a.txt:2: this line is not UTF-8");
    drop(server);
    for (file, text) in [("routes/old.rex", &b"'caf\xe9'"[..]), ("rex-serve.toml", b"# caf\xe9")] {
        project.write(file, text);
        let message = project.launch().refusal();
        assert_contains(&message, file);
        assert_contains(&message, "UTF-8");
    }
}

#[test]
fn project_folder_may_have_spaces_accents_and_pattern_characters() {
    let project = Project::new(&[
        ("m\u{e9}s [sites] #1?/routes/index.rex", "[db.incr('n'), ...fs.glob('*.txt')]"),
        ("m\u{e9}s [sites] #1?/a b.txt", ""),
    ]);
    let server = project.launch().flag("--dir", "m\u{e9}s [sites] #1?").start();
    assert_eq!(server.get("/").json(), json!([1, "a b.txt"]));
}
