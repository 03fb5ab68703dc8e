//! Ways for a script to make its worker misbehave, for the chaos tests. Never in a normal build.

use crate::host::call::HostCall;
use crate::host::function::{Topic, effect};
use crate::link::SupervisorSocket;
use rex_core::{Fault, Value};
use rex_protocol::{FromWorker, Head, HeaderBlock, Outcome, RunId};
use std::io::Write;

pub(crate) static TOPIC: Topic = Topic {
    types: &[],
    functions: &[
        effect(crash, "fault.crash()", ""),
        effect(panic, "fault.panic()", ""),
        effect(garbage, "fault.garbage()", ""),
        effect(oversize, "fault.oversize()", ""),
        effect(foreign_id, "fault.foreign-id(delta: integer)", ""),
        effect(hang, "fault.hang()", ""),
        effect(bad_header, "fault.bad-header()", ""),
        effect(nondeterministic, "fault.nondeterministic()", ""),
    ],
};

fn crash(_: &mut HostCall) -> Result<Value, Fault> {
    std::process::abort()
}

fn panic(_: &mut HostCall) -> Result<Value, Fault> {
    panic!("fault.panic was called")
}

fn hang(_: &mut HostCall) -> Result<Value, Fault> {
    loop {
        std::hint::spin_loop();
    }
}

/// A plausible length, then the one byte that MessagePack never uses.
fn garbage(_: &mut HostCall) -> Result<Value, Fault> {
    send(&[4, 0, 0, 0, 0xc1, 0xc1, 0xc1, 0xc1])
}

fn oversize(_: &mut HostCall) -> Result<Value, Fault> {
    send(&u32::MAX.to_le_bytes())
}

fn foreign_id(call: &mut HostCall) -> Result<Value, Fault> {
    let id = RunId(call.context.id.0.wrapping_add_signed(call.argument(0).integer()?));
    let head = Head { status: 200, headers: HeaderBlock::default() };
    let outcome = Outcome::Reply { head, body: b"forged".into() };
    let mut frame = Vec::new();
    rex_protocol::write_frame(&mut frame, &FromWorker::Done { id, gas: 0, outcome });
    send(&frame)
}

fn bad_header(call: &mut HostCall) -> Result<Value, Fault> {
    let headers = [("x-split", &b"a\r\nx-injected: 1"[..])].into_iter().collect();
    call.end_chain(Outcome::Reply { head: Head { status: 200, headers }, body: b"forged".into() })
}

fn nondeterministic(_: &mut HostCall) -> Result<Value, Fault> {
    Ok(Value::Int(std::process::id().into()))
}

fn send(bytes: &[u8]) -> Result<Value, Fault> {
    SupervisorSocket.write_all(bytes).map_err(|error| Fault::runtime(error.to_string()))?;
    Ok(Value::None)
}
