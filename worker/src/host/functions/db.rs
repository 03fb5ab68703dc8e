//! `db.*`: checks the arguments, and leaves the work to the supervisor.

use crate::host::arguments::{Argument, Invocation, TimeUnit};
use rex_core::{Fault, Value};
use rex_protocol::{Call, DbCall};

pub(crate) fn get(call: &mut Invocation) -> Result<Value, Fault> {
    let key = key(call)?;
    call.ask(Call::Db(DbCall::Get { key }))
}

pub(crate) fn set(call: &mut Invocation) -> Result<Value, Fault> {
    let (key, value, ttl_ms) = (key(call)?, call.text_or_json(call.argument(1))?, ttl_ms(call)?);
    call.ask(Call::Db(DbCall::Set { key, value, ttl_ms }))
}

pub(crate) fn delete(call: &mut Invocation) -> Result<Value, Fault> {
    let key = key(call)?;
    call.ask(Call::Db(DbCall::Delete { key }))
}

pub(crate) fn list(call: &mut Invocation) -> Result<Value, Fault> {
    let prefix = key(call)?;
    let [after, limit] = call.options(1, ["after", "limit"])?;
    let after = after.map(|after| call.copy(after)).transpose()?;
    let count =
        |limit: Argument| u64::try_from(limit.integer()?).map_err(|_| limit.must_be("0 or more"));
    call.ask(Call::Db(DbCall::List { prefix, after, limit: limit.map(count).transpose()? }))
}

pub(crate) fn incr(call: &mut Invocation) -> Result<Value, Fault> {
    // A write refuses `none`, so a missing amount can't quietly count as 1.
    let by = if call.arguments.len() > 1 { call.argument(1).integer()? } else { 1 };
    let (key, ttl_ms) = (key(call)?, ttl_ms(call)?);
    call.ask(Call::Db(DbCall::Incr { key, by, ttl_ms }))
}

pub(crate) fn cas(call: &mut Invocation) -> Result<Value, Fault> {
    let (key, old) = (key(call)?, call.argument(1));
    let old = if old.value.is_none() { None } else { Some(call.text_or_json(old)?) };
    let new = call.text_or_json(call.argument(2))?;
    call.ask(Call::Db(DbCall::Cas { key, old, new }))
}

fn key(call: &mut Invocation) -> Result<String, Fault> {
    call.copy(call.argument(0))
}

fn ttl_ms(call: &mut Invocation) -> Result<Option<u64>, Fault> {
    let [ttl] = call.options(2, ["ttl"])?;
    ttl.map(|ttl| ttl.positive_ms(TimeUnit::Seconds)).transpose()
}
