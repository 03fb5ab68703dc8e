//! The answer to each request, in the protocol's terms.

use super::client::Client;
use super::positions::{LineIndex, utf16_len};
use super::semantic_tokens::{LEGEND, semantic_tokens};
use super::snapshot::Snapshot;
use crate::format::format_source;
use lsp_types::{
    CompletionItem, CompletionItemKind, Diagnostic, DiagnosticSeverity, Hover, HoverContents,
    ParameterInformation, ParameterLabel, Position, SemanticTokens, SignatureHelp,
    SignatureInformation, TextDocumentSyncKind, TextEdit,
};
use rex_config::{decode_source, encode_source_like};
use rex_worker::{CompletionKind, Severity};
use serde_json::{Value, json};

pub(super) fn capabilities() -> Value {
    json!({
        "positionEncoding": "utf-16",
        "textDocumentSync": {
            "openClose": true,
            "change": TextDocumentSyncKind::INCREMENTAL,
            "save": {"includeText": false},
        },
        "completionProvider": {"triggerCharacters": ["."]},
        "hoverProvider": true,
        "signatureHelpProvider": {"triggerCharacters": ["(", ","]},
        "definitionProvider": true,
        "documentFormattingProvider": true,
        "semanticTokensProvider": {
            "legend": {"tokenTypes": LEGEND, "tokenModifiers": []},
            "full": true,
        },
    })
}

pub(super) fn diagnostics(snapshot: &Snapshot<'_>) -> Vec<Diagnostic> {
    let lines = LineIndex::new(snapshot.text());
    let diagnostic = |span, severity, message| Diagnostic {
        range: lines.range(&span),
        severity: Some(severity),
        source: Some("rex".into()),
        message,
        ..Diagnostic::default()
    };
    let mut diagnostics = Vec::new();
    for conflict in snapshot.route_errors() {
        diagnostics.push(diagnostic(0..0, DiagnosticSeverity::ERROR, conflict));
    }
    for finding in snapshot.analyse(|analysis, file| analysis.findings_in(file)) {
        let severity = match finding.severity {
            Severity::Error => DiagnosticSeverity::ERROR,
            Severity::Warning => DiagnosticSeverity::WARNING,
            Severity::Hint => DiagnosticSeverity::HINT,
        };
        diagnostics.push(diagnostic(finding.span, severity, finding.diagnostic.message));
    }
    diagnostics
}

pub(super) fn completion(snapshot: &Snapshot<'_>, position: Position, client: Client) -> Value {
    let lines = LineIndex::new(snapshot.text());
    let offset = lines.offset(position);
    let completions = snapshot.analyse(|analysis, file| analysis.completions(file, offset));
    let items = completions.into_iter().map(|completion| CompletionItem {
        kind: Some(match completion.kind {
            CompletionKind::Variable => CompletionItemKind::VARIABLE,
            CompletionKind::Field => CompletionItemKind::FIELD,
            CompletionKind::Function => CompletionItemKind::FUNCTION,
            CompletionKind::Method => CompletionItemKind::METHOD,
            CompletionKind::Namespace => CompletionItemKind::MODULE,
            CompletionKind::Keyword => CompletionItemKind::KEYWORD,
        }),
        // Editors would end a word at a dash, so they are told what to replace.
        text_edit: Some(
            TextEdit::new(lines.range(&completion.span), completion.label.clone()).into(),
        ),
        label: completion.label,
        detail: Some(completion.detail).filter(|detail| !detail.is_empty()),
        documentation: client.completion_docs.documentation(completion.doc),
        ..CompletionItem::default()
    });
    json!(items.collect::<Vec<_>>())
}

pub(super) fn hover(snapshot: &Snapshot<'_>, position: Position, client: Client) -> Value {
    let lines = LineIndex::new(snapshot.text());
    let offset = lines.offset(position);
    let hover = snapshot.analyse(|analysis, file| analysis.hover(file, offset));
    json!(hover.map(|hover| {
        Hover {
            contents: HoverContents::Markup(client.hover.explanation(&hover.code, &hover.doc)),
            range: Some(lines.range(&hover.span)),
        }
    }))
}

pub(super) fn signature_help(snapshot: &Snapshot<'_>, position: Position, client: Client) -> Value {
    let offset = LineIndex::new(snapshot.text()).offset(position);
    let Some(help) = snapshot.analyse(|analysis, file| analysis.signature(file, offset)) else {
        return Value::Null;
    };
    let parameters = help.parameters.iter().map(|span| {
        let ends = [span.start, span.end].map(|end| utf16_len(&help.label[..end]));
        let label = match client.label_offsets {
            true => ParameterLabel::LabelOffsets(ends),
            false => ParameterLabel::Simple(help.label[span.clone()].to_owned()),
        };
        ParameterInformation { label, documentation: None }
    });
    let signature = SignatureInformation {
        parameters: Some(parameters.collect()),
        label: help.label,
        documentation: client.signature_docs.documentation(help.doc),
        active_parameter: None,
    };
    json!(SignatureHelp {
        signatures: vec![signature],
        active_signature: Some(0),
        active_parameter: Some(help.active as u32),
    })
}

pub(super) fn definition(snapshot: &Snapshot<'_>, position: Position) -> Value {
    let offset = LineIndex::new(snapshot.text()).offset(position);
    let definitions = snapshot.analyse(|analysis, file| analysis.definitions(file, offset));
    let locations = definitions.into_iter().filter_map(|definition| {
        let (uri, text) = snapshot.locate(&definition.file)?;
        Some(json!({"uri": uri, "range": LineIndex::new(text).range(&definition.span)}))
    });
    locations.collect()
}

pub(super) fn colours(snapshot: &Snapshot<'_>) -> Value {
    json!(SemanticTokens { result_id: None, data: semantic_tokens(snapshot.text()) })
}

/// A script that doesn't parse gets no edits. Its diagnostics say why.
pub(super) fn formatting(snapshot: &Snapshot<'_>) -> Value {
    let text = snapshot.text();
    json!(formatted(text).map(|formatted| edits(text, &formatted)))
}

/// With the line ends that `text` has.
fn formatted(text: &str) -> Option<String> {
    let source = decode_source("", text.as_bytes()).ok()?;
    let formatted = format_source("", &source).ok()?;
    String::from_utf8(encode_source_like(text.as_bytes(), &formatted)).ok()
}

/// One edit, which leaves alone the lines at the start and the end that are the same, so that the
/// editor keeps its marks there.
fn edits(old: &str, new: &str) -> Vec<TextEdit> {
    fn same_length<'a>(pairs: impl Iterator<Item = (&'a str, &'a str)>) -> usize {
        pairs.take_while(|(old, new)| old == new).map(|(line, _)| line.len()).sum()
    }
    if old == new {
        return Vec::new();
    }
    let start = same_length(old.split_inclusive('\n').zip(new.split_inclusive('\n')));
    let [old_rest, new_rest] = [old, new].map(|text| text[start..].split_inclusive('\n').rev());
    let tail = same_length(old_rest.zip(new_rest));
    let range = LineIndex::new(old).range(&(start..old.len() - tail));
    vec![TextEdit::new(range, new[start..new.len() - tail].to_owned())]
}
