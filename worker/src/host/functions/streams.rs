//! Answers that are sent piece by piece.

use crate::host::argument::Argument;
use crate::host::call::HostCall;
use crate::host::function::{Topic, effect};
use crate::host::response::{BINARY, PLAIN_TEXT};
use crate::host::signature::Needs;
use rex_core::{Fault, Value};
use rex_http::{event_stream, headers};
use rex_protocol::{Call, HeaderBlock, Outcome};

#[rustfmt::skip]
pub(crate) static TOPIC: Topic = Topic {
    types: &[
        ("EventOptions", "{event: string | none, id: string | integer | none}"),
    ],
    functions: &[
        effect(write, "res.write(chunk: string | bytes) -> boolean | none",
            "Sends a chunk, after the status and headers if it is the first. Waits for a slow client. Gives `true`, or `none` once the client has left.").needing(Needs::Response).irreversible(),
        effect(event, "res.event(data: unknown, options?: EventOptions) -> boolean | none",
            "Writes a server-sent event, as JSON unless `data` is a string, and gives what `res.write` does. Options: `event`, `id`.").needing(Needs::Response).irreversible(),
        effect(subscribe, "res.subscribe(channel: string) -> never",
            "Ends the chain and keeps the client on an event stream of all that is published to the channel.").needing(Needs::Response),
    ],
};

fn write(call: &mut HostCall) -> Result<Value, Fault> {
    let chunk = call.argument(0);
    chunk.data(call.heap)?;
    let default_type = if let Value::Bytes(_) = chunk.value { BINARY } else { PLAIN_TEXT };
    let head = call.context.response.start_stream(default_type);
    let chunk = call.data_or_json(chunk)?;
    call.ask(Call::Write { head, chunk })
}

fn event(call: &mut HostCall) -> Result<Value, Fault> {
    let data = call.text_or_json(call.argument(0))?;
    let [name, id] = call.options(1, ["event", "id"])?;
    let mut line = |option: Argument| {
        let text = call.string_or_number(option)?;
        call.heap.charge_bytes(text.len())?;
        if text.contains(['\r', '\n', '\0']) {
            return Err(option.error("can't hold CR, LF or NUL"));
        }
        Ok(text)
    };
    let (name, id) = (name.map(&mut line).transpose()?, id.map(&mut line).transpose()?);
    let length = event_stream::framed_len(&data);
    call.heap.reserve(length)?;
    call.heap.charge_bytes(length)?;
    if let Ok(block) = call.context.response.headers_mut() {
        mark_as_event_stream(block);
    }
    let head = call.context.response.start_stream(PLAIN_TEXT);
    let chunk = event_stream::frame(&data, name.as_deref(), id.as_deref()).into();
    call.ask(Call::Write { head, chunk })
}

fn subscribe(call: &mut HostCall) -> Result<Value, Fault> {
    let channel = call.channel(call.argument(0))?;
    mark_as_event_stream(call.context.response.headers_mut()?);
    let head = call.context.response.take_head(None);
    call.end_chain(Outcome::Subscribe { head, channel })
}

fn mark_as_event_stream(block: &mut HeaderBlock) {
    headers::set_default(block, "content-type", "text/event-stream");
    headers::set_default(block, "cache-control", "no-cache");
}
