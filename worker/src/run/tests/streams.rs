//! Streamed answers and events.

use super::*;
use rex_protocol::Head;

fn event_head() -> Head {
    let headers =
        [("cache-control", "no-cache"), ("content-type", "text/event-stream; charset=utf-8")];
    Head { status: 200, headers: block(&headers) }
}

#[test]
fn only_the_first_write_carries_the_head_and_the_reply_is_ignored() {
    let ending = script("status = 201 res.write('a') res.write(`${status}`) 'ignored'").run();
    let head =
        Head { status: 201, headers: block(&[("content-type", "text/plain; charset=utf-8")]) };
    let write = |head, chunk: &str| Call::Write { head, chunk: chunk.to_owned().into() };
    assert_eq!(ending.calls, [write(Some(head), "a"), write(None, "201")]);
    assert_eq!(ending.outcome, Outcome::Streamed { status: 201 });
}

#[test]
fn the_head_is_fixed_after_the_first_write() {
    for change in [
        "status = 500",
        "res.headers.a = 1",
        "res.cookie('a', 'b')",
        "res.redirect('/')",
        "res.rewrite('/')",
        "res.proxy('http://x.test')",
        "res.abort(500)",
        "res.subscribe('a')",
    ] {
        script(&format!("res.write('') {change}")).fails("have been sent");
    }
}

#[test]
fn every_kind_of_line_break_is_framed() {
    let calls =
        script(r"res.event(' a\r\nb\rc\n', {event: 'e', id: 7}) res.event({n: 1})").run().calls;
    let chunk = "event: e\nid: 7\ndata:  a\ndata: b\ndata: c\ndata: \n\n".into();
    let json = Call::Write { head: None, chunk: "data: {\"n\":1}\n\n".into() };
    assert_eq!(calls, [Call::Write { head: Some(event_head()), chunk }, json]);
    script(r"res.event(1, {event: 'a\nb'})").fails("res.event: event can't hold CR, LF");
    script(r"res.event(1, {id: 'a\rb'})").fails("res.event: id can't hold CR, LF");
}

#[test]
fn subscribing_ends_the_chain() {
    let ending =
        chain(&["events.publish('a:b/c', [1]) res.subscribe('news')", "db.incr('ran')"]).run();
    assert_eq!(
        ending.calls,
        [Call::Publish { channel: "a:b/c".into(), data: "[1]".into(), keep_ms: None }]
    );
    assert_eq!(ending.outcome, Outcome::Subscribe { head: event_head(), channel: "news".into() });
}

#[test]
fn keep_is_a_positive_number_of_seconds() {
    let ending = script("events.publish('c', 1, {keep: 1.5})").run();
    let kept = Call::Publish { channel: "c".into(), data: "1".into(), keep_ms: Some(1500) };
    assert_eq!(ending.calls, [kept]);
    script("events.publish('c', 1, {keep: 0})").fails("keep must be a positive number");
    script("events.publish('c', 1, {keep: query.absent})").fails("keep is none");
}

#[test]
fn a_bad_channel_name_is_an_error() {
    for name in ["", "a b", "a*", "é", &"a".repeat(129)] {
        script(&format!("events.publish('{name}', 1)")).fails("channel must be 1 to 128");
        script(&format!("res.subscribe('{name}')")).fails("channel must be 1 to 128");
    }
}

#[test]
fn a_published_event_is_capped_as_it_will_be_sent() {
    let publishing = |piece: &str, doublings: u32, extra: &str| {
        script(&format!(
            "s = '{piece}' for i in 1..{doublings} do s += s end events.publish('c', s + '{extra}')"
        ))
    };
    publishing("x", 22, "").gives("true");
    publishing("x", 22, "x").fails("data is over the limit of 4 MiB");
    publishing(r"\n", 20, "").fails("data is over the limit of 4 MiB");
}

/// The clock moves by 10 ms in each call that waits. A conflict at the end would replay the stream.
#[test]
fn a_gateway_makes_one_trip_for_each_piece_and_counts_with_a_blind_write() {
    let opened = rex_protocol::HttpResponse { head: event_head(), body: Default::default() };
    let piece = |text: &'static str| Answer::Piece { bytes: text.into(), has_client: true };
    let answers = [
        Answer::True,
        Answer::Response(opened),
        piece("data: a\n\ndata: b\n\nda"),
        piece("ta: c\n\n"),
        Answer::None,
    ];
    let source = "res.write('') up = http.open('http://a.test') began = time.now()
        while e = http.read-event(up) do res.event(e.data) end
        db.incr('ms', time.now() - began)";
    let calls = script(source).answering(answers).run().calls;
    assert_eq!(calls.iter().filter(|call| matches!(call, Call::Write { .. })).count(), 4);
    let counted = rex_protocol::DbCall::Add { key: "ms".into(), by: 30, ttl_ms: None };
    assert_eq!(calls.last(), Some(&Call::Db(counted)));
}
