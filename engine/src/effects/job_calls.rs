//! The `jobs.*` calls that any script can make. Each goes with the script's transaction.

use super::database::refusal_as_answer;
use super::services::Services;
use crate::failure::Failure;
use crate::queue::{self, Addition};
use futures_util::future::BoxFuture;
use rex_protocol::{Answer, JobCall, NewJob};
use rex_store::{Commit, Store, StoreError, Transaction};

/// A call that has been checked.
pub enum JobOperation {
    Enqueue(Box<Addition>),
    Other(JobCall),
}

pub(super) async fn enqueue(
    job: NewJob,
    services: &Services,
    transaction: Option<&mut Transaction>,
) -> Result<Answer, Failure> {
    let kind = services.job_kinds.get(&job.name).copied();
    match Addition::new(job, kind) {
        Ok(job) => JobOperation::Enqueue(Box::new(job)).call(&services.store, transaction).await,
        Err(invalid) => Ok(Answer::Error(invalid.to_string())),
    }
}

impl JobOperation {
    pub(super) async fn call(
        self,
        store: &Store,
        transaction: Option<&mut Transaction>,
    ) -> Result<Answer, Failure> {
        refusal_as_answer(match transaction {
            Some(transaction) => self.join(transaction).await,
            None => self.commit(store).await,
        })
    }

    /// Makes it in a transaction of its own.
    pub fn commit<'a>(&'a self, store: &'a Store) -> BoxFuture<'a, Result<Answer, StoreError>> {
        Box::pin(async move {
            let mut transaction = store.begin();
            loop {
                let answer = self.join(&mut transaction).await?;
                if transaction.commit().await? == Commit::Done {
                    return Ok(answer);
                }
                transaction.retry().await?;
            }
        })
    }

    async fn join(&self, transaction: &mut Transaction) -> Result<Answer, StoreError> {
        let found = |is_found| if is_found { Answer::True } else { Answer::None };
        Ok(match self {
            Self::Enqueue(job) => Answer::Text(job.buffer(transaction).await?),
            Self::Other(JobCall::Signal { id, name, data }) => {
                found(queue::send_signal(transaction, id, name, data).await?)
            }
            Self::Other(JobCall::Cancel { id }) => found(queue::cancel(transaction, id).await?),
            Self::Other(JobCall::Get { id }) => queue::get(transaction, id)
                .await?
                .map_or(Answer::None, |it| Answer::Json(it.json())),
            // A job's journal answers these itself.
            Self::Other(JobCall::Wait { .. } | JobCall::Checkpoint) => {
                Answer::Error("works only in a job's script".to_owned())
            }
        })
    }
}
