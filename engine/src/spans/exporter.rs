//! The queue of spans, and the task that empties it. A request only ever adds to the queue, or finds
//! it full.

use super::collector::Collector;
use super::conventions;
use super::settings::Settings;
use super::span::Span;
use crate::budget::Share;
use crate::invocation::OpenSpan;
use crate::trace_context::TraceContext;
use crate::traces::Finished;
use parking_lot::Mutex;
use rex_protocol::TraceHeaders;
use rex_system::clock;
use std::collections::VecDeque;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};
use tokio::sync::Notify;
use tokio::time::timeout;

/// How long a supervisor that ends waits for its last spans to be taken.
const LAST_WAIT: Duration = Duration::from_secs(2);
const WARNING_INTERVAL: Duration = Duration::from_secs(60);
const QUEUE_IS_FULL: &str = "the queue is full; raise OTEL_BSP_MAX_QUEUE_SIZE, or sample fewer";

/// Its settings come from the environment, so a process has one for all of its sites.
static EXPORTER: OnceLock<Exporter> = OnceLock::new();

pub struct Exporter {
    settings: Arc<Settings>,
    queue: Mutex<Queue>,
    has_batch: Notify,
    /// Held while batches are under way.
    collector: tokio::sync::Mutex<Collector>,
}

#[derive(Default)]
struct Queue {
    spans: VecDeque<Span>,
    /// How many were lost since the last warning, and when that was.
    lost: usize,
    warned: Option<Instant>,
}

impl Exporter {
    /// It runs on the present runtime from now on.
    pub fn start(settings: Settings, budget: Share) {
        let settings = Arc::new(settings);
        let exporter = EXPORTER.get_or_init(|| Self {
            collector: Collector::new(settings.clone(), budget).into(),
            settings,
            queue: Mutex::default(),
            has_batch: Notify::new(),
        });
        tracing::info!(
            collector = exporter.settings.url.origin().ascii_serialization(),
            "exporting spans"
        );
        tokio::spawn(exporter.run());
    }

    /// `None` if spans are not exported.
    pub fn get() -> Option<&'static Self> {
        EXPORTER.get()
    }

    /// The span of a request or an attempt, which continues the trace that it came with.
    pub fn begin(&self, headers: Option<&TraceHeaders>) -> Box<OpenSpan> {
        let parent = headers.and_then(TraceContext::parse);
        let mut own = parent.as_ref().map_or_else(TraceContext::random, TraceContext::child);
        own.is_sampled = self.settings.sampler.samples(&own, parent.as_ref());
        Box::new(OpenSpan::new(own, parent.map(|it| it.span)))
    }

    /// Queues the span and those of its calls, or none of them if they don't fit.
    pub fn end(&self, span: &OpenSpan, finished: &Finished<'_>, site: &str) {
        if !span.context().is_sampled {
            return;
        }
        let Settings { queue_size, batch_size, .. } = *self.settings;
        let mut spans = conventions::spans_of(span, finished, site);
        spans.truncate(queue_size);
        let mut queue = self.queue.lock();
        let was_empty = queue.spans.is_empty();
        if queue.spans.len() + spans.len() > queue_size {
            return queue.lose(spans.len(), QUEUE_IS_FULL);
        }
        queue.spans.extend(spans);
        if was_empty || queue.spans.len() >= batch_size {
            self.has_batch.notify_one();
        }
    }

    /// For a supervisor that is about to exit.
    pub async fn flush(&self) {
        timeout(LAST_WAIT, self.send_all()).await.ok();
    }

    async fn run(&self) {
        loop {
            self.until_queued(1).await;
            timeout(self.settings.delay, self.until_queued(self.settings.batch_size)).await.ok();
            self.send_all().await;
        }
    }

    async fn until_queued(&self, count: usize) {
        while self.queue.lock().spans.len() < count {
            self.has_batch.notified().await;
        }
    }

    /// Sends as many as are queued now.
    async fn send_all(&self) {
        let collector = self.collector.lock().await;
        let batches = self.queue.lock().spans.len().div_ceil(self.settings.batch_size);
        for _ in 0..batches {
            let batch = self.queue.lock().take(self.settings.batch_size);
            let count = batch.len();
            if let Err(cause) = collector.send(batch).await {
                self.queue.lock().lose(count, &cause);
            }
        }
    }
}

impl Queue {
    fn take(&mut self, most: usize) -> Vec<Span> {
        self.spans.drain(..most.min(self.spans.len())).collect()
    }

    fn lose(&mut self, count: usize, cause: &str) {
        self.lost += count;
        if self.warned.is_none_or(|at| clock::since(at) >= WARNING_INTERVAL) {
            self.warned = Some(clock::now());
            tracing::warn!(count = std::mem::take(&mut self.lost), "spans were dropped: {cause}");
        }
    }
}
