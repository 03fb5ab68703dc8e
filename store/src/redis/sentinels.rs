//! Watches the sentinels for a new primary.
//!
//! In a planned failover no connection breaks, and the old primary takes writes for some seconds
//! more, which are then lost. Only the sentinels can tell, by their announcement or when asked.

use super::discovery::{sentinel_answer, sentinel_question};
use super::failure::Failure;
use super::node::{Node, ask};
use super::server::Server;
use crate::patience::{TIMEOUT, within};
use futures_util::future::join_all;
use redis::PushInfo;
use rex_config::Address;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::Notify;

/// A sentinel names the new primary when asked, well before it announces the switch.
const POLL_PERIOD: Duration = Duration::from_millis(250);

pub(super) async fn watch(server: Arc<Server>, service: String) {
    join_all(server.url.addresses().iter().map(|address| follow(&server, address, &service))).await;
}

async fn follow(server: &Server, address: &Address, service: &str) {
    loop {
        let Err(failure) = listen_to(server, address, service).await;
        tracing::debug!(%address, ?failure, "lost a sentinel");
        server.primary.forget(address);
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
    let node = Node::look_up(address, &server.sentinel_login).await?;
    let mut asked = Instant::now();
    let (mut connection, replies) = node.connect(on_push, &question).await?;
    server.primary.hear([sentinel_answer(address, service, asked, replies)?]);
    // Asking is enough by itself, so a sentinel that refuses the subscription is still of use.
    let _subscribed = within(TIMEOUT, connection.subscribe("+switch-master")).await;
    loop {
        let _ = tokio::time::timeout(POLL_PERIOD, announced.notified()).await;
        asked = Instant::now();
        let replies = ask(&mut connection, &question).await?;
        server.primary.hear([sentinel_answer(address, service, asked, replies)?]);
    }
}
