//! `jobs.*`: work that goes on after the answer.

use crate::host::argument::Argument;
use crate::host::call::HostCall;
use crate::host::function::{Topic, effect};
use crate::host::signature::Needs;
use rex_core::{Fault, Value};
use rex_protocol::{Call, Diagnostic, FailureKind, NewJob, Outcome};

const MAX_DATA_BYTES: usize = 1 << 20;
const MAX_KEY_BYTES: usize = 1024;
/// The last moment of the year 9999.
const MAX_AT_MS: f64 = 253_402_300_799_999.0;

#[rustfmt::skip]
pub(crate) static TOPIC: Topic = Topic {
    types: &[
        ("JobOptions", "{at: number | none, attempts: integer | none, key: string | number | none}"),
    ],
    functions: &[
        effect(enqueue, "jobs.enqueue(name: string, data?: unknown, options?: JobOptions) -> string",
            "Stores a job for `routes/_jobs/NAME.rex`, and gives its id. Options: `at` (Unix milliseconds), `attempts`, `key`."),
        effect(fail, "jobs.fail(message: unknown) -> never",
            "In a job: ends this attempt as a failure.").needing(Needs::Job),
    ],
};

fn enqueue(call: &mut HostCall) -> Result<Value, Fault> {
    let name = call.copy(call.argument(0))?;
    let data = call.argument(1);
    let data = match data.value {
        Value::None => None,
        _ => Some(call.json_within(data, MAX_DATA_BYTES)?),
    };
    let [at, attempts, key] = call.options(2, ["at", "attempts", "key"])?;
    let at_ms = at.map(moment).transpose()?;
    let attempts = attempts.map(|count| count.integer_in(1..=u32::MAX)).transpose()?;
    let key = key.map(|key| unique_key(call, key)).transpose()?;
    call.ask(Call::Enqueue(NewJob { name, data, at_ms, attempts, key }))
}

/// A moment in the past means now.
fn moment(at: Argument) -> Result<u64, Fault> {
    match at.number()? {
        ms if ms <= MAX_AT_MS => Ok(ms.ceil().max(0.0) as u64),
        _ => Err(at.must_be("Unix milliseconds before the year 10000")),
    }
}

fn unique_key(call: &mut HostCall, key: Argument) -> Result<String, Fault> {
    let text = call.string_or_number(key.complete()?)?;
    key.within(text.len(), MAX_KEY_BYTES)?;
    Ok(text)
}

fn fail(call: &mut HostCall) -> Result<Value, Fault> {
    let message = call.argument(0).given().map(|message| call.text_or_json(message)).transpose()?;
    let reason = message.as_deref().unwrap_or("no reason was given");
    // The run adds the place.
    let cause =
        Diagnostic { message: format!("jobs.fail: {reason:.4096}"), ..Diagnostic::default() };
    call.end_chain(Outcome::Failed { kind: FailureKind::GaveUp, cause })
}
