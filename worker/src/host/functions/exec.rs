//! `exec.run`: a program of the project, which the supervisor starts in a sandbox of its own.

use crate::host::argument::{Argument, TimeUnit};
use crate::host::call::HostCall;
use crate::host::function::{Topic, effect};
use rex_core::{Fault, Value};
use rex_protocol::{Call, Exec};

/// For `args`, and again for `env`.
const MAX_ITEMS: usize = 1024;
/// Linux takes no longer argument or variable.
const MAX_ITEM_BYTES: usize = (128 << 10) - 1;

#[rustfmt::skip]
pub(crate) static TOPIC: Topic = Topic {
    types: &[
        ("ExecOptions", "{args: [string | number] | none, stdin: unknown, env: {*: string | number | none} | none, timeout: number | none}"),
        ("ExecResult", "{status: integer, stdout: string, stderr: string, bytes: bytes}"),
    ],
    functions: &[
        effect(run, "exec.run(path: string, options?: ExecOptions) -> ExecResult | none",
            "Runs an executable of the project. Gives `{status, stdout, stderr, bytes}`, or `none` with the cause in the log. Options: `args`, `stdin`, `env`, `timeout` (ms).").irreversible(),
    ],
};

fn run(call: &mut HostCall) -> Result<Value, Fault> {
    let path = call.copy(call.argument(0))?;
    let [args, stdin, env, timeout] = call.options(1, ["args", "stdin", "env", "timeout"])?;
    let args = call.strings(args, MAX_ITEMS, c_string)?;
    let stdin = stdin.map(|stdin| call.content(stdin)).transpose()?.unwrap_or_default();
    let env = env.map(|env| variables(call, env)).transpose()?.unwrap_or_default();
    let timeout_ms = timeout.map(|ms| ms.positive_ms(TimeUnit::Milliseconds)).transpose()?;
    call.ask(Call::Exec(Exec { path, args, stdin, env, timeout_ms }))
}

fn variables(call: &mut HostCall, env: Argument) -> Result<Vec<(String, String)>, Fault> {
    let object = call.object(env)?;
    let (mut variables, mut bytes) = (Vec::new(), 0);
    let mut position = 0;
    while let Some((name, value)) = call.heap.next_entry(object, &mut position) {
        if variables.len() == MAX_ITEMS {
            return Err(env.error(&format!("is over the limit of {MAX_ITEMS} variables")));
        }
        let name = c_string(call, env.item(Value::Str(name)))?;
        if name.is_empty() || name.contains('=') {
            return Err(env.error(&format!("can't have a variable named \"{name:.64}\"")));
        }
        let value = c_string(call, env.item(value))?;
        bytes += name.len() + value.len();
        call.heap.reserve(bytes)?;
        variables.push((name, value));
    }
    Ok(variables)
}

fn c_string(call: &mut HostCall, argument: Argument) -> Result<String, Fault> {
    let text = call.string_or_number(argument)?;
    argument.within(text.len(), MAX_ITEM_BYTES)?;
    if text.contains('\0') { Err(argument.error("can't hold NUL")) } else { Ok(text) }
}
