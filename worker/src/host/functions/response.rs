//! The functions of `res`, and `req.accepts`, which also marks the response.

use super::effects::{channel, local_url, whole_url};
use crate::host::arguments::{Argument, Invocation};
use crate::host::charge_bulk;
use crate::host::response::STATUSES;
use crate::http::cookie::SetCookie;
use crate::http::headers::{self, HeaderError};
use crate::http::{accept, event_stream};
use rex_core::{Fault, Value};
use rex_protocol::{Call, HeaderBlock, Outcome};

pub(crate) fn accepts(call: &mut Invocation) -> Result<Value, Fault> {
    let (request, response) = (&call.exchange.request, &mut call.exchange.response);
    charge_bulk(call.heap, request.headers.byte_len() + response.headers().byte_len())?;
    // Once the head is sent, the answer can no longer vary.
    if let Ok(block) = response.headers_mut() {
        vary_on_accept(block)?;
    }
    let accept = headers::values(&request.headers, "accept").collect::<Vec<_>>().join(",");
    let mut offers = Vec::new();
    for index in 0..call.arguments.len() {
        offers.push(call.input(index)?);
        call.heap.charge_bytes(accept.len() * 4)?;
    }
    let texts: Vec<_> = offers.iter().map(|&offer| call.heap.str(offer)).collect();
    Ok(accept::preferred(&accept, &texts).map_or(Value::None, |index| call.arguments[index]))
}

fn vary_on_accept(block: &mut HeaderBlock) -> Result<(), HeaderError> {
    let mut names: Vec<_> = headers::values(block, "vary").map(String::from).collect();
    let mut each = names.iter().flat_map(|list| list.split(',')).map(str::trim);
    if each.any(|name| name == "*" || name.eq_ignore_ascii_case("accept")) {
        return Ok(());
    }
    names.push("accept".into());
    headers::remove(block, "vary");
    headers::append(block, "vary", &names.join(", "))
}

pub(crate) fn cookie(call: &mut Invocation) -> Result<Value, Fault> {
    let [max_age, path, domain, secure, http_only, same_site] =
        call.options(2, ["max-age", "path", "domain", "secure", "http-only", "same-site"])?;
    let value = call.string_or_number(call.argument(1))?;
    call.heap.reserve(value.len() * 3)?;
    let text = |option: Option<Argument>| option.map(|option| option.text(call.heap)).transpose();
    let same_site = text(same_site)?.unwrap_or("Lax");
    let cookie = SetCookie {
        name: call.argument(0).text(call.heap)?,
        value: &value,
        max_age: max_age.map(Argument::integer).transpose()?,
        path: text(path)?.unwrap_or("/"),
        domain: text(domain)?,
        // Browsers refuse `SameSite=None` without it.
        secure: secure.map_or(Ok(same_site.eq_ignore_ascii_case("none")), Argument::boolean)?,
        http_only: http_only.map_or(Ok(true), Argument::boolean)?,
        same_site,
    };
    let header = cookie.to_header().map_err(Fault::runtime)?;
    // Charged afterwards, since an oversized cookie ends the run here anyway.
    headers::append(call.exchange.response.headers_mut()?, "set-cookie", &header)?;
    call.heap.charge_bytes(header.len())?;
    Ok(Value::None)
}

pub(crate) fn redirect(call: &mut Invocation) -> Result<Value, Fault> {
    let location = whole_url(call, 0)?;
    if call.argument(0).text(call.heap)?.contains(['\r', '\n', '\0']) {
        return Err(call.argument(0).error("can't hold CR, LF or NUL"));
    }
    let status = call.argument(1).given().map_or(Ok(302), |status| status.integer_in(300..=399))?;
    let block = call.exchange.response.headers_mut()?;
    headers::remove(block, "location");
    headers::append(block, "location", &location)?;
    end_with(call, status, Value::None)
}

pub(crate) fn abort(call: &mut Invocation) -> Result<Value, Fault> {
    end_with(call, call.argument(0).integer_in(STATUSES)?, call.argument(1).value)
}

fn end_with(call: &mut Invocation, status: u16, reply: Value) -> Result<Value, Fault> {
    call.exchange.response.set_status(Value::Int(status.into()))?;
    let outcome = call.exchange.reply(call.heap, reply)?;
    call.end_chain(outcome)
}

pub(crate) fn rewrite(call: &mut Invocation) -> Result<Value, Fault> {
    let url = local_url(call, 0)?;
    let headers = std::mem::take(call.exchange.response.headers_mut()?);
    call.end_chain(Outcome::Rewrite { headers, url })
}

pub(crate) fn proxy(call: &mut Invocation) -> Result<Value, Fault> {
    let url = whole_url(call, 0)?;
    let headers = std::mem::take(call.exchange.response.headers_mut()?);
    call.end_chain(Outcome::Proxy { headers, url })
}

pub(crate) fn write(call: &mut Invocation) -> Result<Value, Fault> {
    let chunk = call.copy(call.argument(0))?;
    send(call, chunk)
}

pub(crate) fn event(call: &mut Invocation) -> Result<Value, Fault> {
    let data = call.text_or_json(call.argument(0))?;
    let [name, id] = call.options(1, ["event", "id"])?;
    let mut line = |option: Argument| {
        let text = call.string_or_number(option)?;
        call.heap.charge_bytes(text.len())?;
        if text.contains(['\r', '\n', '\0']) {
            return Err(option.error("can't hold CR, LF or NUL"));
        }
        Ok(text)
    };
    let (name, id) = (name.map(&mut line).transpose()?, id.map(&mut line).transpose()?);
    let length = event_stream::framed_len(&data);
    call.heap.reserve(length)?;
    call.heap.charge_bytes(length)?;
    if let Ok(block) = call.exchange.response.headers_mut() {
        mark_as_event_stream(block);
    }
    send(call, event_stream::frame(&data, name.as_deref(), id.as_deref()))
}

pub(crate) fn subscribe(call: &mut Invocation) -> Result<Value, Fault> {
    let channel = channel(call)?;
    mark_as_event_stream(call.exchange.response.headers_mut()?);
    let head = call.exchange.response.take_head(None);
    call.end_chain(Outcome::Subscribe { head, channel })
}

fn send(call: &mut Invocation, chunk: String) -> Result<Value, Fault> {
    let head = call.exchange.response.start_stream();
    call.ask(Call::Write { head, chunk })
}

fn mark_as_event_stream(block: &mut HeaderBlock) {
    headers::set_default(block, "content-type", "text/event-stream");
    headers::set_default(block, "cache-control", "no-cache");
}
