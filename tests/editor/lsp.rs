//! The language server, message by message.

use super::client::{Editor, position, range};
use crate::harness::*;

const PAGE: &str = "routes/users/[id].rex";

fn editor() -> Editor {
    Editor::start(&[
        ("routes/_middleware.rex", "// who\nuser = db.get('session')"),
        ("routes/_lib/text/slug.rex", "extern title: string\ntitle.lower()"),
        (PAGE, "1"),
    ])
}

fn labels(completions: &Value) -> Vec<&str> {
    completions.as_array().unwrap().iter().map(|item| item["label"].as_str().unwrap()).collect()
}

#[test]
fn diagnostics_follow_edits_in_utf16_positions() {
    let mut editor = editor();
    editor.open(PAGE, "log.info(user)\r\nface = '😀é' log.info(fase)");
    let warning = &editor.diagnostics(PAGE, 1)[0];
    assert_eq!((&warning["range"], &warning["severity"]), (&range((1, 22), (1, 26)), &json!(2)));
    assert_contains(warning["message"].as_str().unwrap(), "face");

    let changes = json!([
        {"range": range((1, 24), (1, 25)), "text": "c"},
        {"range": range((0, 0), (0, 0)), "text": "\n"},
    ]);
    let document = json!({"uri": editor.uri(PAGE), "version": 1});
    let params = json!({"textDocument": document, "contentChanges": changes});
    editor.notify("textDocument/didChange", params);
    editor.diagnostics(PAGE, 0);

    editor.open(PAGE, "1\n2 + )");
    let error = &editor.diagnostics(PAGE, 1)[0];
    assert_eq!((&error["range"]["start"], &error["severity"]), (&position(1, 4), &json!(1)));
    editor.notify("textDocument/didClose", json!({"textDocument": {"uri": editor.uri(PAGE)}}));
    editor.diagnostics(PAGE, 0);
}

#[test]
fn an_unsaved_edit_to_middleware_reaches_its_handlers() {
    let mut editor = editor();
    editor.open(PAGE, "user");
    editor.diagnostics(PAGE, 0);
    editor.open("routes/_middleware.rex", "account = 1");
    assert_contains(editor.diagnostics(PAGE, 1)[0]["message"].as_str().unwrap(), "user");
}

#[test]
fn a_file_that_was_never_saved_has_its_middleware_and_a_test_its_functions() {
    let mut editor = editor();
    editor.open("routes/new/page.rex", "[user, nobody]");
    assert_eq!(editor.diagnostics("routes/new/page.rex", 1)[0]["range"], range((0, 7), (0, 13)));
    editor.open("tests/new.rex", "assert(request('GET', '/users/1').status == 200)");
    editor.diagnostics("tests/new.rex", 0);
}

#[test]
fn a_route_conflict_is_shown_in_its_file() {
    let mut editor = editor();
    editor.project.write("routes/users/[name].rex", "1");
    editor.open("routes/users/[name].rex", "1");
    assert_contains(&editor.diagnostics("routes/users/[name].rex", 1).to_string(), "[id].rex");
}

#[test]
fn a_broken_config_is_reported_and_the_project_stays_known() {
    let mut editor = editor();
    editor.open(PAGE, "user");
    editor.diagnostics(PAGE, 0);
    editor.project.write("rex-serve.toml", "[server]\nprot = 1");
    editor.open(PAGE, "user");
    let shown = editor.wait_for("window/showMessage", |_| true);
    assert_contains(shown["message"].as_str().unwrap(), "rex-serve.toml:2");
    assert_contains(&editor.ask_at("definition", PAGE, "us‸er").to_string(), "_middleware.rex");
}

#[test]
fn a_script_in_a_site_sees_that_sites_middleware() {
    let mut editor = Editor::start(&[
        ("rex-serve.toml", "[[sites]]\ndomains = ['*']\ndir = 'shop'"),
        ("shop/rex-serve.toml", "routes.dir = 'pages'"),
        ("shop/pages/_middleware.rex", "cart = 1"),
        ("shop/pages/a.rex", ""),
    ]);
    let found = editor.ask_at("definition", "shop/pages/a.rex", "ca‸rt");
    assert_eq!(found[0]["uri"], editor.uri("shop/pages/_middleware.rex"));
}

