//! A client that follows the kept events, from one supervisor after another.

use crate::run::millis;
use crate::world::World;
use std::future::poll_fn;
use std::time::Duration;

#[derive(Default)]
pub(crate) struct Reader {
    last_id: u64,
    heard: usize,
}

impl Reader {
    /// Stays with one supervisor for a while.
    pub(crate) async fn visit(&mut self, world: &World) {
        let (stay, pause) = (millis(1..600), millis(1..200));
        tokio::time::timeout(stay, self.follow(world)).await.ok();
        tokio::time::sleep(pause).await;
    }

    /// Once the faults have stopped.
    pub(crate) async fn catch_up(&mut self, world: &World) {
        tokio::time::timeout(Duration::from_secs(5), self.follow(world)).await.ok();
        assert_eq!(self.heard, world.audit.lock().published().len(), "a kept event was lost");
    }

    async fn follow(&mut self, world: &World) -> Option<()> {
        let mut subscriber = world.any_supervisor()?.subscribe(self.last_id).await.ok()?;
        loop {
            let frames = poll_fn(|context| subscriber.poll_next(context)).await?;
            for frame in str::from_utf8(&frames).unwrap().split_terminator("\n\n") {
                let fields = frame.strip_prefix("id: ").and_then(|it| it.split_once("\ndata: "));
                let (id, data) = fields.expect("no event expires, so none needs a reset");
                let (id, audit) = (id.parse().unwrap(), world.audit.lock());
                let is_due = audit.published().get(self.heard).is_some_and(|due| due == data);
                assert!(is_due && id > self.last_id, "kept events must come in order and once");
                (self.last_id, self.heard) = (id, self.heard + 1);
            }
        }
    }
}
