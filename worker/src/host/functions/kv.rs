//! `kv.*`: the site's cache of strings, which the supervisor holds in memory.

use crate::host::argument::TimeUnit;
use crate::host::call::HostCall;
use crate::host::function::{Topic, effect, reading};
use rex_core::{Fault, Value};
use rex_protocol::{Call, KvCall};

#[rustfmt::skip]
pub(crate) static TOPIC: Topic = Topic {
    types: &[],
    functions: &[
        reading(get, "kv.get(key: string) -> string | none",
            "The cached text, or `none`.").looks_up(),
        effect(set, "kv.set(key: string, value: unknown, ttl?: number) -> string",
            "Caches the value, as JSON unless it is a string, for `ttl` seconds if given. Gives the text stored.").irreversible(),
        effect(delete, "kv.del(key: string) -> string | none",
            "Removes the key, and gives its old value or `none`.").irreversible(),
        reading(keys, "kv.keys(prefix?: string) -> [string]",
            "The keys that start with the prefix.").passes_none(0),
        effect(incr, "kv.incr(key: string) -> integer",
            "Adds one and gives the sum. An absent or non-numeric value counts as 0, and the `ttl` stays.").irreversible(),
        effect(publish, "kv.publish(channel: string, data: unknown) -> integer",
            "Like `events.publish`, but gives the number of this supervisor's subscribers, sockets included."),
    ],
};

fn get(call: &mut HostCall) -> Result<Value, Fault> {
    let key = call.key(call.argument(0))?;
    call.ask(Call::Kv(KvCall::Get { key }))
}

fn set(call: &mut HostCall) -> Result<Value, Fault> {
    let key = call.key(call.argument(0))?;
    let value = call.stored_text(call.argument(1))?;
    if call.arguments.get(2).is_some_and(|ttl| ttl.is_none()) {
        return Err(call.argument(2).missing());
    }
    let ttl = call.argument(2).given();
    let ttl_ms = ttl.map(|ttl| ttl.positive_ms(TimeUnit::Seconds)).transpose()?;
    call.ask(Call::Kv(KvCall::Set { key, value, ttl_ms }))
}

fn delete(call: &mut HostCall) -> Result<Value, Fault> {
    let key = call.key(call.argument(0))?;
    call.ask(Call::Kv(KvCall::Delete { key }))
}

fn keys(call: &mut HostCall) -> Result<Value, Fault> {
    if call.argument(0).value.is_incomplete() {
        return call.heap.new_array(&[]).map(Value::Array);
    }
    let prefix = call.argument(0).given().map(|prefix| call.copy(prefix)).transpose()?;
    call.ask(Call::Kv(KvCall::Keys { prefix: prefix.unwrap_or_default() }))
}

fn incr(call: &mut HostCall) -> Result<Value, Fault> {
    let key = call.key(call.argument(0))?;
    call.ask(Call::Kv(KvCall::Incr { key }))
}

fn publish(call: &mut HostCall) -> Result<Value, Fault> {
    let channel = call.channel(call.argument(0))?;
    let data = call.event_data(call.argument(1))?;
    call.ask(Call::Kv(KvCall::Publish { channel, data }))
}
