//! Traces as files.

use super::*;

/// Its script, which failed at its last line.
const START: &str = "n = db.incr('n') text = fs.read('_a.txt') rows = sql`select ${n} as n`
    echo = kv.set('k', secrets.KEY)\n";
const VERSION_1: &str = include_str!("version1.json");

fn laptop() -> Project {
    let mended = format!("{START}[n, text, rows, echo, params.id, body, req.id, time.now()]");
    project("db.backend = 'memory'", &[("routes/[id].rex", &mended)])
}

#[test]
fn a_file_carries_a_failure_to_a_machine_with_no_database_however_it_is_saved() {
    let files = [("routes/[id].rex", &*format!("{START}a.b = 1")), ("routes/_a.txt", "text")];
    let server =
        project("trace.record = true", &files).launch().env("REX_SECRET_KEY", "hush-hush").start();
    let id = id_of(&server.post("/7", "sent"));
    trace(&server.project, &id);
    let json = server.project.rex(&["traces", "show", &id, "--format", "json"]).success();

    let laptop = laptop();
    let as_powershell = format!("\u{feff}{}", json.replace('\n', "\r\n"));
    for saved in
        [json.into_bytes(), as_powershell.encode_utf16().flat_map(u16::to_le_bytes).collect()]
    {
        laptop.write("trace.json", saved);
        let printed = laptop.rex(&["replay", "--file", "trace.json"]).success();
        assert_contains(
            &printed,
            &format!(r#"[1,"text",[{{"n":1}}],"<secret KEY>","7","sent","{id}","#),
        );
    }
}

#[test]
fn a_trace_of_the_first_version_is_replayed() {
    let laptop = laptop();
    laptop.write("trace.json", VERSION_1);
    let printed = laptop.rex(&["replay", "--file", "trace.json"]).success();
    assert_contains(&printed, r#"[1,"text",[{"n":1}],"<secret KEY>","7","sent","#);
}

#[test]
fn a_file_that_is_no_recording_is_refused_with_the_reason() {
    let laptop = laptop();
    let changed = |field: &str, value: Value| {
        let mut trace: Value = serde_json::from_str(VERSION_1).unwrap();
        trace[field] = value;
        trace.to_string()
    };
    for (contents, expected) in [
        (changed("version", json!(2)), "version 2 of the format"),
        (changed("recording", json!("AAAA")), "the recording can't be read"),
        (changed("recording", json!(null)), "record = true"),
        (format!("[{VERSION_1}]"), "traces show ID --format json"),
        (String::new(), "cannot read trace.json"),
    ] {
        laptop.write("trace.json", contents);
        assert_contains(&laptop.rex(&["replay", "--file", "trace.json"]).failure(1), expected);
    }
    laptop.rex(&["replay"]).failure(2);
}
