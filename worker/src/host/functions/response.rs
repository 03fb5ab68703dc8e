//! The functions of `res` that set headers or end the chain, and those of `req`.

use crate::host::argument::{Argument, TimeUnit};
use crate::host::call::HostCall;
use crate::host::fields::{self, header_fault};
use crate::host::function::{Topic, effect, reading};
use crate::host::gas::charge_bulk;
use crate::host::response::{REDIRECTS, STATUSES};
use crate::host::signature::Needs;
use crate::host::variables::{Field, Variable};
use rex_core::{Fault, Value};
use rex_http::accept;
use rex_http::cookie::SetCookie;
use rex_http::headers::{self, HeaderError};
use rex_protocol::{HeaderBlock, Outcome, Proxy};

#[rustfmt::skip]
pub(crate) static TOPIC: Topic = Topic {
    types: &[
        ("CookieOptions", "{max-age: integer | none, path: string | none, domain: string | none, secure: boolean | none, http-only: boolean | none, same-site: string | none}"),
        ("ProxyOptions", "{headers: {*: string | number | null | [string | number]} | none, timeout: number | none}"),
    ],
    functions: &[
        reading(all, "req.all(name: string) -> [string]",
            "Every value of this form field, or else of this query key, as an array.").passes_none(0).needing(Needs::Response),
        effect(accepts, "req.accepts(...types: string) -> string | none",
            "The media type that the client prefers of these, the first in a tie, or `none`. Adds `vary: accept`.").passes_none(0).needing(Needs::Response),
        effect(cookie, "res.cookie(name: string, value: string | number, options?: CookieOptions)",
            "Sets a cookie, percent-encoded. Options: `max-age` (seconds), `path` (`/`), `domain`, `secure` (on under HTTPS), `http-only` (`true`), `same-site` (`Lax`).").needing(Needs::Response),
        effect(redirect, "res.redirect(url: string, status?: integer) -> never",
            "Ends the chain with a redirect, 302 by default.").needing(Needs::Response),
        effect(rewrite, "res.rewrite(url: string) -> never",
            "Ends the chain and routes the request again, to a path of this site and through that path's middleware.").needing(Needs::Response),
        effect(proxy, "res.proxy(url: string, options?: ProxyOptions) -> never",
            "Ends the chain, forwards the request to `url` and streams back the answer, with the headers set so far. Options: `headers`, for the upstream, and `timeout`, its longest silence (ms).").needing(Needs::Response),
        effect(abort, "res.abort(status: integer, reply?: unknown) -> never",
            "Ends the chain with this status and reply.").needing(Needs::Response),
    ],
};

fn all(call: &mut HostCall) -> Result<Value, Fault> {
    let name = call.input(0)?;
    let mut values = Vec::new();
    for field in [Field::Form, Field::Query] {
        let fields = call.context.variable(call.heap, Variable::Field(field))?;
        let Value::Object(fields) = fields else { continue };
        match call.heap.get(fields, call.heap.str(name)) {
            Value::None => continue,
            Value::Array(several) => values.extend(call.heap.items(several)),
            one => values.push(one),
        }
        break;
    }
    call.heap.new_array(&values).map(Value::Array)
}

