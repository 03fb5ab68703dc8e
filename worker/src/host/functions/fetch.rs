//! `http.*`: requests to other servers.

use crate::host::argument::{Argument, TimeUnit};
use crate::host::call::HostCall;
use crate::host::function::{Topic, effect};
use crate::host::upstreams::Unit;
use rex_core::{Fault, Value};
use rex_protocol::{Call, Fetch, Redirect};

#[rustfmt::skip]
pub(crate) static TOPIC: Topic = Topic {
    types: &[
        ("FetchOptions", r#"{method: string | none, headers: HeaderValues | none, body: unknown, timeout: number | none, redirect: "follow" | "manual" | none}"#),
        ("FetchRequest", r#"{url: string, method: string | none, headers: HeaderValues | none, body: unknown, timeout: number | none, redirect: "follow" | "manual" | none}"#),
        ("FetchResult", "{status: integer, headers: Fields, body: string, bytes: bytes}"),
        ("Upstream", "{status: integer, headers: Fields}"),
        ("UpstreamEvent", "{data: string, event: string, id: string | none}"),
    ],
    functions: &[
        effect(fetch, "http.fetch(url: string, options?: FetchOptions) -> FetchResult | none",
            "`{status, headers, body}` and the body's `bytes`, or `none` with the cause in the log. Options: `method`, `headers`, `body`, `timeout` (ms), `redirect`.").passes_none(0).irreversible(),
        effect(all, "http.all(requests: [string | FetchRequest | none]) -> [FetchResult | none]",
            "The results, in order, of up to 64 fetches made at once. Each is a URL, or the options of `http.fetch` with `url`.").passes_none(0).irreversible(),
        effect(open, "http.open(url: string, options?: FetchOptions) -> Upstream | none",
            "As `http.fetch`, but gives `{status, headers}` once the head has come, and leaves the body to be read. `timeout` is the longest silence.").passes_none(0).irreversible(),
        effect(|call| call.read_upstream(call.argument(0), Unit::Bytes), "http.read(stream: Upstream | none) -> bytes | none",
            "The next bytes of a result of `http.open`, or `none` at its end.").irreversible(),
        effect(|call| call.read_upstream(call.argument(0), Unit::Line), "http.read-line(stream: Upstream | none) -> string | none",
            "Its next line, without the line end, or `none` at its end.").irreversible(),
        effect(|call| call.read_upstream(call.argument(0), Unit::Event), "http.read-event(stream: Upstream | none) -> UpstreamEvent | none",
            "Its next server-sent event as `{data, event, id}`, or `none` at its end.").irreversible(),
        effect(|call| call.close_upstream(call.argument(0)), "http.close(stream: Upstream) -> boolean",
            "Hangs up, as the end of the chain does. Later reads give `none`.").passes_none(0).irreversible(),
    ],
};

fn fetch(call: &mut HostCall) -> Result<Value, Fault> {
    let fetch = fetch_of_arguments(call)?;
    call.ask(Call::Fetch(fetch))
}

fn open(call: &mut HostCall) -> Result<Value, Fault> {
    let fetch = fetch_of_arguments(call)?;
    call.open_upstream(fetch)
}

fn fetch_of_arguments(call: &mut HostCall) -> Result<Fetch, Fault> {
    let options = call.options(1, ["method", "headers", "body", "timeout", "redirect"])?;
    let url = call.argument(0);
    one_fetch(call, url, options)
}

fn all(call: &mut HostCall) -> Result<Value, Fault> {
    let requests = call.argument(0);
    let (mut fetches, mut gaps) = (Vec::new(), Vec::new());
    let mut bytes = 0;
    for (position, request) in call.items(requests, Fetch::MAX_AT_ONCE)?.into_iter().enumerate() {
        let fetch = match request.value {
            Value::None => {
                gaps.push(position);
                continue;
            }
            Value::Str(_) => one_fetch(call, request, [None; 5])?,
            Value::Object(_) => {
                let known = ["url", "method", "headers", "body", "timeout", "redirect"];
                let [url, options @ ..] = call.options_in(request, known)?;
                one_fetch(call, url.ok_or_else(|| request.error("has no url"))?, options)?
            }
            _ => return Err(request.must_be("a URL or an object")),
        };
        bytes += fetch.request.url.len() + fetch.request.body.len();
        call.heap.reserve(bytes)?;
        fetches.push(fetch);
    }
    call.ask_with(Call::FetchAll(fetches), |pending| pending.gaps = gaps)
}

fn one_fetch(
    call: &mut HostCall,
    url: Argument,
    [method, headers, body, timeout, redirect]: [Option<Argument>; 5],
) -> Result<Fetch, Fault> {
    let timeout_ms = timeout.map(|ms| ms.positive_ms(TimeUnit::Milliseconds)).transpose()?;
    let redirect = match redirect {
        None => Redirect::Follow,
        Some(option) => match option.text(call.heap)? {
            "follow" => Redirect::Follow,
            "manual" => Redirect::Manual,
            _ => return Err(option.error(r#"must be "follow" or "manual""#)),
        },
    };
    let url = call.url(url)?;
    let request = call.http_request(url, [method, headers, body])?;
    Ok(Fetch { request, timeout_ms, redirect })
}
