//! The message loop. Messages are handled one at a time, in order.

use super::client::Client;
use super::documents::{Document, Documents, path_of};
use super::features;
use super::projects::Projects;
use super::snapshot::Snapshot;
use super::transport::{self, Incoming};
use lsp_server::{ErrorCode, Message, Notification, Request, Response};
use lsp_types::{MessageType, Position, ShowMessageParams, TextDocumentContentChangeEvent};
use serde::Deserialize;
use serde_json::{Value, json};
use std::process::ExitCode;
use std::sync::mpsc::Receiver;
use std::time::Duration;

/// Diagnostics wait for this much silence, so that a burst of edits is analysed once.
const TYPING_PAUSE: Duration = Duration::from_millis(30);

/// The parameters of any message about one document.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct DocumentParams {
    text_document: DocumentItem,
    #[serde(default)]
    position: Position,
    #[serde(default)]
    content_changes: Vec<TextDocumentContentChangeEvent>,
}

#[derive(Deserialize)]
struct DocumentItem {
    uri: String,
    version: Option<i32>,
    #[serde(default)]
    text: String,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    Starting,
    Serving,
    ShutDown,
}

struct Server {
    inbox: Receiver<Incoming>,
    phase: Phase,
    client: Client,
    documents: Documents,
    projects: Projects,
    /// Whether something has changed since diagnostics were last sent.
    has_changes: bool,
}

/// Serves one editor until it leaves. As the protocol says, leaving without `shutdown` is exit 1.
pub fn serve_stdio(prepare: crate::schema::Prepare) -> anyhow::Result<ExitCode> {
    let server = Server {
        inbox: transport::read_stdin()?,
        phase: Phase::Starting,
        client: Client::default(),
        documents: Documents::new(),
        projects: Projects::new(prepare),
        has_changes: false,
    };
    server.run()
}

impl Server {
    fn run(mut self) -> anyhow::Result<ExitCode> {
        while let Some(incoming) = self.next_message()? {
            match incoming {
                Incoming::Message(Message::Request(request)) => {
                    transport::send(self.answer(request))?;
                }
                Incoming::Message(Message::Notification(note)) if note.method == "exit" => break,
                Incoming::Message(Message::Notification(note)) if self.phase == Phase::Serving => {
                    self.take_note(note)?;
                }
                Incoming::Message(_) => {}
                Incoming::Fault(answer) => transport::send_fault(&answer)?,
            }
        }
        Ok(if self.phase == Phase::ShutDown { ExitCode::SUCCESS } else { ExitCode::FAILURE })
    }

    /// Sends diagnostics while it waits. `None` once the editor has gone.
    fn next_message(&mut self) -> anyhow::Result<Option<Incoming>> {
        if self.has_changes && self.phase == Phase::Serving {
            if let Ok(message) = self.inbox.recv_timeout(TYPING_PAUSE) {
                return Ok(Some(message));
            }
            self.publish_diagnostics()?;
        }
        Ok(self.inbox.recv().ok())
    }

    fn initialize(&mut self, params: &Value) -> Value {
        self.phase = Phase::Serving;
        self.client = Client::new(params);
        let server_info = json!({"name": "rex-supervisor", "version": env!("CARGO_PKG_VERSION")});
        json!({"capabilities": features::capabilities(), "serverInfo": server_info})
    }

    fn answer(&mut self, Request { id, method, params }: Request) -> Response {
        let refuse = |code: ErrorCode, message| Response::new_err(id.clone(), code as i32, message);
        match self.phase {
            Phase::Starting if method == "initialize" => {
                return Response::new_ok(id, self.initialize(&params));
            }
            Phase::Starting => {
                return refuse(ErrorCode::ServerNotInitialized, "send initialize first".into());
            }
            Phase::ShutDown => {
                return refuse(ErrorCode::InvalidRequest, "the server is shut down".into());
            }
            Phase::Serving => {}
        }
        let feature: fn(&Snapshot<'_>, Position, Client) -> Value = match method.as_str() {
            "shutdown" => {
                self.phase = Phase::ShutDown;
                return Response::new_ok(id, ());
            }
            "textDocument/completion" => features::completion,
            "textDocument/hover" => features::hover,
            "textDocument/signatureHelp" => features::signature_help,
            "textDocument/definition" => |snapshot, at, _| features::definition(snapshot, at),
            "textDocument/semanticTokens/full" => |snapshot, _, _| features::colours(snapshot),
            "textDocument/formatting" => |snapshot, _, _| features::formatting(snapshot),
            _ => return refuse(ErrorCode::MethodNotFound, format!("{method} is not supported")),
        };
        let params: DocumentParams = match serde_json::from_value(params) {
            Ok(params) => params,
            Err(error) => return refuse(ErrorCode::InvalidParams, format!("{method}: {error}")),
        };
        let result = match self.documents.get(&params.text_document.uri) {
            Some(document) => {
                let snapshot = Snapshot::new(document, &self.documents, &mut self.projects);
                feature(&snapshot, params.position, self.client)
            }
            None => Value::Null,
        };
        Response::new_ok(id, result)
    }

    /// A notification has no answer, so one that is unknown or malformed is dropped.
    fn take_note(&mut self, Notification { method, params }: Notification) -> anyhow::Result<()> {
        match (method.as_str(), serde_json::from_value::<DocumentParams>(params)) {
            ("textDocument/didOpen", Ok(params)) => {
                let DocumentItem { uri, version, text } = params.text_document;
                let document = Document { path: path_of(&uri), version, text };
                self.documents.insert(uri, document);
                self.projects.outdate();
            }
            ("textDocument/didChange", Ok(params)) => {
                if let Some(document) = self.documents.get_mut(&params.text_document.uri) {
                    document.version = params.text_document.version;
                    for change in params.content_changes {
                        document.change(change);
                    }
                }
            }
            ("textDocument/didClose", Ok(params)) => {
                let uri = params.text_document.uri;
                self.documents.remove(&uri);
                self.projects.outdate();
                let cleared = json!({"uri": uri, "diagnostics": []});
                self.notify("textDocument/publishDiagnostics", cleared)?;
            }
            ("textDocument/didSave" | "workspace/didChangeWatchedFiles", _) => {
                self.projects.outdate();
            }
            _ => return Ok(()),
        }
        self.has_changes = true;
        Ok(())
    }

    /// For every open document, since an edit to middleware or to `_lib` concerns the others.
    fn publish_diagnostics(&mut self) -> anyhow::Result<()> {
        self.has_changes = false;
        for (uri, document) in &self.documents {
            let snapshot = Snapshot::new(document, &self.documents, &mut self.projects);
            let mut params = json!({"uri": uri, "diagnostics": features::diagnostics(&snapshot)});
            if let Some(version) = document.version.filter(|_| self.client.diagnostic_versions) {
                params["version"] = version.into();
            }
            self.notify("textDocument/publishDiagnostics", params)?;
        }
        for message in std::mem::take(&mut self.projects.new_errors) {
            let params = ShowMessageParams { typ: MessageType::WARNING, message };
            self.notify("window/showMessage", json!(params))?;
        }
        Ok(())
    }

    fn notify(&self, method: &str, params: Value) -> anyhow::Result<()> {
        Ok(transport::send(Notification::new(method.to_owned(), params))?)
    }
}
