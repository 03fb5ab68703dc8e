//! The host's variables, and the keys of `req`.

/// The names and shapes of the types that the variables introduce.
#[rustfmt::skip]
pub(super) static TYPES: &[(&str, &str)] = &[
    ("Fields", "{*: string | [string]}"),
    ("HeaderValues", "{mut *: string | number | [string | number]}"),
    ("Upload", "{name: string, type: string, size: integer, bytes: bytes}"),
];

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Variable {
    Field(Field),
    Req,
    Res,
    Status,
    Config,
    Secrets,
    Error,
    Job,
    Event,
}

/// A key of `req`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Field {
    Method,
    Path,
    Domain,
    Ip,
    Headers,
    Query,
    Cookies,
    Params,
    Body,
    Form,
    Files,
    Id,
    Target,
    Bytes,
}

impl Field {
    /// Whether it is among the entries of `req`, as `for`, spread and JSON see them.
    pub(super) fn is_walked(self) -> bool {
        !matches!(self, Self::Id | Self::Target | Self::Bytes)
    }
}

pub(super) struct VariableEntry {
    pub variable: Variable,
    /// A field that is no variable of its own is spelled `req.NAME`.
    pub name: &'static str,
    /// Empty for `req`, whose type follows from the fields.
    pub type_: &'static str,
    pub doc: &'static str,
}

type Text = &'static str;

const fn variable(variable: Variable, name: Text, type_: Text, doc: Text) -> VariableEntry {
    VariableEntry { variable, name, type_, doc }
}

const fn field(field: Field, name: Text, type_: Text, doc: Text) -> VariableEntry {
    variable(Variable::Field(field), name, type_, doc)
}

#[rustfmt::skip]
pub(super) static VARIABLES: &[VariableEntry] = &[
    field(Field::Method, "method", "string", "The HTTP method. A HEAD request runs as `GET`."),
    field(Field::Path, "path", "string", "The decoded path, without the query."),
    field(Field::Domain, "domain", "string", "The host that was asked for, without its port."),
    field(Field::Ip, "ip", "string", "The peer's address, or the client's as a trusted proxy reports it."),
    field(Field::Headers, "headers", "Fields", "Request headers, found in any letter case and walked in lower case. A repeated one is an array."),
    field(Field::Query, "query", "Fields", "The decoded query. A repeated key is an array, and a key with no value is `\"\"`."),
    field(Field::Cookies, "cookies", "{*: string}", "Decoded cookies. Of two with one name, the first counts."),
    field(Field::Params, "params", "Fields", "What the route's `[name]` and `[...rest]` segments matched."),
    field(Field::Body, "body", "string", "The body, decoded by its byte-order mark or charset, or else as UTF-8 with U+FFFD for bad bytes."),
    field(Field::Form, "req.form", "Fields", "The text fields of a urlencoded or multipart body. Empty for any other body."),
    field(Field::Files, "req.files", "{*: Upload | [Upload]}", "The files of a multipart body, by field: `{name, type, size}` and their `bytes`, or an array of those."),
    field(Field::Bytes, "req.bytes", "bytes", "The body exactly as it was sent."),
    field(Field::Target, "req.target", "string", "The path and query exactly as sent, or as rewritten."),
    field(Field::Id, "req.id", "string", "The id of the request's lines in the log, and of its trace."),
    variable(Variable::Req, "req", "", "The request, read-only. Its keys still work after a script has assigned their plain names."),
    variable(Variable::Res, "res", "{mut status: integer, mut headers: HeaderValues}", "The response. Set a header to a string or number, to an array to repeat it, or to `none` to remove it."),
    variable(Variable::Status, "status", "integer", "The same as `res.status`: 200 until set, to anything from 200 to 599."),
    variable(Variable::Config, "config", "{*: unknown}", "The `[config]` table of `rex-serve.toml`, read-only."),
    variable(Variable::Secrets, "secrets", "{*: string}", "Read-only. `secrets.API_KEY` and `secrets.api-key` both give `$REX_SECRET_API_KEY`."),
    variable(Variable::Error, "error", "{status: integer, code: string, id: string, cause: string} | none", "In `_error.rex`, the failure's `status` and `code`, the request's `id`, and the `cause` that the log has. Elsewhere `none`."),
    variable(Variable::Job, "job", "{id: string, name: string, data: unknown, attempt: integer, attempts: integer}", "In a job: `{id, name, data, attempt, attempts}`. Attempts count from 1, and from the last checkpoint."),
    variable(Variable::Event, "event", "{id: string, data: string | bytes | none, mut state: unknown, code: integer | none}", "In a socket's script: `{id, data, state}`, and `code` on closing. Changes to `state` are kept."),
];

impl VariableEntry {
    /// Whether it has a name of its own, and isn't only a key of `req`.
    pub(super) fn is_global(&self) -> bool {
        !self.name.starts_with("req.")
    }

    /// Its key in `req`, if it is a field.
    pub(super) fn key(&self) -> Option<&'static str> {
        matches!(self.variable, Variable::Field(_)).then(|| self.name.trim_start_matches("req."))
    }
}
