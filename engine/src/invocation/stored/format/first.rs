//! How the first version knew a call: by a hash of all of it. A job that it began is still compared
//! that way, as far as its rows reach.
//!
//! It hashed the call's encoding on the wire. That is spelled out here, so the wire may change.

use bytes::Bytes;
use rex_http::published;
use rex_protocol::{Call, DbCall, Fetch, FileCall, KvCall, LogLevel, Redirect, TransactionCall};
use serde::Serialize;

/// `None` for a call that a job of the first version could not make.
pub(super) fn encode(call: &Call) -> Option<Vec<u8>> {
    match call {
        Call::Db(call) => encode_db(call),
        Call::Transaction(TransactionCall::Begin) => variant(&["Transaction"], "Begin"),
        Call::Transaction(TransactionCall::Commit) => variant(&["Transaction"], "Commit"),
        Call::Transaction(TransactionCall::Rollback) => variant(&["Transaction"], "Rollback"),
        Call::File(FileCall::Read(path)) => variant(&["File", "Read"], path),
        Call::File(FileCall::ReadBytes(path)) => variant(&["File", "ReadBytes"], path),
        Call::File(FileCall::Glob(pattern)) => variant(&["File", "Glob"], pattern),
        Call::File(FileCall::Meta(path)) => variant(&["File", "Meta"], path),
        Call::Kv(KvCall::Get { key }) => variant(&["Kv", "Get"], (key,)),
        Call::Kv(KvCall::Set { key, value, ttl_ms }) => {
            variant(&["Kv", "Set"], (key, value, ttl_ms))
        }
        Call::Kv(KvCall::Delete { key }) => variant(&["Kv", "Delete"], (key,)),
        Call::Kv(KvCall::Keys { prefix }) => variant(&["Kv", "Keys"], (prefix,)),
        Call::Kv(KvCall::Incr { key }) => variant(&["Kv", "Incr"], (key,)),
        Call::Kv(KvCall::Publish { channel, data }) => variant(&["Kv", "Publish"], (channel, data)),
        Call::Log { level, text } => {
            let level = match level {
                LogLevel::Info => "Info",
                LogLevel::Warning => "Warning",
                LogLevel::Error => "Error",
            };
            variant(&["Log"], (level, text))
        }
        Call::Sleep { ms } => variant(&["Sleep"], (ms,)),
        Call::Fetch(fetch) => variant(&["Fetch"], fetch_fields(fetch)),
        Call::FetchAll(all) => {
            variant(&["FetchAll"], all.iter().map(fetch_fields).collect::<Vec<_>>())
        }
        Call::Publish { channel, data, keep_ms: None } => {
            variant(&["Publish"], (channel, published::open(data).1))
        }
        Call::Enqueue(job) => {
            variant(&["Enqueue"], (&job.name, &job.data, job.at_ms, job.attempts, &job.key))
        }
        Call::Exec(it) => {
            variant(&["Exec"], (&it.path, &it.args, &it.stdin, &it.env, it.timeout_ms))
        }
        Call::PasswordHash { password } => variant(&["PasswordHash"], (Password::of(password),)),
        Call::PasswordVerify { password, hash } => {
            variant(&["PasswordVerify"], (Password::of(password), hash))
        }
        _ => None,
    }
}

fn encode_db(call: &DbCall) -> Option<Vec<u8>> {
    match call {
        DbCall::Get { key } => variant(&["Db", "Get"], (key,)),
        DbCall::GetMany { keys } | DbCall::GetAhead { keys } => {
            variant(&["Db", "GetMany"], (keys,))
        }
        DbCall::Set { key, value, ttl_ms } => variant(&["Db", "Set"], (key, value, ttl_ms)),
        DbCall::Delete { key } => variant(&["Db", "Delete"], (key,)),
        DbCall::Take { key } => variant(&["Db", "Take"], (key,)),
        DbCall::List { prefix, after, limit, reverse } => {
            variant(&["Db", "List"], (prefix, after, limit, reverse))
        }
        DbCall::Incr { key, by, ttl_ms } | DbCall::Add { key, by, ttl_ms } => {
            variant(&["Db", "Incr"], (key, by, ttl_ms))
        }
        DbCall::Cas { key, old, new, ttl_ms } => variant(&["Db", "Cas"], (key, old, new, ttl_ms)),
    }
}

/// MessagePack: the fields, inside a map of one entry for each of the names.
fn variant(names: &[&str], fields: impl Serialize) -> Option<Vec<u8>> {
    const MAP_OF_ONE: u8 = 0x81;
    let mut bytes = Vec::new();
    for name in names {
        bytes.push(MAP_OF_ONE);
        rmp_serde::encode::write(&mut bytes, name).ok()?;
    }
    rmp_serde::encode::write(&mut bytes, &fields).ok()?;
    Some(bytes)
}

fn fetch_fields(fetch: &Fetch) -> impl Serialize {
    let request = &fetch.request;
    let headers = super::answers::pack_headers(&request.headers);
    let redirect = match fetch.redirect {
        Redirect::Follow => "Follow",
        Redirect::Manual => "Manual",
    };
    ((&request.method, &request.url, headers, &request.body), fetch.timeout_ms, redirect)
}

#[derive(Serialize)]
#[serde(untagged)]
enum Password<'a> {
    Text(&'a str),
    Bytes(&'a Bytes),
}

impl<'a> Password<'a> {
    fn of(bytes: &'a Bytes) -> Self {
        str::from_utf8(bytes).map_or(Self::Bytes(bytes), Self::Text)
    }
}
