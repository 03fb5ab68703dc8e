//! Everything that a script can cause outside its worker. Knows nothing of processes or clients.

mod events;
mod fetch;
mod files;
mod passwords;

pub(crate) use events::{Hub, Subscription};
pub(crate) use fetch::Fetcher;
pub(crate) use files::{FileSnapshot, Files};

use crate::entropy::RequestId;
use crate::failure::{Failure, Fault};
use rex_protocol::{Answer, Call, LogLevel};
use rex_store::{Store, StoreError};
use std::sync::Arc;
use std::time::Duration;

#[derive(Clone, Copy)]
pub(crate) struct Caller<'a> {
    pub(crate) id: RequestId,
    pub(crate) site: &'a str,
    pub(crate) script: &'a str,
}

pub(crate) struct Effects {
    pub(crate) store: Store,
    pub(crate) hub: Arc<Hub>,
    pub(crate) fetcher: Fetcher,
    pub(crate) files: Files,
}

impl Effects {
    pub(crate) async fn perform(&self, call: Call, caller: Caller<'_>) -> Result<Answer, Failure> {
        Ok(match call {
            Call::Db(call) => from_store(self.store.call(call).await)?,
            Call::Publish { channel, data } => {
                let published = Box::pin(self.store.publish(&channel, &data)).await;
                from_store(published.map(|()| Answer::True))?
            }
            Call::Log { level, text } => log(level, &text, caller),
            Call::Sleep { ms } => {
                tokio::time::sleep(Duration::from_millis(ms)).await;
                Answer::None
            }
            Call::Fetch { request, timeout_ms } => {
                let timeout = timeout_ms.map(Duration::from_millis);
                Box::pin(self.fetcher.fetch(request, timeout)).await.unwrap_or_else(|cause| {
                    log(LogLevel::Warning, &format!("http.fetch gave none: {cause}"), caller)
                })
            }
            Call::PasswordHash { password } => passwords::hash(password).await,
            Call::PasswordVerify { password, hash } => passwords::verify(password, hash).await,
            Call::File(_) | Call::Write { .. } | Call::TestRequest(_) => {
                Answer::Error("this call belongs to the request, not the site".to_owned())
            }
        })
    }

    /// Returns once events published anywhere will reach the subscription.
    pub(crate) async fn subscribe(&self, channel: String) -> Result<Subscription, Failure> {
        let hub = self.hub.clone();
        let deliver = Arc::new(move |channel: &str, data: &str| hub.deliver(channel, data));
        self.store.listen(deliver).await.map_err(|cause| Fault::DbUnavailable.because(cause))?;
        Ok(self.hub.subscribe(channel))
    }
}

fn from_store(result: Result<Answer, StoreError>) -> Result<Answer, Failure> {
    match result {
        Ok(answer) => Ok(answer),
        Err(StoreError::Refused(cause)) => Ok(Answer::Error(cause)),
        Err(StoreError::Unavailable(cause)) => Err(Fault::DbUnavailable.because(cause)),
    }
}

fn log(level: LogLevel, text: &str, Caller { id, site, script }: Caller<'_>) -> Answer {
    match level {
        LogLevel::Info => tracing::info!(site, request_id = %id, script, "{text}"),
        LogLevel::Warning => tracing::warn!(site, request_id = %id, script, "{text}"),
        LogLevel::Error => tracing::error!(site, request_id = %id, script, "{text}"),
    }
    Answer::None
}
