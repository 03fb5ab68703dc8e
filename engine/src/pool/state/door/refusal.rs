//! Why a request was turned away before it did anything.

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("the queue is full (max_queue = {0})")]
    QueueFull(usize),
    #[error("its requests come faster than they can be served")]
    Flooded,
    #[error("it waited too long for a worker to finish within timeout_ms")]
    TooLate,
}
