use super::outbox::{BURST_PATIENCE, MAX_BACKLOG_FRAMES};
use super::wake_queue::WOKEN_AT_ONCE;
use super::{End, Framing, Hub, Subscription};
use bytes::Bytes;
use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::task::{Context, Poll, Waker};

fn next(subscription: &Subscription) -> Poll<Result<Bytes, End>> {
    subscription.poll_next(&Context::from_waker(Waker::noop()))
}

fn socket_on(hub: &Arc<Hub>, channel: &str) -> Subscription {
    let socket = hub.connect(Framing::WebSocket);
    socket.join(channel);
    socket
}

#[tokio::test(start_paused = true)]
async fn subscriber_that_falls_behind_is_dropped_and_the_others_go_on() {
    let hub = Arc::new(Hub::default());
    let [slow, quick, other] = ["a", "a", "b"].map(|channel| hub.subscribe(channel.into()));
    for _ in 0..=MAX_BACKLOG_FRAMES {
        hub.deliver("a", "x");
        assert_eq!(next(&quick), Poll::Ready(Ok("data: x\n\n".into())));
    }
    assert_eq!(hub.subscribers_of("a"), 2, "so far, it may be a burst");
    tokio::time::advance(2 * BURST_PATIENCE).await;
    hub.deliver("a", "x");
    assert_eq!([next(&slow), next(&other)], [Poll::Ready(Err(End::Behind)), Poll::Pending]);
    assert_eq!(hub.subscribers_of("a"), 1);
}

#[test]
fn recipients_of_one_kind_share_one_frame() {
    let hub = Arc::new(Hub::default());
    let sockets = [(); 2].map(|()| socket_on(&hub, "a"));
    hub.deliver("a", "hi");
    let [Poll::Ready(Ok(first)), Poll::Ready(Ok(second))] = sockets.each_ref().map(next) else {
        panic!("a socket got nothing");
    };
    assert_eq!(first, b"\x81\x02hi"[..]);
    assert_eq!(first.as_ptr(), second.as_ptr());
}

#[test]
fn interruption_ends_only_the_clients_that_are_on_a_channel() {
    let hub = Arc::new(Hub::default());
    let [joined, left] = [(); 2].map(|()| socket_on(&hub, "a"));
    left.leave("a");
    hub.disconnect_all();
    let later = socket_on(&hub, "a");
    let ends = [joined, left, later].map(|it| it.poll_end(&Context::from_waker(Waker::noop())));
    assert_eq!(ends, [Poll::Ready(End::Interrupted), Poll::Pending, Poll::Pending]);
}

#[tokio::test]
async fn large_channel_lets_other_work_in_and_joins_the_events_that_come_meanwhile() {
    const CLIENTS: usize = 20 * WOKEN_AT_ONCE;
    let hub = Arc::new(Hub::default());
    let [waiting, served] = [(); 2].map(|()| Arc::new(AtomicUsize::new(0)));
    let mut clients = tokio::task::JoinSet::new();
    for _ in 0..CLIENTS {
        let (client, waiting, served) =
            (hub.subscribe("a".into()), waiting.clone(), served.clone());
        clients.spawn(async move {
            waiting.fetch_add(1, Relaxed);
            let first_write = poll_fn(|context| client.poll_next(context)).await.unwrap();
            served.fetch_add(1, Relaxed);
            first_write
        });
    }
    while waiting.load(Relaxed) < CLIENTS {
        tokio::task::yield_now().await;
    }
    hub.deliver("a", "1");
    let other_work = tokio::spawn(async move {
        hub.deliver("a", "2");
        served.load(Relaxed)
    });
    assert!(other_work.await.unwrap() <= WOKEN_AT_ONCE);
    let writes = clients.join_all().await;
    let joined = writes.iter().filter(|write| **write == "data: 1\n\ndata: 2\n\n").count();
    assert!(joined >= CLIENTS - WOKEN_AT_ONCE, "{joined}");
}
