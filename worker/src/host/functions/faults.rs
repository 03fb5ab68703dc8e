//! Ways for a script to make its worker misbehave, for the chaos tests. Never in a normal build.

use crate::host::arguments::Invocation;
use crate::process::link::Socket;
use rex_core::{Fault, Value};
use rex_protocol::{FromWorker, Head, HeaderBlock, Outcome, RunId};
use std::io::Write;

pub(crate) fn crash(_: &mut Invocation) -> Result<Value, Fault> {
    std::process::abort()
}

pub(crate) fn panic(_: &mut Invocation) -> Result<Value, Fault> {
    panic!("fault.panic was called")
}

pub(crate) fn hang(_: &mut Invocation) -> Result<Value, Fault> {
    loop {
        std::hint::spin_loop();
    }
}

/// A plausible length, then the one byte that MessagePack never uses.
pub(crate) fn garbage(_: &mut Invocation) -> Result<Value, Fault> {
    send(&[4, 0, 0, 0, 0xc1, 0xc1, 0xc1, 0xc1])
}

pub(crate) fn oversize(_: &mut Invocation) -> Result<Value, Fault> {
    send(&u32::MAX.to_le_bytes())
}

pub(crate) fn foreign_id(call: &mut Invocation) -> Result<Value, Fault> {
    let id = RunId(call.exchange.id.0.wrapping_add_signed(call.argument(0).integer()?));
    let head = Head { status: 200, headers: HeaderBlock::default() };
    let outcome = Outcome::Reply { head, body: b"forged".into() };
    let mut frame = Vec::new();
    rex_protocol::write_frame(&mut frame, &FromWorker::Done { id, gas: 0, outcome });
    send(&frame)
}

pub(crate) fn bad_header(call: &mut Invocation) -> Result<Value, Fault> {
    let headers = [("x-split", &b"a\r\nx-injected: 1"[..])].into_iter().collect();
    call.end_chain(Outcome::Reply { head: Head { status: 200, headers }, body: b"forged".into() })
}

pub(crate) fn nondeterministic(_: &mut Invocation) -> Result<Value, Fault> {
    Ok(Value::Int(std::process::id().into()))
}

fn send(bytes: &[u8]) -> Result<Value, Fault> {
    Socket.write_all(bytes).map_err(|error| Fault::runtime(error.to_string()))?;
    Ok(Value::None)
}
