//! `events.*`: publishing to a channel, and reading what it has kept.

use crate::host::argument::{Argument, TimeUnit};
use crate::host::call::HostCall;
use crate::host::fields;
use crate::host::function::{Topic, effect, reading};
use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use rex_core::{Fault, Heap, Value};
use rex_http::published::{self, Kind};
use rex_protocol::{Call, EventQuery};

#[rustfmt::skip]
pub(crate) static TOPIC: Topic = Topic {
    types: &[
        ("PublishOptions", "{keep: number | none}"),
        ("SinceOptions", "{limit: integer | none, reverse: boolean | none}"),
        ("KeptEvent", "{id: string, data: string | none, reset: boolean | none}"),
    ],
    functions: &[
        effect(publish, "events.publish(channel: string, data: unknown, options?: PublishOptions) -> boolean",
            "Sends an event to the channel's subscribers, as JSON unless `data` is a string. With `keep`, it gets an id and is stored for that many seconds."),
        reading(since, "events.since(channel: string, id?: string | integer, options?: SinceOptions) -> [KeptEvent]",
            "`{id, data}` for each of the channel's kept events after that id, oldest first. Options: `limit`, `reverse`."),
    ],
};

fn publish(call: &mut HostCall) -> Result<Value, Fault> {
    let channel = call.channel(call.argument(0))?;
    let data = call.event_data(call.argument(1))?;
    call.refuse_none(2, &["keep"])?;
    let [keep] = call.options(2, ["keep"])?;
    let keep_ms = keep.map(|keep| keep.positive_ms(TimeUnit::Seconds)).transpose()?;
    call.ask(Call::Publish { channel, data, keep_ms })
}

fn since(call: &mut HostCall) -> Result<Value, Fault> {
    let channel = call.channel(call.argument(0))?;
    let id = call.argument(1).given().map(|id| call.string_or_number(id)).transpose()?;
    let [limit, reverse] = call.options(2, ["limit", "reverse"])?;
    let query = EventQuery {
        channel,
        id: id.filter(|id| !id.is_empty()),
        limit: limit.map(Argument::count).transpose()?,
        reverse: Argument::is_on(reverse)?,
    };
    call.ask_with(Call::EventsSince(query), |pending| pending.read_rows = Some(kept_events))
}

fn kept_events(heap: &mut Heap, rows: &[(String, Bytes)]) -> Result<Value, Fault> {
    let is_last = |index: usize| index + 1 == rows.len();
    let events =
        rows.iter().enumerate().filter(|(index, (id, _))| !id.is_empty() || is_last(*index));
    fields::array(heap, events, |heap, (index, (id, data))| {
        let follows_a_loss = rows[..index].last().is_some_and(|(id, _)| id.is_empty());
        let data = String::from_utf8_lossy(data);
        if id.is_empty() {
            let entries = [("id", heap.string(&data)?), ("reset", Value::Bool(true))];
            return fields::record(heap, entries);
        }
        let (kind, text) = published::open(&data);
        let data =
            match (kind == Kind::Bytes).then(|| BASE64_STANDARD.decode(text.trim_matches('"'))) {
                Some(Ok(bytes)) => heap.new_bytes(&bytes)?,
                _ => heap.string(text)?,
            };
        let reset = if follows_a_loss { Value::Bool(true) } else { Value::None };
        let entries = [("id", heap.string(id)?), ("data", data), ("reset", reset)];
        fields::record(heap, entries)
    })
}
