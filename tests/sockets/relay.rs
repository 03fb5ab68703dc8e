//! `/__ws/NAME`, as rex-serve has it.

use super::client::*;
use crate::harness::*;

fn serve() -> Server {
    let script = "when event.data == 'fail' do missing() end
        when event.data == 'json' do return {n: 1} end
        unless event.data == 'hush' do event.data.upper() end";
    Server::of(&[
        ("routes/_middleware.rex", "when query.deny do res.abort(401) end"),
        ("routes/_ws/shout.rex", script),
        ("routes/_sockets/private.rex", "1"),
        ("routes/say.rex", "kv.publish('shout', 'raw')"),
    ])
}

#[test]
fn reply_goes_to_the_whole_channel_and_a_failure_drops_only_its_message() {
    let server = serve();
    let mut clients = [(); 2].map(|()| Client::connect(&server, "/__ws/shout"));
    clients[0].frame(FIN | BINARY_FRAME, b"ignored");
    for text in ["hush", "fail", "hi", "json"] {
        clients[0].send(text);
    }
    for client in &mut clients {
        assert_eq!([client.receive(), client.receive()], ["HI", r#"{"n":1}"#].map(Frame::text));
    }
    server.log_line("_ws/shout.rex:1:");
    assert_eq!(server.get("/say").ok(), "2");
    assert_eq!(clients[1].receive(), Frame::text("raw"));
}

#[test]
fn relay_exists_only_with_its_script_and_is_guarded_like_any_socket() {
    let server = serve();
    let handshake = |target| Client::handshake(server.address, target);
    for (request, status) in [
        (handshake("/__ws/other"), 404),
        (handshake("/__ws/private"), 404),
        (handshake("/__ws/shout?deny"), 401),
        (handshake("/__ws/shout").header("origin", "https://other.test"), 403),
        (server.request("GET", "/__ws/shout"), 426),
    ] {
        request.send().expect(status);
    }
}
