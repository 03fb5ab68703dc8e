//! `blobs.*` and `res.blob`: checks the arguments, and leaves the content to the supervisor.

use crate::host::argument::Argument;
use crate::host::call::HostCall;
use crate::host::fields::header_fault;
use crate::host::function::{Topic, effect, reading};
use crate::host::large_body::BodySource;
use crate::host::response::BINARY;
use crate::host::signature::Needs;
use rex_core::{Fault, Value};
use rex_http::{headers, media_type, url};
use rex_protocol::{BlobCall, BlobSource, Call, Outcome, is_token};

const MAX_TYPE_BYTES: usize = 255;
/// No file system takes a longer name.
const MAX_NAME_CHARACTERS: usize = 255;

#[rustfmt::skip]
pub(crate) static TOPIC: Topic = Topic {
    types: &[
        ("Blob", "{key: string, size: integer, type: string, sha256: string}"),
        ("BlobOptions", "{type: string | none}"),
        ("BlobPage", "{after: string | none, limit: integer | none, reverse: boolean | none}"),
        ("BlobRange", "{from: integer | none, to: integer | none}"),
        ("DownloadOptions", "{download: string | boolean | none}"),
    ],
    functions: &[
        effect(put, "blobs.put(key: string, source: unknown, options?: BlobOptions) -> Blob",
            "Stores `req`'s body, an upload, a stream of `http.open`, bytes or text, and gives `{key, size, type, sha256}`. Option: `type`."),
        reading(meta, "blobs.meta(key: string) -> Blob | none",
            "The blob's `{key, size, type, sha256}`, or `none`.").looks_up(),
        reading(read, "blobs.read(key: string, options?: BlobRange) -> bytes | none",
            "The blob's bytes, or `none`. Options: `from`, and `to` (exclusive).").looks_up(),
        reading(list, "blobs.list(prefix: string, options?: BlobPage) -> [Blob]",
            "`{key, size, type, sha256}` for each blob with this literal prefix, in byte order. Options: `after` (exclusive), `limit`, `reverse`.").passes_none(0),
        effect(delete, "blobs.delete(key: string) -> boolean",
            "Removes the blob. Gives `true` even if it was absent."),
        effect(send, "res.blob(key: string | none, options?: DownloadOptions) -> never",
            "Ends the chain and sends the blob, with ranges and an ETag, or a 404. Option: `download`, the name to save it under.").needing(Needs::Response),
    ],
};

fn put(call: &mut HostCall) -> Result<Value, Fault> {
    let key = call.key(call.argument(0))?;
    let [media_type] = call.options(2, ["type"])?;
    let media_type = media_type.map(|it| checked_type(call, it)).transpose()?;
    let media_type = media_type.unwrap_or_else(|| BINARY.into());
    let source = source(call, call.argument(1))?;
    call.ask(Call::Blob(BlobCall::Put { key, source, media_type }))
}

fn source(call: &mut HostCall, argument: Argument) -> Result<BlobSource, Fault> {
    if let Some(rest) = call.take_upstream(argument)? {
        return Ok(rest);
    }
    if let Value::Str(_) | Value::Bytes(_) = argument.value {
        return call.data_or_json(argument).map(BlobSource::Bytes);
    }
    match call.context.body_source(call.heap, argument.value)? {
        Some(BodySource::Here(bytes)) => Ok(BlobSource::Bytes(bytes)),
        Some(BodySource::OnDisk(part)) => Ok(BlobSource::Body(part)),
        None => Err(argument.must_be("req, an upload, a stream of http.open, bytes or a string")),
    }
}

/// It will be a header's value, and often comes from a client.
fn checked_type(call: &mut HostCall, option: Argument) -> Result<String, Fault> {
    option.within(option.string()?.len(), MAX_TYPE_BYTES)?;
    let text = call.copy(option)?;
    let halves = media_type::essence(&text).split_once('/');
    let is_type = halves.is_some_and(|(kind, rest)| is_token(kind) && is_token(rest));
    if !is_type || !text.bytes().all(|byte| (b' '..=b'~').contains(&byte)) {
        return Err(option.error("must be a media type, such as \"image/png\""));
    }
    Ok(text.trim().to_owned())
}

fn meta(call: &mut HostCall) -> Result<Value, Fault> {
    let key = call.key(call.argument(0))?;
    call.ask(Call::Blob(BlobCall::Meta { key }))
}

fn read(call: &mut HostCall) -> Result<Value, Fault> {
    let key = call.key(call.argument(0))?;
    let [from, to] = call.options(1, ["from", "to"])?;
    let from = from.map_or(Ok(0), Argument::count)?;
    let to = to.map_or(Ok(u64::MAX), Argument::count)?;
    let read = Call::Blob(BlobCall::Read { key, from, to });
    call.ask_with(read, |pending| pending.wants_bytes = true)
}

fn list(call: &mut HostCall) -> Result<Value, Fault> {
    if call.argument(0).value.is_incomplete() {
        return call.heap.new_array(&[]).map(Value::Array);
    }
    let prefix = call.key(call.argument(0))?;
    let [after, limit, reverse] = call.options(1, ["after", "limit", "reverse"])?;
    let after = after.map(|after| call.copy(after)).transpose()?;
    let limit = limit.map(Argument::count).transpose()?;
    let reverse = Argument::is_on(reverse)?;
    call.ask(Call::Blob(BlobCall::List { prefix, after, limit, reverse }))
}

fn delete(call: &mut HostCall) -> Result<Value, Fault> {
    let key = call.key(call.argument(0))?;
    call.ask(Call::Blob(BlobCall::Delete { key }))
}

fn send(call: &mut HostCall) -> Result<Value, Fault> {
    // As in a look-up, a key that is `none`, or was made from it, finds nothing.
    let key = Some(call.argument(0)).filter(|it| !it.value.is_none() && !it.value.is_incomplete());
    let key = key.map(|key| call.copy(key)).transpose()?;
    let [download] = call.options(1, ["download"])?;
    let disposition = match download.map(|option| (option, option.value)) {
        None | Some((_, Value::Bool(false))) => None,
        Some((_, Value::Bool(true))) => Some(attachment("")),
        Some((option, _)) => Some(attachment(option.text(call.heap)?)),
    };
    let block = call.context.response.headers_mut()?;
    if let Some(disposition) = disposition {
        headers::remove(block, "content-disposition");
        headers::append(block, "content-disposition", &disposition).map_err(header_fault)?;
    }
    let head = call.context.response.take_head(None);
    call.end_chain(Outcome::Blob { head, key })
}

/// The `content-disposition` that saves under this name, which may be any text: as RFC 6266 has it,
/// in plain ASCII, and then exactly if that differs.
fn attachment(name: &str) -> String {
    if name.is_empty() {
        return "attachment".into();
    }
    let in_name = |it: char| if it.is_control() || "/\\".contains(it) { '_' } else { it };
    let exact: String = name.chars().take(MAX_NAME_CHARACTERS).map(in_name).collect();
    let plain = exact.replace(|it: char| !it.is_ascii() || "\"%".contains(it), "_");
    match plain == exact {
        true => format!("attachment; filename=\"{plain}\""),
        false => {
            format!("attachment; filename=\"{plain}\"; filename*=UTF-8''{}", url::encode(&exact))
        }
    }
}
