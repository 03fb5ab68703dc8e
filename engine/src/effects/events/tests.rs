use super::outbox::{BURST_PATIENCE, MAX_BACKLOG_FRAMES};
use super::wake_queue::WOKEN_AT_ONCE;
use super::{End, Framing, Hub, Subscriber, Subscription};
use crate::budget::Budget;
use bytes::Bytes;
use rex_store::{Location, Numbers, Options, Store};
use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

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
    let [slow, quick, other] = ["a", "a", "b"].map(|channel| hub.subscribe(channel));
    for _ in 0..=MAX_BACKLOG_FRAMES {
        hub.deliver("a", "x", None);
        assert_eq!(next(&quick), Poll::Ready(Ok("data: x\n\n".into())));
    }
    assert_eq!(hub.subscribers_of("a"), 2, "so far, it may be a burst");
    tokio::time::advance(2 * BURST_PATIENCE).await;
    hub.deliver("a", "x", None);
    assert_eq!([next(&slow), next(&other)], [Poll::Ready(Err(End::Behind)), Poll::Pending]);
    assert_eq!(hub.subscribers_of("a"), 1);
}

#[test]
fn recipients_of_one_kind_share_one_frame() {
    let hub = Arc::new(Hub::default());
    let sockets = [(); 2].map(|()| socket_on(&hub, "a"));
    hub.deliver("a", "hi", None);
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
        let (client, waiting, served) = (hub.subscribe("a"), waiting.clone(), served.clone());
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
    hub.deliver("a", "1", None);
    let other_work = tokio::spawn(async move {
        hub.deliver("a", "2", None);
        served.load(Relaxed)
    });
    assert!(other_work.await.unwrap() <= WOKEN_AT_ONCE);
    let writes = clients.join_all().await;
    let joined = writes.iter().filter(|write| **write == "data: 1\n\ndata: 2\n\n").count();
    assert!(joined >= CLIENTS - WOKEN_AT_ONCE, "{joined}");
}

/// A channel whose events reach the hub only when a test says so.
struct Channel {
    hub: Arc<Hub>,
    store: Store,
    budget: Budget,
}

impl Channel {
    async fn new() -> Self {
        let store = Store::open(&Location::Memory, Options::default()).await.unwrap();
        Self { hub: Arc::default(), store, budget: Budget::new(64 << 20, 64, 1) }
    }

    async fn keep(&self, data: &str) -> Numbers {
        self.store.publish_and_keep("a", data, Some(Duration::from_secs(600))).await.unwrap();
        self.store.event_numbers("a").await.unwrap().unwrap()
    }

    async fn subscriber(&self, id: &str) -> Subscriber {
        let (share, id) = (self.budget.share(), Some(id.as_bytes()));
        Subscriber::open(&self.hub, &self.store, &share, "a".into(), id).await.unwrap()
    }
}

/// The data of each event that is ready, which is nothing for a reset.
fn ready(subscriber: &mut Subscriber) -> Vec<String> {
    let mut text = String::new();
    while let Poll::Ready(frames) = subscriber.poll_next(&mut Context::from_waker(Waker::noop())) {
        text += str::from_utf8(&frames.unwrap()).unwrap();
    }
    text.lines().filter_map(|line| line.strip_prefix("data: ")).map(str::to_owned).collect()
}

#[tokio::test]
async fn kept_events_come_in_order_and_once_however_they_are_lost_repeated_or_overtaken() {
    for seed in 0..200 {
        let (mut random, channel) = (fastrand::Rng::with_seed(seed), Channel::new().await);
        let (mut under_way, mut heard, mut id) = (Vec::new(), Vec::new(), 0);
        let mut subscriber = channel.subscriber("0").await;
        for n in 0..30 {
            let numbers = channel.keep(&n.to_string()).await;
            under_way.extend(std::iter::repeat_n((n, numbers), random.usize(..3)));
            while !under_way.is_empty() && random.bool() {
                let (n, numbers) = under_way.swap_remove(random.usize(..under_way.len()));
                channel.hub.deliver("a", &n.to_string(), Some(numbers));
            }
            match random.u8(..4) {
                0 => subscriber = channel.subscriber(&id.to_string()).await,
                1 => heard.extend(ready(&mut subscriber)),
                _ => {}
            }
            id = if heard.is_empty() { 0 } else { numbers.first + heard.len() as u64 - 1 };
        }
        channel.hub.deliver("a", "30", Some(channel.keep("30").await));
        heard.extend(ready(&mut subscriber));
        assert_eq!(heard, Vec::from_iter((0..=30).map(|n| n.to_string())), "seed {seed}");
        assert_eq!(channel.budget.status().buffer_bytes, 0);
    }
}

#[tokio::test]
async fn a_backlog_of_any_size_comes_before_what_is_published_meanwhile() {
    let channel = Channel::new().await;
    let sizes = (0..700).map(|n| if n % 300 == 7 { 200_000 } else { n + 1 });
    let mut expected = Vec::from_iter(sizes.map(|size| "x".repeat(size)));
    for data in &expected {
        channel.keep(data).await;
    }
    let mut subscriber = channel.subscriber("0").await;
    channel.hub.deliver("a", "plain", None);
    channel.hub.deliver("a", "kept", Some(channel.keep("kept").await));
    expected.extend(["plain".into(), "kept".into()]);
    assert!(ready(&mut subscriber) == expected);
}

#[tokio::test]
async fn an_id_that_the_channel_never_gave_gets_a_reset_and_then_all_that_is_kept() {
    let channel = Channel::new().await;
    assert_eq!(ready(&mut channel.subscriber("7").await), [""]);
    let Numbers { first, .. } = channel.keep("one").await;
    for id in ["7", "x", "-1", &(first + 1).to_string()] {
        assert_eq!(ready(&mut channel.subscriber(id).await), ["", "one"], "{id}");
    }
    assert!(ready(&mut channel.subscriber(&first.to_string()).await).is_empty());
}
