//! `jobs.*`: work that goes on after the answer.

use crate::host::argument::Argument;
use crate::host::call::HostCall;
use crate::host::function::{Topic, effect, reading};
use crate::host::signature::Needs;
use rex_core::{Fault, Value};
use rex_protocol::{Call, Diagnostic, FailureKind, JobCall, NewJob, Outcome};

const MAX_DATA_BYTES: usize = 1 << 20;
const MAX_KEY_BYTES: usize = 1024;
/// The last moment of the year 9999.
const MAX_AT_MS: f64 = 253_402_300_799_999.0;

#[rustfmt::skip]
pub(crate) static TOPIC: Topic = Topic {
    types: &[
        ("JobOptions", "{at: number | none, attempts: integer | none, key: string | number | none}"),
        ("WaitOptions", "{timeout: number | none}"),
        ("StoredJob", "{id: string, name: string, state: string, attempt: integer, at: integer | none, key: string | none, data: unknown, error: string | none}"),
    ],
    functions: &[
        effect(enqueue, "jobs.enqueue(name: string, data?: unknown, options?: JobOptions) -> string",
            "Stores a job for `routes/_jobs/NAME.rex`, and gives its id. Options: `at` (Unix milliseconds), `attempts`, `key`."),
        effect(signal, "jobs.signal(id: string | none, name: string, data?: unknown) -> boolean | none",
            "Sends a job a signal, with the commit. `data` is `true` by default. Gives `true`, or `none` if the job is gone.").passes_none(0),
        reading(get, "jobs.get(id: string | none) -> StoredJob | none",
            "The job as `{id, name, state, attempt, at, key, data, error}`, or `none` if it is gone.").passes_none(0),
        effect(cancel, "jobs.cancel(id: string | none) -> boolean | none",
            "Removes a job, with the commit. Gives `true`, or `none` if it is gone.").passes_none(0),
        effect(wait, "jobs.wait(name: string, options?: WaitOptions) -> unknown",
            "In a job: the data of the next signal with this name, or `none` after `timeout` milliseconds.").needing(Needs::Job).irreversible(),
        effect(checkpoint, "jobs.checkpoint()",
            "In a job: a later attempt goes on from here.").needing(Needs::Job).irreversible(),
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
    call.ask(Call::Enqueue(NewJob { name, data, at_ms, attempts, key, trace: None }))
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

fn signal(call: &mut HostCall) -> Result<Value, Fault> {
    let (id, name) = (job_id(call)?, signal_name(call, 1)?);
    let data = match call.argument(2).given() {
        Some(data) => call.json_within(data, MAX_DATA_BYTES)?,
        None => "true".to_owned(),
    };
    call.ask(Call::Job(JobCall::Signal { id, name, data }))
}

fn get(call: &mut HostCall) -> Result<Value, Fault> {
    let id = job_id(call)?;
    call.ask(Call::Job(JobCall::Get { id }))
}

fn cancel(call: &mut HostCall) -> Result<Value, Fault> {
    let id = job_id(call)?;
    call.ask(Call::Job(JobCall::Cancel { id }))
}

fn job_id(call: &mut HostCall) -> Result<String, Fault> {
    let id = call.copy(call.argument(0))?;
    call.argument(0).within(id.len(), MAX_KEY_BYTES)?;
    Ok(id)
}

fn signal_name(call: &mut HostCall, index: usize) -> Result<String, Fault> {
    let name = call.key(call.argument(index))?;
    call.argument(index).within(name.len(), JobCall::MAX_SIGNAL_NAME_BYTES)?;
    Ok(name)
}

fn wait(call: &mut HostCall) -> Result<Value, Fault> {
    let name = signal_name(call, 0)?;
    call.refuse_none(1, &["timeout"])?;
    let [timeout] = call.options(1, ["timeout"])?;
    // What is left until a time that has passed is no time.
    let timeout_ms = timeout.map(Argument::finite_number).transpose()?;
    let timeout_ms = timeout_ms.map(|ms| ms.ceil().clamp(0.0, MAX_AT_MS) as u64);
    call.ask(Call::Job(JobCall::Wait { name, timeout_ms }))
}

fn checkpoint(call: &mut HostCall) -> Result<Value, Fault> {
    call.ask(Call::Job(JobCall::Checkpoint))
}

fn fail(call: &mut HostCall) -> Result<Value, Fault> {
    let message = call.argument(0).given().map(|message| call.text_or_json(message)).transpose()?;
    let reason = message.as_deref().unwrap_or("no reason was given");
    // The run adds the place.
    let cause =
        Diagnostic { message: format!("jobs.fail: {reason:.4096}"), ..Diagnostic::default() };
    call.end_chain(Outcome::Failed { kind: FailureKind::GaveUp, cause })
}
