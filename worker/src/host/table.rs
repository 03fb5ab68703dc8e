//! Every name that the host gives to scripts, declared once. Dispatch, `check`, `rex-serve.rexd`
//! and the tables of `docs/host.md` all follow from this file.

use super::arguments::Invocation;
#[cfg(feature = "faults")]
use super::functions::faults;
use super::functions::{crypto, data, db, effects, jwt, math, render, response, testing};
use rex_core::{Fault, Value};
use std::ops::RangeInclusive;

#[rustfmt::skip]
pub(super) static TYPES: &[(&str, &str)] = &[
    ("Fields", "{*: string | [string]}"),
    ("HeaderValues", "{mut *: string | number | [string | number]}"),
    ("Upload", "{name: string, type: string, size: integer, base64: string}"),
    ("CookieOptions", "{max-age: integer | none, path: string | none, domain: string | none, secure: boolean | none, http-only: boolean | none, same-site: string | none}"),
    ("EventOptions", "{event: string | none, id: string | integer | none}"),
    ("Expiry", "{ttl: number | none}"),
    ("Page", "{after: string | none, limit: integer | none}"),
    ("Row", "{key: string, value: string}"),
    ("FileMeta", "{size: integer, modified: integer}"),
    ("MarkdownOptions", "{html: boolean | none}"),
    ("FetchOptions", "{method: string | none, headers: HeaderValues | none, body: unknown, timeout: number | none}"),
    ("FetchResult", "{status: integer, headers: Fields, body: string}"),
    ("TestOptions", "{headers: HeaderValues | none, body: unknown}"),
    ("TestResult", "{status: integer, headers: Fields, body: string, json: unknown}"),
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
    field(Field::Files, "req.files", "{*: Upload | [Upload]}", "The files of a multipart body, by field: `{name, type, size, base64}`, or an array of those."),
    variable(Variable::Req, "req", "", "The request, read-only. Its keys still work after a script has assigned their plain names."),
    variable(Variable::Res, "res", "{mut status: integer, mut headers: HeaderValues}", "The response. Set a header to a string or number, to an array to repeat it, or to `none` to remove it."),
    variable(Variable::Status, "status", "integer", "The same as `res.status`: 200 until set, to anything from 200 to 599."),
    variable(Variable::Config, "config", "{*: unknown}", "The `[config]` table of `rex-serve.toml`, read-only."),
    variable(Variable::Secrets, "secrets", "{*: string}", "Read-only. `secrets.API_KEY` and `secrets.api-key` both give `$REX_SECRET_API_KEY`."),
    variable(Variable::Error, "error", "{status: integer, code: string} | none", "In `_error.rex`, the `status` and `code` of the failure. Elsewhere `none`."),
];

/// What must be there for a function to work.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Needs {
    Nothing,
    Server,
    Test,
}

type Run = fn(&mut Invocation) -> Result<Value, Fault>;

pub(super) struct Function {
    /// A Rex declaration, but for `name?` on an optional parameter. No type in it has a comma.
    pub signature: &'static str,
    /// Empty for a function that users never see.
    pub doc: &'static str,
    pub needs: Needs,
    /// Whether it does more than give a result.
    pub acts: bool,
    /// The argument that, when `none`, makes the result `none`.
    pub subject: Option<usize>,
    pub run: Run,
}

const fn pure(run: Run, signature: Text, doc: Text) -> Function {
    Function { signature, doc, needs: Needs::Nothing, acts: false, subject: None, run }
}

const fn reading(run: Run, signature: Text, doc: Text) -> Function {
    Function { needs: Needs::Server, ..pure(run, signature, doc) }
}

const fn effect(run: Run, signature: Text, doc: Text) -> Function {
    Function { acts: true, ..reading(run, signature, doc) }
}

const fn test(run: Run, signature: Text, doc: Text) -> Function {
    Function { needs: Needs::Test, ..effect(run, signature, doc) }
}