#[test]
fn a_buffer_outside_any_project_is_served_alone() {
    let mut editor = Editor::start(&[]);
    let item = json!({"uri": "untitled:1", "languageId": "rex", "version": 0, "text": "db.gte(1)"});
    editor.notify("textDocument/didOpen", json!({"textDocument": item}));
    let published = editor.wait_for("textDocument/publishDiagnostics", |_| true);
    assert_contains(&published.to_string(), "db.get");
}

#[test]
fn completion_works_on_half_typed_code() {
    let mut editor = editor();
    for (text, expected) in [
        ("when user do\n  db.‸", "get-many"),
        ("x = [us‸", "user"),
        ("`${user.‸", "starts-with"),
        ("lib.text.‸", "slug"),
        ("row = {price: 1}\nwhen row.‸ do", "price"),
    ] {
        let completions = editor.ask_at("completion", PAGE, text);
        assert!(labels(&completions).contains(&expected), "{text}: {completions}");
    }
    let completions = editor.ask_at("completion", PAGE, "'😀' db.get-m‸");
    let item = completions.as_array().unwrap().iter().find(|item| item["label"] == "get-many");
    assert_eq!(item.unwrap()["textEdit"]["range"], range((0, 8), (0, 13)));
}

#[test]
fn hover_shows_a_signature_or_a_type() {
    let mut editor = editor();
    assert_contains(&editor.ask_at("hover", PAGE, "db.g‸et(").to_string(), "key: string");
    assert_contains(&editor.ask_at("hover", PAGE, "us‸er").to_string(), "string | none");
    assert_eq!(editor.ask_at("hover", PAGE, "// us‸er"), Value::Null);
}

#[test]
fn signature_help_marks_the_argument_being_typed() {
    let mut editor = editor();
    let help = editor.ask_at("signatureHelp", PAGE, "db.set(f(1, 2), ‸");
    assert_eq!(help["activeParameter"], 1);
    let parameter = help["signatures"][0]["parameters"][1]["label"].as_str().unwrap();
    assert!(parameter.starts_with("value"), "{help}");
}

#[test]
fn an_editor_gets_markdown_offsets_and_versions_only_if_it_has_declared_them() {
    let formats = json!(["markdown", "plaintext"]);
    let signature = json!({"documentationFormat": formats, "parameterInformation": {"labelOffsetSupport": true}});
    let declared = json!({"textDocument": {
        "hover": {"contentFormat": formats},
        "completion": {"completionItem": {"documentationFormat": formats}},
        "signatureHelp": {"signatureInformation": signature},
        "publishDiagnostics": {"versionSupport": true},
    }});
    let plain = json!({"textDocument": {"hover": {"contentFormat": ["plaintext", "markdown"]}}});
    for (capabilities, is_rich) in [(declared, true), (plain, false), (json!(7), false)] {
        let mut editor = Editor::declaring(capabilities, &[(PAGE, "")]);
        for (feature, text) in
            [("hover", "db.ge‸t"), ("completion", "db.‸"), ("signatureHelp", "db.set(1, ‸")]
        {
            let answer = editor.ask_at(feature, PAGE, text).to_string();
            assert_eq!(answer.contains("\"markdown\""), is_rich, "{answer}");
            assert_eq!(answer.contains('`'), is_rich, "{answer}");
        }
        let help = editor.ask_at("signatureHelp", PAGE, "db.set(1, ‸");
        let signature = &help["signatures"][0];
        let start = signature["label"].as_str().unwrap().find("value").unwrap();
        assert_eq!(signature["parameters"][1]["label"][0] == start, is_rich, "{help}");
        editor.open(PAGE, "1");
        let published = editor.wait_for("textDocument/publishDiagnostics", |_| true);
        assert_eq!(published.get("version").is_some(), is_rich);
    }
}

