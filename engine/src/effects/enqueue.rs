//! `jobs.enqueue`.

use super::database::refusal_as_answer;
use super::services::Services;
use crate::failure::Failure;
use crate::queue::{Addition, Enqueued, InvalidJob};
use rex_protocol::{Answer, NewJob};
use rex_store::Batch;
use rex_store::Transaction;

pub fn prepare(job: NewJob, services: &Services) -> Result<Addition, InvalidJob> {
    let has_script = services.job_names.contains(&job.name);
    Addition::new(job, has_script)
}

pub(super) async fn call(
    job: NewJob,
    services: &Services,
    transaction: Option<&mut Transaction>,
) -> Result<Answer, Failure> {
    let addition = match prepare(job, services) {
        Ok(addition) => addition,
        Err(invalid) => return Ok(Answer::Error(invalid.to_string())),
    };
    let id = match transaction {
        Some(transaction) => addition.buffer(transaction).await,
        None => {
            addition.store(&services.store, Batch::default()).await.map(|outcome| match outcome {
                Enqueued::Existing(id) => id,
                Enqueued::Added | Enqueued::Unexpected => addition.id().to_owned(),
            })
        }
    };
    refusal_as_answer(id.map(Answer::Text))
}