#[rustfmt::skip]
pub(super) static FUNCTIONS: &[Function] = &[
    effect(response::accepts, "req.accepts(...types: string) -> string | none",
        "The media type that the client prefers of these, the first in a tie, or `none`. Adds `vary: accept`.").subject(0),
    effect(response::cookie, "res.cookie(name: string, value: string | number, options?: CookieOptions)",
        "Sets a cookie, percent-encoded. Options: `max-age` (seconds), `path` (`/`), `domain`, `secure`, `http-only` (`true`), `same-site` (`Lax`)."),
    effect(response::redirect, "res.redirect(url: string, status?: integer) -> never",
        "Ends the chain with a redirect, 302 by default."),
    effect(response::rewrite, "res.rewrite(url: string) -> never",
        "Ends the chain and routes the request again, to a path of this site and through that path's middleware."),
    effect(response::proxy, "res.proxy(url: string) -> never",
        "Ends the chain, forwards the request to `url` and streams back the answer, with the headers set so far."),
    effect(response::abort, "res.abort(status: integer, reply?: unknown) -> never",
        "Ends the chain with this status and reply."),
    effect(response::write, "res.write(text: string) -> boolean",
        "Sends a chunk, after the status and headers if it is the first. Waits for a slow client."),
    effect(response::event, "res.event(data: unknown, options?: EventOptions) -> boolean",
        "Writes a server-sent event, as JSON unless `data` is a string. Options: `event`, `id`."),
    effect(response::subscribe, "res.subscribe(channel: string) -> never",
        "Ends the chain and keeps the client on an event stream of all that is published to the channel."),
    effect(effects::publish, "events.publish(channel: string, data: unknown) -> boolean",
        "Sends an event to the channel's subscribers, as JSON unless `data` is a string."),

    reading(db::get, "db.get(key: string) -> string | none",
        "The stored value, or `none`.").subject(0),
    effect(db::set, "db.set(key: string, value: unknown, options?: Expiry) -> boolean",
        "Stores the value, as JSON unless it is a string. With `ttl`, it expires after that many seconds."),
    effect(db::delete, "db.delete(key: string) -> boolean",
        "Removes the key. Gives `true` even if it was absent."),
    effect(db::delete, "db.del(key: string) -> boolean",
        "The same as `db.delete`."),
    reading(db::list, "db.list(prefix: string, options?: Page) -> [Row]",
        "`{key, value}` for each key with this literal prefix, in byte order. Options: `after` (exclusive), `limit`.").subject(0),
    effect(db::incr, "db.incr(key: string, by?: integer, options?: Expiry) -> integer",
        "Adds `by`, 1 by default, atomically and gives the sum. `ttl` counts only if this creates the key."),
    effect(db::cas, "db.cas(key: string, old: unknown, new: unknown) -> boolean | none",
        "Stores `new` and gives `true` if the value is `old`, where `none` means absent. Otherwise gives `none`."),

    reading(effects::read, "fs.read(path: string) -> string | none",
        "The text of a file in the project, or `none`.").subject(0),
    reading(effects::glob, "fs.glob(pattern: string) -> [string]",
        "The matching paths, sorted. `*` matches within a folder and `**` across folders.").subject(0),
    reading(effects::meta, "fs.meta(path: string) -> FileMeta | none",
        "`{size, modified}` in bytes and Unix milliseconds, or `none`.").subject(0),

    pure(data::json_parse, "json.parse(text: string) -> unknown",
        "The value, with its key order and 64-bit integers intact, or `none` if the text isn't JSON.").subject(0),
    pure(data::json_stringify, "json.stringify(value: unknown) -> string",
        "Compact JSON.").subject(0),
    pure(render::markdown, "markdown.render(text: string, options?: MarkdownOptions) -> string",
        "Markdown as HTML. Escapes raw HTML and drops unsafe links, unless `html` is `true`.").subject(0),
    pure(render::template, "template.render(text: string, data?: unknown) -> string",
        "Fills a Mustache template.").subject(0),
    pure(render::html_tag, "html(parts: [string], ...values: unknown) -> string",
        "A template tag that escapes each value. `none` and `null` are empty, and an array is its items in a row."),
    pure(render::html_raw, "html.raw(value: unknown) -> string",
        "Marks a string, or each item of an array, as markup that the `html` tag must not escape.").subject(0),
    pure(render::html_escape, "html.escape(text: string) -> string",
        "Escapes `&`, `<`, `>` and both quotes.").subject(0),
    pure(data::base64_encode, "base64.encode(text: string) -> string",
        "The text's UTF-8 in standard, padded Base64.").subject(0),
    pure(data::base64_decode, "base64.decode(text: string) -> string | none",
        "The text, or `none` if this isn't Base64 of UTF-8. Padding is optional.").subject(0),
    pure(data::url_encode, "url.encode(text: string) -> string",
        "Percent-encodes all but letters, digits and `-_.~`.").subject(0),
    pure(data::url_decode, "url.decode(text: string) -> string | none",
        "The text, or `none` for a bad escape or bad UTF-8. A `+` stays a `+`.").subject(0),
    pure(math::parse, "number.parse(text: string | number) -> number | none",
        "The decimal number that the text spells, or `none`. Space around it is ignored.").subject(0),
    pure(math::floor, "math.floor(number: number) -> number",
        "Rounds down.").subject(0),
    pure(math::ceil, "math.ceil(number: number) -> number",
        "Rounds up.").subject(0),
    pure(math::round, "math.round(number: number) -> number",
        "Rounds to the nearest integer, and a half away from zero.").subject(0),
    pure(math::abs, "math.abs(number: number) -> number",
        "The number without its sign.").subject(0),
    pure(math::min, "math.min(...numbers: number | [number]) -> number | none",
        "The least of the arguments, or of one array."),
    pure(math::max, "math.max(...numbers: number | [number]) -> number | none",
        "The greatest of the arguments, or of one array."),
    pure(data::time_iso, "time.iso(ms: number) -> string",
        "Unix milliseconds as a UTC date such as `2001-09-09T01:46:40.000Z`.").subject(0),

    pure(crypto::hash, "crypto.hash(algorithm: string, data: string) -> string",
        "The digest in hex. The algorithm is `sha256`, `sha384`, `sha512` or `sha1`, in any case and with or without a dash.").subject(1),
    pure(crypto::hmac, "crypto.hmac(algorithm: string, key: string, data: string) -> string",
        "The HMAC in hex, with the algorithms of `crypto.hash`.").subject(2),
    pure(crypto::equal, "crypto.equal(a: string, b: string) -> boolean | none",
        "`true` if the strings are equal, else `none`, in constant time. `none` equals nothing.").subject(0),
    reading(crypto::random, "crypto.random(bytes: integer) -> string",
        "That many random bytes, up to 65,536, in hex."),
    reading(crypto::password_hash, "crypto.password-hash(password: string) -> string",
        "A salted Argon2 hash to store.").subject(0),
    reading(crypto::password_verify, "crypto.password-verify(password: string, hash: string) -> boolean | none",
        "`true` if the hash was made from this password, else `none`.").subject(0),
    pure(jwt::sign, "jwt.sign(claims: {*: unknown}, key: string) -> string",
        "A JSON Web Token signed with HS256. It adds no claims of its own.").subject(0),
    reading(jwt::verify, "jwt.verify(token: string, key: string) -> {*: unknown} | none",
        "The claims of an HS256 token, or `none` if it is forged, past its `exp` or before its `nbf` (Unix seconds).").subject(0),

    effect(effects::info, "log.info(value: unknown)",
        "Logs one line with the request id and the script, as JSON unless the value is a string."),
    effect(effects::warning, "log.warning(value: unknown)",
        "Like `log.info`, as a warning."),
    effect(effects::error, "log.error(value: unknown)",
        "Like `log.info`, as an error."),
    reading(effects::now, "time.now() -> integer",
        "Unix milliseconds. The clock moves only during a call that waits."),
    reading(effects::uuid, "time.uuid() -> string",
        "A UUIDv7. Those of one request sort in the order they were made."),
    effect(effects::sleep, "time.sleep(ms: number)",
        "Waits, while the worker serves other requests. The deadline keeps running."),
    effect(effects::fetch, "http.fetch(url: string, options?: FetchOptions) -> FetchResult | none",
        "`{status, headers, body}`, or `none` with the cause in the log. Options: `method`, `headers`, `body` (JSON unless a string), `timeout` (ms).").subject(0),

    test(testing::request, "request(method: string, path: string, options?: TestOptions) -> TestResult",
        "In tests: asks the project and gives `{status, headers, body, json}`. Options: `headers`, `body` (JSON unless a string)."),
    test(testing::assert, "assert(value: unknown, message?: string) -> unknown",
        "In tests: fails if the value is `none` or `false`, and otherwise gives it."),
    test(testing::assert_equal, "assert-equal(actual: unknown, expected: unknown) -> unknown",
        "In tests: fails, showing both values, unless they are equal."),

    #[cfg(feature = "faults")] effect(faults::crash, "fault.crash()", ""),
    #[cfg(feature = "faults")] effect(faults::panic, "fault.panic()", ""),
    #[cfg(feature = "faults")] effect(faults::garbage, "fault.garbage()", ""),
    #[cfg(feature = "faults")] effect(faults::oversize, "fault.oversize()", ""),
    #[cfg(feature = "faults")] effect(faults::foreign_id, "fault.foreign-id(delta: integer)", ""),
    #[cfg(feature = "faults")] effect(faults::hang, "fault.hang()", ""),
    #[cfg(feature = "faults")] effect(faults::bad_header, "fault.bad-header()", ""),
    #[cfg(feature = "faults")] effect(faults::nondeterministic, "fault.nondeterministic()", ""),
];

impl Function {
    const fn subject(self, index: usize) -> Self {
        Self { subject: Some(index), ..self }
    }

    pub(super) fn name(&self) -> &'static str {
        self.signature.split('(').next().unwrap_or_default()
    }

    /// Each parameter's name, with its `...` or `?`, and its type.
    pub(super) fn parameters(&self) -> impl Iterator<Item = (Text, Text)> + Clone {
        let list = self.signature.split(['(', ')']).nth(1).unwrap_or_default();
        list.split(", ").filter_map(|parameter| parameter.split_once(": "))
    }

    pub(super) fn may_give_none(&self) -> bool {
        self.signature.ends_with("| none") || self.signature.ends_with("-> unknown")
    }

    pub(super) fn arity(&self) -> RangeInclusive<usize> {
        let names = self.parameters().map(|(name, _)| name);
        let required = names.clone().filter(|name| !name.contains(['?', '.'])).count();
        if self.signature.contains("...") { 1..=usize::MAX } else { required..=names.count() }
    }
}

impl VariableEntry {
    /// Its key in `req`, if it is a field.
    pub(super) fn key(&self) -> Option<&'static str> {
        matches!(self.variable, Variable::Field(_)).then(|| self.name.trim_start_matches("req."))
    }
}
