//! What the editor has said that it can show.

use lsp_types::{Documentation, MarkupContent, MarkupKind};
use serde_json::Value;

/// The default is an editor that has declared nothing.
#[derive(Clone, Copy, Default)]
pub(super) struct Client {
    pub(super) hover: Format,
    pub(super) completion_docs: Format,
    pub(super) signature_docs: Format,
    /// A parameter may be named by its place in the signature, and not only by its text.
    pub(super) label_offsets: bool,
    pub(super) diagnostic_versions: bool,
}

impl Client {
    /// From the parameters of `initialize`. Whatever is missing or malformed counts as not declared.
    pub(super) fn new(params: &Value) -> Self {
        let declared = &params["capabilities"]["textDocument"];
        let completion = &declared["completion"]["completionItem"];
        let signature = &declared["signatureHelp"]["signatureInformation"];
        Self {
            hover: Format::preferred(&declared["hover"]["contentFormat"]),
            completion_docs: Format::preferred(&completion["documentationFormat"]),
            signature_docs: Format::preferred(&signature["documentationFormat"]),
            label_offsets: signature["parameterInformation"]["labelOffsetSupport"] == true,
            diagnostic_versions: declared["publishDiagnostics"]["versionSupport"] == true,
        }
    }
}

#[derive(Clone, Copy, Default)]
pub(super) enum Format {
    #[default]
    Plain,
    Markdown,
}

impl Format {
    /// An editor lists formats in the order that it prefers them.
    fn preferred(formats: &Value) -> Self {
        let mut formats = formats.as_array().into_iter().flatten();
        match formats.find(|format| *format == "markdown" || *format == "plaintext") {
            Some(format) if format == "markdown" => Self::Markdown,
            _ => Self::Plain,
        }
    }

    /// Rex code, and then what it means. `doc` is Markdown.
    pub(super) fn explanation(self, code: &str, doc: &str) -> MarkupContent {
        let (kind, text) = match self {
            Self::Markdown => (MarkupKind::Markdown, format!("```rex\n{code}\n```\n\n{doc}")),
            Self::Plain => (MarkupKind::PlainText, format!("{code}\n\n{}", plain(doc))),
        };
        MarkupContent { kind, value: text.trim_end().to_owned() }
    }

    pub(super) fn documentation(self, doc: String) -> Option<Documentation> {
        (!doc.is_empty()).then(|| match self {
            Self::Markdown => Documentation::MarkupContent(MarkupContent {
                kind: MarkupKind::Markdown,
                value: doc,
            }),
            Self::Plain => Documentation::String(plain(&doc)),
        })
    }
}

/// The only markup in the descriptions of names is for code.
fn plain(markdown: &str) -> String {
    markdown.replace('`', "")
}
