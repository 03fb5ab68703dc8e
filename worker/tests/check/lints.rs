//! The linter, as the table of host names feeds it.

use rex_protocol::{Script, ScriptId};
use rex_worker::{Analysis, Finding, Severity, Sources};

fn check(scripts: &[Script], chains: &[Vec<ScriptId>], testing: bool) -> Vec<Finding> {
    let sources = if testing {
        Sources { tests: scripts, ..Sources::default() }
    } else {
        Sources { scripts, chains, ..Sources::default() }
    };
    Analysis::new(sources).findings()
}

/// Each finding as `severity file:line:column: message`.
fn findings(sources: &[&str], chains: &[&[u32]], testing: bool) -> Vec<String> {
    let script =
        |(n, source): (usize, &&str)| Script { path: format!("{n}.rex"), source: (*source).into() };
    let scripts: Vec<_> = sources.iter().enumerate().map(script).collect();
    let chains: Vec<_> =
        chains.iter().map(|chain| chain.iter().copied().map(ScriptId).collect()).collect();
    let severity = |severity| if severity == Severity::Error { "error" } else { "warning" };
    let found = check(&scripts, &chains, testing);
    found
        .iter()
        .map(|finding| format!("{} {}", severity(finding.severity), finding.diagnostic))
        .collect()
}

#[test]
fn every_broken_script_is_reported() {
    let found = findings(&["1 + * 2", "1", "\n)"], &[], false);
    assert!(
        matches!(&found[..], [a, b] if a.starts_with("error 0.rex:1") && b.starts_with("error 2.rex:2")),
        "{found:?}"
    );
}

#[test]
fn a_mistake_with_a_host_name_gets_one_warning() {
    for (source, part) in [
        ("db.gte('k')", "`db.get`"),
        ("res.redirct('/')", "`res.redirect`"),
        ("html.rw('a')", "`html.raw`"),
        ("res.staus = 404", "`res.status`"),
        ("res.header.x = '1'", "`res.headers`"),
        ("delete res.header.x", "`res.headers`"),
        ("req.header.x", "`req.headers`"),
        ("res.body = 'a'", "status, headers"),
        ("db.set('k')", "argument"),
        ("time.now(1)", "argument"),
        ("heders.a", "`headers`"),
        ("when headers.x-key != secrets.KEY do res.abort(401) end", "!="),
        ("when req.query.key != 'a' do res.abort(401) end", "!="),
        ("when db.get('token') != 'a' do res.abort(401) end", "!="),
        ("t = db.get(query.id) when t != query.t do res.abort(401) end", "!="),
        ("when crypto.hash('sha1', headers.k) != 'a' do res.abort(401) end", "!="),
        ("when jwt.verify(headers.k, 'k').role != 'admin' do res.abort(403) end", "!="),
        ("u = json.parse(db.get('u')) when u.admin != true do res.abort(403) end", "!="),
        ("json.stringify(1) 2", "reply"),
        ("fs.read('a') status = 201", "reply"),
        ("when query.a do db.list('a') end 1", "reply"),
        ("assert(1)", "assert"),
    ] {
        let found = findings(&[source], &[], false);
        assert!(
            matches!(&found[..], [one] if one.starts_with("warning") && one.contains(part)),
            "{source}: {found:?}"
        );
    }
}

#[test]
fn sound_scripts_get_no_warning() {
    for source in [
        "db.set('k', 1) db.incr('n') db.incr('n', 2, {ttl: 1}) math.max(1, 2, 3)",
        "when method != 'GET' do res.abort(405) end 1",
        "when req.method != 'GET' do res.abort(405) end 1",
        "when params.id != 'me' do res.abort(403) end 1",
        "when req.params.id != 'me' do res.abort(403) end 1",
        "r = http.fetch('u') unless r do return 1 end when r.status != 200 do return 2 end 3",
        "unless headers.k do return 1 end when crypto.hash('sha1', headers.k) != 'a' do return 2 end",
        "when db.incr('n') != 1 do return 1 end http.fetch('u') db.get('a') or res.abort(404) 1",
        "res = http.fetch('u') res.body",
        "[req.key for req in db.list('a')]",
        "stop = res.abort res.headers.anything = req.(query.k) stop(404)",
        "name = isString(query.name) name",
        "status = 201 html`<p>${req.form.a}${error.code}</p>`",
    ] {
        assert_eq!(findings(&[source], &[], false), [""; 0], "{source}");
    }
    assert_eq!(
        findings(&["assert(1) assert-equal(request('GET', '/').status, 200)"], &[], true),
        [""; 0]
    );
}

#[test]
fn a_variable_is_known_only_after_the_middleware_that_assigns_it() {
    let found = findings(&["viewer = 1", "viewer", "viewer"], &[&[0, 1], &[2]], false);
    assert!(matches!(&found[..], [one] if one.starts_with("warning 2.rex:1:1")), "{found:?}");
}

#[test]
fn only_a_file_of_exactly_that_name_is_checked_as_middleware() {
    let warnings = |path: &str| {
        let script =
            Script { path: path.into(), source: "unless query.a do {error: 1} end".into() };
        check(&[script], &[vec![ScriptId(0)]], false).len()
    };
    let paths = ["_middleware.rex", "routes/_middleware.rex", "routes/about_middleware.rex"];
    assert_eq!(paths.map(warnings), [1, 1, 0]);
}
