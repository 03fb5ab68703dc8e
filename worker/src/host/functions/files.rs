//! `fs.*`: the project's files, which the supervisor reads for the run.

use crate::host::call::HostCall;
use crate::host::function::{Topic, reading};
use rex_core::{Fault, Value};
use rex_protocol::{Call, FileCall};

#[rustfmt::skip]
pub(crate) static TOPIC: Topic = Topic {
    types: &[
        ("FileMeta", "{size: integer, modified: integer}"),
    ],
    functions: &[
        reading(read, "fs.read(path: string) -> string | none",
            "The text of a file in the project, or `none`.").passes_none(0),
        reading(read_bytes, "fs.read-bytes(path: string) -> bytes | none",
            "Its contents, exactly as they are, or `none`.").passes_none(0),
        reading(glob, "fs.glob(pattern: string) -> [string]",
            "The matching paths, sorted. `*` matches within a folder and `**` across folders, and `{a,b}` is either. Brackets match themselves. Accents match whether composed or not.").passes_none(0),
        reading(meta, "fs.meta(path: string) -> FileMeta | none",
            "`{size, modified}` in bytes and Unix milliseconds, or `none`.").passes_none(0),
    ],
};

fn read(call: &mut HostCall) -> Result<Value, Fault> {
    file(call, FileCall::Read)
}

fn read_bytes(call: &mut HostCall) -> Result<Value, Fault> {
    file(call, FileCall::ReadBytes)
}

fn glob(call: &mut HostCall) -> Result<Value, Fault> {
    file(call, FileCall::Glob)
}

fn meta(call: &mut HostCall) -> Result<Value, Fault> {
    file(call, FileCall::Meta)
}

fn file(call: &mut HostCall, kind: fn(String) -> FileCall) -> Result<Value, Fault> {
    let path = call.input(0)?;
    let file_call = kind(call.heap.str(path).into());
    let wants_bytes = matches!(file_call, FileCall::ReadBytes(_));
    call.ask_with(Call::File(file_call), |pending| pending.wants_bytes = wants_bytes)
}
