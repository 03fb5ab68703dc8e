//! `log.*`: lines for the server's log.

use crate::host::call::HostCall;
use crate::host::function::{Topic, effect};
use rex_core::{Fault, Value};
use rex_protocol::{Call, LogLevel};

#[rustfmt::skip]
pub(crate) static TOPIC: Topic = Topic {
    types: &[],
    functions: &[
        effect(info, "log.info(value: unknown)",
            "Logs one line with the request id and the script, as JSON unless the value is a string."),
        effect(warning, "log.warning(value: unknown)",
            "Like `log.info`, as a warning."),
        effect(error, "log.error(value: unknown)",
            "Like `log.info`, as an error."),
    ],
};

fn info(call: &mut HostCall) -> Result<Value, Fault> {
    log(call, LogLevel::Info)
}

fn warning(call: &mut HostCall) -> Result<Value, Fault> {
    log(call, LogLevel::Warning)
}

fn error(call: &mut HostCall) -> Result<Value, Fault> {
    log(call, LogLevel::Error)
}

fn log(call: &mut HostCall, level: LogLevel) -> Result<Value, Fault> {
    // That a value is absent is worth logging, and no reason to fail the request.
    let value = call.argument(0);
    let text = if value.value.is_none() { "none".into() } else { call.text_or_json(value)? };
    call.ask(Call::Log { level, text })
}
