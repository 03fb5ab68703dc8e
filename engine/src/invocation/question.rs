//! What a call asks: the arguments that its answer depends on. A recorded answer serves any call that
//! asks the same, so code may be mended in what it writes, and still be replayed.
//!
//! Recordings store hashes of these, so a call's parts must never change.

use bytes::Bytes;
use rex_protocol::{
    BlobCall, Call, DbCall, Fetch, FileCall, JobCall, KvCall, SqlCall, UpstreamCall,
};
use rex_sql::{Dialect, Statement, Value};
use std::fmt::Display;

#[derive(Clone)]
pub struct Question {
    pub(crate) name: &'static str,
    /// The script drops the call's result, so the answer has none.
    pub(crate) is_blind: bool,
    pub(crate) parts: Vec<Bytes>,
}

impl Question {
    pub fn of(call: &Call) -> Self {
        let is_blind =
            matches!(call, Call::Db(DbCall::Add { .. }) | Call::Sql(SqlCall::Execute(_)));
        let mut parts = parts(call);
        while parts.pop_if(|part| part.is_empty()).is_some() {}
        Self { name: call.rules().name, is_blind, parts }
    }

    pub fn parts(&self) -> &[Bytes] {
        &self.parts
    }

    pub(super) fn bytes(&self) -> usize {
        self.parts.iter().map(|part| size_of::<Bytes>() + part.len()).sum()
    }
}

fn text(value: impl Display) -> Bytes {
    value.to_string().into()
}

fn parts(call: &Call) -> Vec<Bytes> {
    match call {
        Call::Db(
            DbCall::Get { key }
            | DbCall::Set { key, .. }
            | DbCall::Delete { key }
            | DbCall::Take { key },
        )
        | Call::Kv(
            KvCall::Get { key }
            | KvCall::Delete { key }
            | KvCall::Incr { key }
            | KvCall::Keys { prefix: key },
        ) => vec![text(key)],
        Call::Db(DbCall::GetMany { keys } | DbCall::GetAhead { keys }) => {
            keys.iter().map(text).collect()
        }
        Call::Db(DbCall::Incr { key, by, .. } | DbCall::Add { key, by, .. }) => {
            vec![text(key), text(by)]
        }
        Call::Db(DbCall::Cas { key, old, .. }) => {
            vec![text(key), old.clone().unwrap_or_else(|| text("none"))]
        }
        Call::Db(DbCall::List { prefix, after, limit, reverse })
        | Call::Blob(BlobCall::List { prefix, after, limit, reverse }) => {
            page(prefix, after.as_deref(), *limit, *reverse)
        }
        Call::Sql(SqlCall::Query(statement) | SqlCall::Execute(statement)) => sql(statement),
        Call::Kv(KvCall::Set { key, value, .. }) => vec![text(key), text(value)],
        Call::File(
            FileCall::Read(path)
            | FileCall::ReadBytes(path)
            | FileCall::Glob(path)
            | FileCall::Meta(path),
        ) => vec![text(path)],
        Call::Fetch(one) => fetch(one).into(),
        Call::Upstream(UpstreamCall::Open { fetch: one, .. }) => fetch(one).into(),
        Call::Upstream(UpstreamCall::Read { number } | UpstreamCall::Close { number }) => {
            vec![text(number)]
        }
        Call::Blob(BlobCall::Put { key, media_type, .. }) => vec![text(key), text(media_type)],
        Call::Blob(BlobCall::Meta { key } | BlobCall::Delete { key }) => vec![text(key)],
        Call::Blob(BlobCall::Read { key, from, to }) => vec![text(key), text(from), text(to)],
        Call::FetchAll(all) => all.iter().flat_map(fetch).collect(),
        Call::Exec(exec) => {
            let words = std::iter::once(&exec.path).chain(&exec.args);
            words.map(text).chain([exec.stdin.clone()]).collect()
        }
        Call::Publish { channel, .. } | Call::Kv(KvCall::Publish { channel, .. }) => {
            vec![text(channel)]
        }
        Call::EventsSince(query) => {
            page(&query.channel, query.id.as_deref(), query.limit, query.reverse)
        }
        Call::Enqueue(job) => vec![text(&job.name), text(job.key.as_deref().unwrap_or_default())],
        Call::Job(JobCall::Signal { id, name, .. }) => vec![text(id), text(name)],
        Call::Job(JobCall::Get { id } | JobCall::Cancel { id }) => vec![text(id)],
        Call::Job(JobCall::Wait { name, .. }) => vec![text(name)],
        Call::PasswordHash { password } => vec![password.clone()],
        Call::PasswordVerify { password, hash } => vec![password.clone(), text(hash)],
        Call::Transaction(_)
        | Call::Unread { .. }
        | Call::Job(JobCall::Checkpoint)
        | Call::Upstream(UpstreamCall::ReadBuffered)
        | Call::Log { .. }
        | Call::Sleep { .. }
        | Call::Write { .. }
        | Call::Socket(_)
        | Call::Test(_) => Vec::new(),
    }
}

fn page(prefix: &str, after: Option<&str>, limit: Option<u64>, reverse: bool) -> Vec<Bytes> {
    let after = after.map(|key| text(format_args!("after {key}")));
    let limit = limit.map(|rows| text(format_args!("limit {rows}")));
    [Some(text(prefix)), after, limit, reverse.then(|| text("reverse"))]
        .into_iter()
        .flatten()
        .collect()
}

/// Without its headers, which often hold a signature that another machine can't make.
fn fetch(Fetch { request, .. }: &Fetch) -> [Bytes; 3] {
    [text(&request.method), text(&request.url), request.body.clone()]
}

fn sql(statement: &Statement) -> Vec<Bytes> {
    let parameters = statement.render(Dialect::Sqlite).map(|it| it.parameters).unwrap_or_default();
    let parameters = parameters.into_iter().map(|value| match value {
        Value::Null => text("null"),
        Value::Boolean(value) => text(value),
        Value::Integer(value) => text(value),
        Value::Number(value) => text(value),
        Value::Text(value) | Value::Json(value) => text(value),
        Value::Bytes(value) => Bytes::copy_from_slice(value),
    });
    std::iter::once(statement.literal_text().into()).chain(parameters).collect()
}
