//! `db.*`: checks the arguments, and leaves the work, transactions included, to the supervisor.

use crate::host::argument::{Argument, TimeUnit};
use crate::host::call::HostCall;
use crate::host::function::{Topic, effect, reading};
use rex_core::{Fault, Value};
use rex_protocol::{Call, DbCall, TransactionCall};

/// As many as a list may have rows.
const MAX_KEYS: usize = 100_000;

#[rustfmt::skip]
pub(crate) static TOPIC: Topic = Topic {
    types: &[
        ("Expiry", "{ttl: number | none}"),
        ("Page", "{after: string | none, limit: integer | none, reverse: boolean | none, bytes: boolean | none}"),
        ("ReadOptions", "{bytes: boolean | none}"),
        ("Row", "{key: string, value: string}"),
    ],
    functions: &[
        reading(get, "db.get(key: string) -> string | none",
            "The stored value, or `none`.").looks_up(),
        reading(get_bytes, "db.get-bytes(key: string) -> bytes | none",
            "The same, as bytes.").looks_up(),
        reading(get_many, "db.get-many(keys: [string | none], options?: ReadOptions) -> [string | none]",
            "The value of each key, or `none`, all from one moment and in one trip. Option: `bytes`.").passes_none(0),
        effect(set, "db.set(key: string, value: unknown, options?: Expiry) -> boolean",
            "Stores the value, as JSON unless it is a string or bytes. With `ttl`, it expires after that many seconds."),
        effect(delete, "db.delete(key: string) -> boolean",
            "Removes the key. Gives `true` even if it was absent."),
        effect(delete, "db.del(key: string) -> boolean",
            "The same as `db.delete`."),
        effect(take, "db.take(key: string, options?: ReadOptions) -> string | none",
            "The value, removed in the same step, or `none`. Of several callers, only one gets it. Option: `bytes`.").looks_up(),
        reading(list, "db.list(prefix: string, options?: Page) -> [Row]",
            "`{key, value}` for each key with this literal prefix, in byte order. Options: `after` (exclusive), `limit`, `reverse`, `bytes`.").passes_none(0),
        effect(incr, "db.incr(key: string, by?: integer, options?: Expiry) -> integer",
            "Adds `by`, 1 by default, atomically and gives the sum. `ttl` counts only if this creates the key."),
        effect(cas, "db.cas(key: string, old: unknown, new: unknown, options?: Expiry) -> boolean | none",
            "Stores `new`, with the `ttl`, and gives `true` if the value is `old`, where `none` means absent. Otherwise gives `none`."),
        effect(begin, "db.begin() -> boolean",
            "Commits, and opens a stricter transaction: a status of 400 or more drops it, and what can't be taken back is an error in it."),
        effect(commit, "db.commit() -> boolean",
            "Makes all the writes since the last commit at once, and gives `true`."),
        effect(rollback, "db.rollback() -> boolean",
            "Drops the writes since the last commit."),
    ],
};

fn get(call: &mut HostCall) -> Result<Value, Fault> {
    let key = key(call)?;
    call.ask(Call::Db(DbCall::Get { key }))
}

fn get_bytes(call: &mut HostCall) -> Result<Value, Fault> {
    let key = key(call)?;
    call.ask_with(Call::Db(DbCall::Get { key }), |pending| pending.wants_bytes = true)
}

fn get_many(call: &mut HostCall) -> Result<Value, Fault> {
    let all = call.argument(0);
    let (mut keys, mut gaps) = (Vec::new(), Vec::new());
    let mut bytes = 0;
    for (position, key) in call.items(all, MAX_KEYS)?.into_iter().enumerate() {
        if key.value.is_none() || key.value.is_incomplete() {
            gaps.push(position);
            continue;
        }
        bytes += key.string()?.len();
        call.heap.reserve(bytes)?;
        keys.push(call.copy(key)?);
    }
    let wants_bytes = wants_bytes(call)?;
    call.ask_with(Call::Db(DbCall::GetMany { keys }), |pending| {
        pending.gaps = gaps;
        pending.wants_bytes = wants_bytes;
    })
}

fn set(call: &mut HostCall) -> Result<Value, Fault> {
    let key = key(call)?;
    let value = call.stored_data(call.argument(1))?;
    let ttl_ms = ttl_ms(call, 2)?;
    call.ask(Call::Db(DbCall::Set { key, value, ttl_ms }))
}

fn delete(call: &mut HostCall) -> Result<Value, Fault> {
    let key = key(call)?;
    call.ask(Call::Db(DbCall::Delete { key }))
}

fn take(call: &mut HostCall) -> Result<Value, Fault> {
    let key = key(call)?;
    let wants_bytes = wants_bytes(call)?;
    call.ask_with(Call::Db(DbCall::Take { key }), |pending| pending.wants_bytes = wants_bytes)
}

fn list(call: &mut HostCall) -> Result<Value, Fault> {
    if call.argument(0).value.is_incomplete() {
        return call.heap.new_array(&[]).map(Value::Array);
    }
    let prefix = key(call)?;
    let [after, limit, reverse, bytes] = call.options(1, ["after", "limit", "reverse", "bytes"])?;
    let after = after.map(|after| call.copy(after)).transpose()?;
    let limit = limit.map(Argument::count).transpose()?;
    let reverse = Argument::is_on(reverse)?;
    let wants_bytes = Argument::is_on(bytes)?;
    let list = DbCall::List { prefix, after, limit, reverse };
    call.ask_with(Call::Db(list), |pending| pending.wants_bytes = wants_bytes)
}

fn incr(call: &mut HostCall) -> Result<Value, Fault> {
    // A write refuses `none`, so a missing amount can't quietly count as 1.
    let by = if call.arguments.len() > 1 { call.argument(1).integer()? } else { 1 };
    let key = key(call)?;
    let ttl_ms = ttl_ms(call, 2)?;
    call.ask(Call::Db(DbCall::Incr { key, by, ttl_ms }))
}

fn cas(call: &mut HostCall) -> Result<Value, Fault> {
    let key = key(call)?;
    let old = call.argument(1);
    let old = if old.value.is_none() { None } else { Some(call.stored_data(old)?) };
    let new = call.stored_data(call.argument(2))?;
    let ttl_ms = ttl_ms(call, 3)?;
    call.ask(Call::Db(DbCall::Cas { key, old, new, ttl_ms }))
}

fn begin(call: &mut HostCall) -> Result<Value, Fault> {
    call.ask(Call::Transaction(TransactionCall::Begin))
}

fn commit(call: &mut HostCall) -> Result<Value, Fault> {
    call.ask(Call::Transaction(TransactionCall::Commit))
}

fn rollback(call: &mut HostCall) -> Result<Value, Fault> {
    call.ask(Call::Transaction(TransactionCall::Rollback))
}

fn key(call: &mut HostCall) -> Result<String, Fault> {
    call.key(call.argument(0))
}

fn wants_bytes(call: &mut HostCall) -> Result<bool, Fault> {
    let [bytes] = call.options(1, ["bytes"])?;
    Argument::is_on(bytes)
}

/// The `ttl` of the options at `index`.
fn ttl_ms(call: &mut HostCall, index: usize) -> Result<Option<u64>, Fault> {
    let [ttl] = call.options(index, ["ttl"])?;
    ttl.map(|ttl| ttl.positive_ms(TimeUnit::Seconds)).transpose()
}
