//! Jobs, sockets and programs.

use super::*;
use rex_protocol::{Exec, JobAttempt, NewJob, SocketCall, SocketEvent, SocketMessage};

fn job(source: &str) -> Trial {
    let data = Some(r#"{"to":"ann"}"#.into());
    let attempt =
        JobAttempt { id: "7".into(), name: "welcome".into(), data, attempt: 2, attempts: Some(3) };
    script(source).for_input(Input::Job(attempt))
}

fn socket(source: &str, data: SocketMessage) -> Trial {
    let event =
        SocketEvent { id: "s".into(), data: Some(data), state: r#"{"n":1}"#.into(), code: None };
    script(source).for_input(Input::Socket(event))
}

fn text_message(source: &str) -> Trial {
    socket(source, SocketMessage::Text("hi".into()))
}

#[test]
fn a_job_is_enqueued_with_its_checked_options() {
    let ending = script("jobs.enqueue('a', 'x', {at: 4.5, attempts: 2, key: 9})").run();
    let data = Some(r#""x""#.into());
    let job = NewJob {
        name: "a".into(),
        data,
        at_ms: Some(5),
        attempts: Some(2),
        key: Some("9".into()),
        trace: None,
    };
    assert_eq!(ending.calls, [Call::Enqueue(job)]);
    script("jobs.enqueue('a', 1, {attempts: 0})").fails("attempts must be an integer from 1");
    script("jobs.enqueue('a', 1, {at: nan})").fails("at must be Unix milliseconds");
    script("s = 'x' for i in 1..20 do s += s end jobs.enqueue('a', s)")
        .fails("over the limit of 1048576");
}

#[test]
fn a_job_sees_itself_and_can_fail() {
    job("jobs.fail(job)")
        .fails(r#"{"id":"7","name":"welcome","data":{"to":"ann"},"attempt":2,"attempts":3}"#);
    assert_eq!(job("1").run().outcome, Outcome::Finished { reply: None, state: None });
}

#[test]
fn each_kind_of_script_has_only_its_own_names() {
    script("[job, event]").gives("[null,null]");
    script("event = event or 1 job = [event] job").gives("[1]");
    script("jobs.fail('x')").fails("works only in a job's script");
    job("ws.send(1)").fails("works only in a socket's script");
    job("res.abort(404)").fails("a job has no request to answer");
    text_message("res.write('a')").fails("use ws.send");
}

#[test]
fn a_route_opens_a_socket() {
    let source = "res.headers.a = 1 res.websocket('chat', {channels: ['c'], protocol: 'v1', origins: ['*']})";
    let Outcome::WebSocket(upgrade) = script(source).run().outcome else { panic!("no upgrade") };
    assert_eq!(upgrade.head.headers, block(&[("a", "1")]));
    assert_eq!([upgrade.name, upgrade.state, upgrade.protocol.unwrap()], ["chat", "{}", "v1"]);
    assert_eq!([upgrade.channels, upgrade.origins], [["c"], ["*"]]);
    script("res.websocket('a', {channels: ['a b']})").fails("an item of channels must be 1 to 128");
    script("res.websocket('a', {state: 1..5000})").fails("over the limit of 16384");
    script("res.write('a') res.websocket('a')").fails("have been sent");
}

#[test]
fn a_sockets_script_hands_back_its_state_and_its_reply() {
    let finished = |reply: Option<&str>, state: Option<&str>| Outcome::Finished {
        reply: reply.map(Into::into),
        state: state.map(Into::into),
    };
    let outcome = |source| text_message(source).run().outcome;
    assert_eq!(outcome("event.state.n += 1 event.data"), finished(Some("hi"), Some(r#"{"n":2}"#)));
    assert_eq!(outcome("event.state = [1]"), finished(None, Some("[1]")));
    assert_eq!(outcome("[1]"), finished(Some("[1]"), None));
    text_message("event.state = 1..5000").fails("event.state is over the limit of 16 KiB");
}

#[test]
fn a_binary_message_is_bytes_both_ways() {
    let message = SocketMessage::Binary(vec![0xff].into());
    let calls = socket("ws.send(event.data)", message.clone()).run().calls;
    assert_eq!(calls, [Call::Socket(SocketCall::Send(message))]);
}

#[test]
fn a_sockets_script_steers_its_socket() {
    let calls = text_message("ws.send({a: 1}) ws.join('a') ws.leave('b') ws.close()").run().calls;
    let expected = [
        SocketCall::Send(SocketMessage::Text(r#"{"a":1}"#.into())),
        SocketCall::Join("a".into()),
        SocketCall::Leave("b".into()),
        SocketCall::Close { code: 1000, reason: String::new() },
    ];
    assert_eq!(calls, expected.map(Call::Socket));
    text_message("ws.close(1006)").fails("code must be 1000 to 1003");
    text_message("ws.close(4000, json.stringify(1..50))").fails("over the limit of 123");
}

#[test]
fn a_program_gets_checked_arguments() {
    let source = "r = exec.run('_p', {args: ['a', 1], stdin: 'in', env: {A: 2}, timeout: 9}) [r.status, r.stdout, r.stderr]";
    let exited = Answer::Exited { status: 3, stdout: "out".into(), stderr: vec![0xff].into() };
    let ending = script(source).answering([exited]).run();
    let exec = Exec {
        path: "_p".into(),
        args: vec!["a".into(), "1".into()],
        stdin: "in".into(),
        env: vec![("A".into(), "2".into())],
        timeout_ms: Some(9),
    };
    assert_eq!(ending.calls, [Call::Exec(exec)]);
    assert_eq!(ending.body(), "[3,\"out\",\"\u{fffd}\"]");
    script("exec.run('_p', {args: [none]})").fails("an item of args must be a string or a number");
    script(r"exec.run('_p', {args: ['\0']})").fails("can't hold NUL");
    script("exec.run('_p', {env: {'a=b': 1}})").fails(r#"can't have a variable named "a=b""#);
}