fn accepts(call: &mut HostCall) -> Result<Value, Fault> {
    let (request, response) = (&call.context.request, &mut call.context.response);
    charge_bulk(call.heap, request.headers.byte_len() + response.headers().byte_len())?;
    // Once the head is sent, the answer can no longer vary.
    if let Ok(block) = response.headers_mut() {
        vary_on_accept(block).map_err(header_fault)?;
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

fn cookie(call: &mut HostCall) -> Result<Value, Fault> {
    let [max_age, path, domain, secure, http_only, same_site] =
        call.options(2, ["max-age", "path", "domain", "secure", "http-only", "same-site"])?;
    let value = call.string_or_number(call.argument(1))?;
    call.heap.reserve(value.len() * 3)?;
    let text = |option: Option<Argument>| option.map(|option| option.text(call.heap)).transpose();
    let same_site = text(same_site)?.unwrap_or("Lax");
    let is_https = call.context.request.is_https;
    let cookie = SetCookie {
        name: call.argument(0).text(call.heap)?,
        value: &value,
        max_age: max_age.map(Argument::integer).transpose()?,
        path: text(path)?.unwrap_or("/"),
        domain: text(domain)?,
        secure: secure.map(Argument::boolean).transpose()?.or(is_https.then_some(true)),
        http_only: http_only.map_or(Ok(true), Argument::boolean)?,
        same_site,
    };
    let header = cookie.to_header().map_err(|error| Fault::runtime(error.to_string()))?;
    // Charged afterwards, since an oversized cookie ends the run here anyway.
    headers::append(call.context.response.headers_mut()?, "set-cookie", &header)
        .map_err(header_fault)?;
    call.heap.charge_bytes(header.len())?;
    Ok(Value::None)
}

fn redirect(call: &mut HostCall) -> Result<Value, Fault> {
    let mut location = call.url(call.argument(0))?;
    // A browser takes what follows `//` or `/\` for another site.
    let slashes = location.len() - location.trim_start_matches(['/', '\\']).len();
    if slashes > 0 {
        location.replace_range(..slashes, "/");
    }
    if call.argument(0).text(call.heap)?.contains(['\r', '\n', '\0']) {
        return Err(call.argument(0).error("can't hold CR, LF or NUL"));
    }
    let status = call.argument(1).given().map_or(Ok(302), |status| status.integer_in(REDIRECTS))?;
    let block = call.context.response.headers_mut()?;
    headers::remove(block, "location");
    headers::append(block, "location", &location).map_err(header_fault)?;
    end_with(call, status, Value::None)
}

fn abort(call: &mut HostCall) -> Result<Value, Fault> {
    end_with(call, call.argument(0).integer_in(STATUSES)?, call.argument(1).value)
}

fn end_with(call: &mut HostCall, status: u16, reply: Value) -> Result<Value, Fault> {
    call.context.response.set_status(Value::Int(status.into()))?;
    let outcome = call.context.respond(call.heap, reply)?;
    call.end_chain(outcome)
}

fn rewrite(call: &mut HostCall) -> Result<Value, Fault> {
    let url = call.local_url(call.argument(0))?;
    let headers = std::mem::take(call.context.response.headers_mut()?);
    call.end_chain(Outcome::Rewrite { headers, url })
}

fn proxy(call: &mut HostCall) -> Result<Value, Fault> {
    let url = call.url(call.argument(0))?;
    let [changes, timeout] = call.options(1, ["headers", "timeout"])?;
    let timeout_ms = timeout.map(|ms| ms.positive_ms(TimeUnit::Milliseconds)).transpose()?;
    let (mut request_headers, mut removed) = (HeaderBlock::default(), HeaderBlock::default());
    if let Some(changes) = changes {
        let changes = call.object(changes)?;
        // A header that the call names never comes from the client, even if its value is `none`.
        for name in call.site.written_keys(1, Some("headers")) {
            if call.heap.get(changes, name).is_none() {
                headers::append(&mut removed, name, "").map_err(header_fault)?;
            }
        }
        let mut position = 0;
        while let Some((name, value)) = call.heap.next_entry(changes, &mut position) {
            call.heap.charge(1)?;
            // An empty array leaves the header with no value, so the client's own must go too.
            let removes = match value {
                Value::Null => true,
                Value::Array(array) => call.heap.items(array).iter().all(|item| item.is_none()),
                _ => false,
            };
            if removes {
                headers::append(&mut removed, call.heap.str(name), "").map_err(header_fault)?;
            } else {
                fields::set_header(call.heap, &mut request_headers, name, value)?;
            }
        }
    }
    let removed_headers =
        removed.iter().map(|(name, _)| String::from_utf8_lossy(name).into()).collect();
    let headers = std::mem::take(call.context.response.headers_mut()?);
    call.end_chain(Outcome::Proxy(Box::new(Proxy {
        headers,
        url,
        request_headers,
        removed_headers,
        timeout_ms,
    })))
}
