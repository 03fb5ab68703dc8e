//! Watches the sentinels for a new primary.
//!
//! In a planned failover no connection breaks, and the old primary takes writes for some seconds
//! more, which are then lost. Only the sentinels can tell, by their announcement or when asked.

use super::discovery::{sentinel_answer, sentinel_question};
use super::failure::Failure;
use super::node::{Node, ask};
use super::patience::{TIMEOUT, within};
use super::server::Server;
use super::url::Address;
use futures_util::future::join_all;
use redis::PushInfo;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::Notify;

/// A sentinel names the new primary when asked, well before it announces the switch.
const POLL_PERIOD: Duration = Duration::from_millis(250);

pub(super) async fn watch(server: Arc<Server>, service: String) {
    join_all(server.url.addresses.iter().map(|address| follow(&server, address, &service))).await;
}

async fn follow(server: &Server, address: &Address, service: &str) {
    loop {
        let Err(failure) = listen_to(server, address, service).await;
        tracing::debug!(%address, ?failure, "lost a sentinel");
        tokio::time::sleep(POLL_PERIOD).await;
    }
}

/// Passes on what one sentinel says, until the connection to it fails.
async fn listen_to(
    server: &Server,
    address: &Address,
    service: &str,
) -> Result<Infallible, Failure> {
    let announced = Arc::new(Notify::new());
    let on_push = {
        let announced = announced.clone();
        move |_: PushInfo| {
            announced.notify_one();
            Ok::<(), Infallible>(())
        }
    };
    let question = sentinel_question(service);
    let node = Node::look_up(address, server.url.tls, &server.sentinel_login).await?;
    let (mut connection, mut replies) = node.connect(on_push, &question).await?;
    // Asking is enough by itself, so a sentinel that refuses the subscription is still of use.
    let _subscribed = within(TIMEOUT, connection.subscribe("+switch-master")).await;
    loop {
        server.primary.report(&sentinel_answer(service, replies)?);
        let _ = tokio::time::timeout(POLL_PERIOD, announced.notified()).await;
        replies = ask(&mut connection, &question).await?;
    }
}
