//! Gives each runtime its link and its writer, and sends reads again after a failure.

use super::connections::Connections;
use super::failure::Failure;
use super::link::Link;
use super::read_group::ReadGroup;
use super::server::Server;
use super::writer::{Line, Writer};
use crate::patience::Patience;
use crate::per_runtime::PerRuntime;
use parking_lot::Mutex;
use std::collections::VecDeque;
use std::sync::Arc;

pub(super) struct Client {
    pub(super) server: Arc<Server>,
    locals: PerRuntime<Local>,
    line: Line,
}

/// What one runtime has.
pub(super) struct Local {
    pub(super) link: Arc<Link>,
    pub(super) writer: Writer,
    /// Not sent yet. Each has a task that is about to take it.
    pub(super) read_groups: Mutex<VecDeque<ReadGroup>>,
}

impl Client {
    pub(super) fn new(server: Arc<Server>) -> Self {
        Self { server, locals: PerRuntime::default(), line: Line::default() }
    }

    pub(super) fn local(&self) -> Arc<Local> {
        self.locals.get(|| {
            let link = Arc::new(Link::new(self.server.clone()));
            let writer = Writer::start(link.clone(), self.line.clone());
            Local { link, writer, read_groups: Mutex::default() }
        })
    }

    /// Runs `attempt` until it succeeds or patience ends. It must be harmless to repeat.
    pub(super) async fn retrying<T, Attempt: Future<Output = Result<T, Failure>>>(
        &self,
        attempt: impl Fn(Arc<Connections>) -> Attempt,
    ) -> Result<T, Failure> {
        let link = self.local().link.clone();
        let mut patience = Patience::new();
        let mut last = None;
        loop {
            let failure = match link.connections(last.as_ref()).await {
                Ok(connections) => match attempt(connections.clone()).await {
                    Ok(result) => return Ok(result),
                    Err(failure) => {
                        link.report(&connections, &failure);
                        failure
                    }
                },
                Err(failure) => failure,
            };
            match self.server.pause_after(&failure, &mut patience) {
                Some(pause) => Box::pin(tokio::time::sleep(pause)).await,
                None => return Err(failure),
            }
            last = Some(failure);
        }
    }
}