#[test]
fn a_message_that_cannot_be_read_gets_an_error_and_the_server_goes_on() {
    let mut editor = editor();
    let cases: [(&[u8], Value, i32); 7] = [
        (b"{oops", Value::Null, -32700),
        (b"", Value::Null, -32700),
        (br#"{"id": 70, "method": "shutdown", "params": "\ud83d"}"#, json!(70), -32700),
        (b"{\"id\": 71, \"method\": \"\xff\"}", json!(71), -32700),
        (b"[1, 2]", Value::Null, -32600),
        (br#"{"id": 72}"#, json!(72), -32600),
        (br#"{"id": 1.5, "method": "shutdown"}"#, json!(1.5), -32600),
    ];
    for (body, id, code) in cases {
        let answer = editor.answer_to(body);
        assert_eq!((&answer["id"], &answer["error"]["code"]), (&id, &json!(code)), "{answer}");
    }

    // The document is kept, with each character in its place.
    let text = r#"\"\ude00\ud83d\ude00\\ud83d\ud83d\" db.gte(1)"#;
    let item = format!(r#"{{"uri": "{}", "version": 0, "text": "{text}"}}"#, editor.uri(PAGE));
    let open =
        format!(r#"{{"method": "textDocument/didOpen", "params": {{"textDocument": {item}}}}}"#);
    assert_eq!(editor.answer_to(open.as_bytes())["error"]["code"], -32700);
    let hover = editor.ask("hover", PAGE, position(0, 14));
    assert_eq!(hover["range"]["start"], position(0, 13), "{hover}");
}

#[test]
fn definition_leads_to_middleware_and_to_shared_code() {
    let mut editor = editor();
    let expected =
        json!([{"uri": editor.uri("routes/_middleware.rex"), "range": range((1, 0), (1, 4))}]);
    assert_eq!(editor.ask_at("definition", PAGE, "when us‸er do"), expected);
    let found = editor.ask_at("definition", PAGE, "lib.text.sl‸ug(");
    assert_eq!(found[0]["uri"], editor.uri("routes/_lib/text/slug.rex"));
}

#[test]
fn semantic_tokens_are_cut_at_line_ends() {
    let mut editor = editor();
    let answer = editor.ask_at("semanticTokens/full", PAGE, "'😀\r\n\nb' db.get(1) // c\nwhen \"");
    let legend = &editor.capabilities["semanticTokensProvider"]["legend"]["tokenTypes"];
    let data: Vec<usize> = serde_json::from_value(answer["data"].clone()).unwrap();
    let tokens = data.chunks(5).map(|it| (it[0], it[1], it[2], legend[it[3]].as_str().unwrap()));
    let expected = [
        (0, 0, 3, "string"),
        (2, 0, 2, "string"),
        (0, 3, 2, "variable"),
        (0, 3, 3, "method"),
        (0, 4, 1, "number"),
        (0, 3, 4, "comment"),
        (1, 0, 4, "keyword"),
        (0, 5, 1, "string"),
    ];
    assert_eq!(tokens.collect::<Vec<_>>(), expected);
}

#[test]
fn formatting_replaces_only_the_lines_that_differ() {
    let mut editor = editor();
    let expected = json!([{"range": range((1, 0), (2, 0)), "newText": "b = 2\r\n"}]);
    assert_eq!(editor.ask_at("formatting", PAGE, "a = 1\r\nb=2\r\nc = 3\r\n"), expected);
    assert_eq!(editor.ask_at("formatting", PAGE, "a = 1\n"), json!([]));
    assert_eq!(editor.ask_at("formatting", PAGE, "a=("), Value::Null);
}

#[test]
fn every_request_is_answered_at_every_stage_of_typing() {
    let script = "extern n: {a: [string]}\nwhen row = db.list('é😀', {limit: 1}).0 do\n  \
                  `${lib.text.slug(row.key)}` /* x */\nend";
    let mut editor = editor();
    for (end, _) in script.char_indices() {
        editor.ask_at("completion", PAGE, &script[..end]);
        for feature in ["hover", "signatureHelp", "definition", "semanticTokens/full", "formatting"]
        {
            // This may be past the end of its line or of the text, or inside a character.
            editor.ask(feature, PAGE, position(end % 4, end / 3));
        }
    }
}

#[test]
fn a_bad_request_gets_an_error_and_the_server_goes_on() {
    let mut editor = editor();
    assert_eq!(editor.call("textDocument/rename", json!({})).unwrap_err().code, -32601);
    assert_eq!(editor.call("textDocument/hover", json!({"a": 1})).unwrap_err().code, -32602);
    editor.notify("textDocument/didChange", json!(1));
    assert_eq!(editor.ask("hover", "routes/not-open.rex", position(0, 0)), Value::Null);
    editor.call("shutdown", Value::Null).unwrap();
    editor.notify("exit", Value::Null);
    assert_eq!(editor.exit_code(), Some(0));
}
