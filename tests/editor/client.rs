//! An editor's side of the language server protocol.

use crate::harness::*;
use lsp_server::{Message, Notification, Request as Call, ResponseError};
use std::io::{BufRead, BufReader, Read, Write};
use std::process::{Child, ChildStdin, Stdio};
use std::sync::mpsc::{Receiver, channel};

/// Marks the cursor in the text given to [`Editor::ask_at`].
const CURSOR: char = '‸';

pub(super) struct Editor {
    pub(super) project: Project,
    pub(super) capabilities: Value,
    server: Child,
    input: ChildStdin,
    messages: Receiver<Value>,
    /// Counts requests and edits, to give each its id or version.
    counter: i32,
}

impl Editor {
    /// An editor that declares no capabilities.
    pub(super) fn start(files: &[(&str, &str)]) -> Self {
        Self::declaring(json!({}), files)
    }

    pub(super) fn declaring(capabilities: Value, files: &[(&str, &str)]) -> Self {
        let mut launch = command(BINARY);
        launch.args(["lsp", "--stdio"]).stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut server = launch.spawn().unwrap();
        let mut output = BufReader::new(server.stdout.take().unwrap());
        let (sender, messages) = channel();
        std::thread::spawn(move || {
            // Not by `Message::read`, which refuses an answer that has no id.
            let mut head = String::new();
            while output.read_line(&mut head).unwrap() + output.read_line(&mut head).unwrap() > 0 {
                let length = head.trim().strip_prefix("Content-Length: ").unwrap().parse().unwrap();
                sender.send(serde_json::from_reader((&mut output).take(length)).unwrap()).ok();
                head.clear();
            }
        });
        let input = server.stdin.take().unwrap();
        let project = Project::new(files);
        let mut editor =
            Self { project, capabilities: Value::Null, server, input, messages, counter: 0 };
        let result = editor.call("initialize", json!({"capabilities": capabilities})).unwrap();
        editor.capabilities = result["capabilities"].clone();
        editor.notify("initialized", json!({}));
        editor
    }

    /// Unescaped, as some editors send it.
    pub(super) fn uri(&self, file: &str) -> String {
        format!("file://{}/{file}", self.project.root().canonicalize().unwrap().display())
    }

    pub(super) fn notify(&mut self, method: &str, params: Value) {
        Message::from(Notification::new(method.into(), params)).write(&mut self.input).unwrap();
    }

    pub(super) fn call(&mut self, method: &str, params: Value) -> Result<Value, ResponseError> {
        self.counter += 1;
        let request = Call::new(self.counter.into(), method.into(), params);
        Message::from(request).write(&mut self.input).unwrap();
        let answer = self.next_answer();
        assert_eq!(answer["id"], self.counter);
        match answer.get("error") {
            Some(error) => Err(serde_json::from_value(error.clone()).unwrap()),
            None => Ok(answer["result"].clone()),
        }
    }

    /// Sends any bytes as a message, and gives the next answer.
    pub(super) fn answer_to(&mut self, body: &[u8]) -> Value {
        write!(self.input, "Content-Length: {}\r\n\r\n", body.len()).unwrap();
        self.input.write_all(body).unwrap();
        self.next_answer()
    }

    fn next_answer(&self) -> Value {
        self.next_where(|message| message.get("method").is_none())
    }

    fn next_where(&self, wanted: impl Fn(&Value) -> bool) -> Value {
        std::iter::repeat_with(|| self.messages.recv_timeout(PATIENCE).unwrap())
            .find(wanted)
            .unwrap()
    }

    /// Opens the file with this text, or replaces the text that it is open with.
    pub(super) fn open(&mut self, file: &str, text: &str) {
        let item = json!({"uri": self.uri(file), "languageId": "rex", "version": 0, "text": text});
        self.notify("textDocument/didOpen", json!({"textDocument": item}));
    }

    pub(super) fn ask(&mut self, feature: &str, file: &str, position: Value) -> Value {
        let params = json!({"textDocument": {"uri": self.uri(file)}, "position": position});
        self.call(&format!("textDocument/{feature}"), params).unwrap()
    }

    /// Opens the file with this text, and asks about the place of the `‸` in it.
    pub(super) fn ask_at(&mut self, feature: &str, file: &str, text: &str) -> Value {
        let (before, after) = text.split_once(CURSOR).unwrap_or((text, ""));
        self.open(file, &format!("{before}{after}"));
        let character = before.rsplit('\n').next().unwrap().encode_utf16().count();
        self.ask(feature, file, position(before.matches('\n').count(), character))
    }

    /// The parameters of the next notification of this method that `wanted` accepts.
    pub(super) fn wait_for(&self, method: &str, wanted: impl Fn(&Value) -> bool) -> Value {
        self.next_where(|note| note["method"] == method && wanted(&note["params"]))["params"].take()
    }

    /// Waits until the file is said to have this many diagnostics.
    pub(super) fn diagnostics(&self, file: &str, count: usize) -> Value {
        let params = self.wait_for("textDocument/publishDiagnostics", |params| {
            params["uri"] == self.uri(file)
                && params["diagnostics"].as_array().unwrap().len() == count
        });
        params["diagnostics"].clone()
    }

    pub(super) fn exit_code(&mut self) -> Option<i32> {
        until_some("the language server exits", || self.server.try_wait().unwrap()).code()
    }
}

impl Drop for Editor {
    fn drop(&mut self) {
        self.server.kill().ok();
        self.server.wait().ok();
    }
}

pub(super) fn position(line: usize, character: usize) -> Value {
    json!({"line": line, "character": character})
}

pub(super) fn range(start: (usize, usize), end: (usize, usize)) -> Value {
    json!({"start": position(start.0, start.1), "end": position(end.0, end.1)})
}
