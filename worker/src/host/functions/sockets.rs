//! `res.websocket`, which opens a WebSocket, and `ws.*`, for the scripts that then serve it.

use crate::host::call::HostCall;
use crate::host::function::{Topic, effect};
use crate::host::signature::Needs;
use rex_core::{Fault, Value};
use rex_protocol::{Call, Outcome, SocketCall, SocketEvent, SocketMessage, SocketUpgrade};

const MAX_CHANNELS: usize = 256;
const MAX_ORIGINS: usize = 256;
const NORMAL_CLOSURE: u16 = 1000;
/// What a closing frame has room for beside its code.
const MAX_REASON_BYTES: usize = 123;

#[rustfmt::skip]
pub(crate) static TOPIC: Topic = Topic {
    types: &[
        ("SocketOptions", "{channels: [string] | none, state: unknown, protocol: string | none, origins: [string] | none}"),
    ],
    functions: &[
        effect(upgrade, "res.websocket(name: string, options?: SocketOptions) -> never",
            "Ends the chain and opens a WebSocket for `routes/_sockets/NAME.rex`. Options: `channels`, `state`, `protocol`, `origins`.").needing(Needs::Response),
        effect(send, "ws.send(data: unknown) -> boolean",
            "Sends a message to this client: a string as text, bytes as binary, and anything else as JSON.").needing(Needs::Socket).irreversible(),
        effect(join, "ws.join(channel: string) -> boolean",
            "From now on, passes the channel's events to this client.").needing(Needs::Socket).irreversible(),
        effect(leave, "ws.leave(channel: string) -> boolean",
            "Stops passing them.").needing(Needs::Socket).irreversible(),
        effect(close, "ws.close(code?: integer, reason?: string) -> boolean",
            "Closes the socket, with the code 1000 by default.").needing(Needs::Socket).irreversible(),
    ],
};

fn upgrade(call: &mut HostCall) -> Result<Value, Fault> {
    let name = call.copy(call.argument(0))?;
    let [channels, state, protocol, origins] =
        call.options(1, ["channels", "state", "protocol", "origins"])?;
    let channels = call.strings(channels, MAX_CHANNELS, HostCall::channel)?;
    let origins = call.strings(origins, MAX_ORIGINS, HostCall::copy)?;
    let protocol =
        protocol.map(|name| call.token(name, "one word, such as chat.v1")).transpose()?;
    let state = match state {
        Some(state) => call.json_within(state, SocketEvent::MAX_STATE_BYTES)?,
        None => "{}".into(),
    };
    call.context.response.ensure_open()?;
    let head = call.context.response.take_head(None);
    let upgrade = SocketUpgrade { head, name, channels, state, protocol, origins };
    call.end_chain(Outcome::WebSocket(Box::new(upgrade)))
}

fn send(call: &mut HostCall) -> Result<Value, Fault> {
    let data = call.argument(0);
    let message = match data.value {
        Value::Bytes(_) => SocketMessage::Binary(call.data_or_json(data)?),
        _ => SocketMessage::Text(call.text_or_json(data)?),
    };
    call.ask(Call::Socket(SocketCall::Send(message)))
}

fn join(call: &mut HostCall) -> Result<Value, Fault> {
    let channel = call.channel(call.argument(0))?;
    call.ask(Call::Socket(SocketCall::Join(channel)))
}

fn leave(call: &mut HostCall) -> Result<Value, Fault> {
    let channel = call.channel(call.argument(0))?;
    call.ask(Call::Socket(SocketCall::Leave(channel)))
}

fn close(call: &mut HostCall) -> Result<Value, Fault> {
    let code = match call.argument(0).given() {
        None => NORMAL_CLOSURE,
        // The codes that RFC 6455 and its registry allow on the wire.
        Some(code) => match u16::try_from(code.integer()?) {
            Ok(allowed @ (1000..=1003 | 1007..=1014 | 3000..=4999)) => allowed,
            _ => return Err(code.must_be("1000 to 1003, 1007 to 1014, or 3000 to 4999")),
        },
    };
    let reason = call.argument(1).given().map(|reason| call.copy(reason)).transpose()?;
    let reason = reason.unwrap_or_default();
    call.argument(1).within(reason.len(), MAX_REASON_BYTES)?;
    call.ask(Call::Socket(SocketCall::Close { code, reason }))
}
