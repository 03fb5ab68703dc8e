//! A small project, written on one line.

use rex_protocol::{Script, ScriptId};
use rex_worker::{Analysis, Sources};

pub(crate) const HANDLER: &str = "routes/a.rex";

/// Files are parted by ` ¦ `, and `⏎` stands for a newline. Each but the last, which is the handler,
/// starts with its name and a colon. The middleware, if there is one, runs before the handler.
pub(crate) fn analysed<T>(text: &str, ask: impl FnOnce(&Analysis) -> T) -> T {
    let text = text.replace('⏎', "\n");
    let mut parts: Vec<_> = text.split(" ¦ ").collect();
    let mut scripts = vec![Script { path: HANDLER.into(), source: parts.pop().unwrap().into() }];
    let (mut chain, mut declarations, mut tests) = (Vec::new(), Vec::new(), Vec::new());
    for part in parts {
        let (name, source) = part.split_once(": ").unwrap();
        let script = |path| Script { path, source: source.into() };
        match name {
            _ if name.ends_with(".rexd") => declarations.push(script(name.into())),
            "test" => tests.push(script("tests/a.rex".into())),
            _ => scripts.push(script(format!("routes/{name}.rex"))),
        }
        if name.ends_with("_middleware") {
            chain.push(ScriptId(scripts.len() as u32 - 1));
        }
    }
    chain.push(ScriptId(0));
    ask(&Analysis::new(Sources {
        routes_dir: "routes",
        scripts: &scripts,
        chains: &[chain],
        tests: &tests,
        declarations: &declarations,
        config_json: Some(
            r#"{"session-ttl": 60, "mail": {"host": "h"}, "a": {"b": 1}, "key": "k", "expiry": {}, "hosts": [], "port": 1, "other": 1}"#,
        ),
        describe: None,
        file_exists: Some(&|path| path.starts_with("page.") || path == "broken.html"),
        read_file: Some(&|path| {
            Some(if path == "broken.html" { "\n{{#a}}" } else { "{{a}}" }.into())
        }),
        route_exists: Some(&|path| path == "/a"),
    }))
}

/// Each finding as `severity file:line:column: message`.
pub(crate) fn findings(text: &str) -> Vec<String> {
    let found = analysed(text, |analysis| analysis.findings());
    found.iter().map(|one| format!("{:?} {}", one.severity, one.diagnostic)).collect()
}
