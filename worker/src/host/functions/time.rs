//! `time.*`: the run's clock, and dates.

use crate::host::argument::{Argument, TimeUnit};
use crate::host::call::HostCall;
use crate::host::function::{Topic, effect, pure, reading};
use crate::text::date::{self, FormatError};
use jiff::tz::TimeZone;
use rex_core::{Fault, Value};
use rex_protocol::{Call, Start};

const DATE_GAS: u64 = 8;
/// The most that one directive of a pattern can be padded to.
const MAX_DIRECTIVE_BYTES: usize = 256;

#[rustfmt::skip]
pub(crate) static TOPIC: Topic = Topic {
    types: &[
        ("Zone", "{zone: string | none}"),
    ],
    functions: &[
        pure(iso, "time.iso(ms: number) -> string",
            "Unix milliseconds as a UTC date such as `2001-09-09T01:46:40.000Z`.").passes_none(0),
        pure(parse, "time.parse(text: string, options?: Zone) -> integer | none",
            "Unix milliseconds for RFC 3339, RFC 2822 or a bare date, else `none`. `zone` counts if the text has no offset.").passes_none(0),
        pure(format, "time.format(ms: number, pattern: string, options?: Zone) -> string",
            "The time, written by a strftime pattern, in `zone`.").passes_none(0),
        reading(now, "time.now() -> integer",
            "Unix milliseconds. The clock moves only during a call that waits."),
        reading(uuid, "time.uuid() -> string",
            "A UUIDv7. It sorts after the earlier ones of this run, and those of any run that had ended on this server when it began."),
        effect(sleep, "time.sleep(ms: number)",
            "Waits, while the worker serves other requests. The deadline keeps running.").irreversible(),
    ],
};

fn iso(call: &mut HostCall) -> Result<Value, Fault> {
    call.heap.charge(4)?;
    let ms = call.argument(0);
    let date = whole_ms(ms)?.and_then(date::iso);
    call.heap.owned_string(date.ok_or_else(|| ms.must_be("a time in the years 0 to 9999"))?)
}

fn parse(call: &mut HostCall) -> Result<Value, Fault> {
    call.heap.charge(DATE_GAS)?;
    let text = call.input(0)?;
    let zone = zone(call, 1)?;
    Ok(date::parse(call.heap.str(text), &zone).map_or(Value::None, Value::Int))
}

fn format(call: &mut HostCall) -> Result<Value, Fault> {
    let ms = call.argument(0);
    let pattern = call.input(1)?;
    let directives = call.heap.str(pattern).matches('%').count();
    call.heap.charge(DATE_GAS + 2 * directives as u64)?;
    call.heap.reserve(pattern.len() + directives * MAX_DIRECTIVE_BYTES)?;
    let zone = zone(call, 2)?;
    let text = match whole_ms(ms)? {
        Some(ms) => date::format(ms, call.heap.str(pattern), zone),
        None => Err(FormatError::OutOfRange),
    };
    match text {
        Ok(text) => call.heap.owned_string(text),
        Err(FormatError::OutOfRange) => {
            Err(ms.must_be("a time after the year -9999 and before 31 December 9999"))
        }
        Err(FormatError::Pattern(error)) => {
            Err(call.argument(1).error(&format!("is not valid: {error}")))
        }
    }
}

fn whole_ms(ms: Argument) -> Result<Option<i64>, Fault> {
    Ok(Value::Float(ms.number()?.floor()).as_integer())
}

/// The `zone` of the options at `index`.
fn zone(call: &mut HostCall, index: usize) -> Result<TimeZone, Fault> {
    let [Some(option)] = call.options(index, ["zone"])? else { return Ok(TimeZone::UTC) };
    call.heap.charge(DATE_GAS)?;
    let name = option.text(call.heap)?;
    date::zone(name).ok_or_else(|| {
        option.error(&format!("must be an IANA name such as Europe/Paris, not \"{name:.64}\""))
    })
}

fn now(call: &mut HostCall) -> Result<Value, Fault> {
    Ok(Value::Int(call.context.start.now_ms.cast_signed()))
}

fn uuid(call: &mut HostCall) -> Result<Value, Fault> {
    let Start { now_ms, began_micros, .. } = call.context.start;
    let uuid = call.context.random().uuid(now_ms, began_micros);
    call.heap.string(uuid.hyphenated().encode_lower(&mut uuid::Uuid::encode_buffer()))
}

fn sleep(call: &mut HostCall) -> Result<Value, Fault> {
    let span = call.argument(0);
    let ms = if span.number()? == 0.0 { 0 } else { span.positive_ms(TimeUnit::Milliseconds)? };
    call.ask(Call::Sleep { ms })
}
