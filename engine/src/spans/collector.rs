//! Sends one batch of spans to the collector, and tries again where OTLP says to.

use super::settings::Settings;
use super::span::{self, Span};
use crate::budget::{Room, Share};
use crate::effects::fetch::Fetcher;
use bytes::Bytes;
use flate2::Compression;
use flate2::write::GzEncoder;
use rex_http::headers;
use rex_protocol::{Fetch, HeaderBlock, HttpRequest, Redirect};
use rex_system::clock;
use std::io::{self, Write};
use std::sync::Arc;
use std::time::Duration;

const MAX_ANSWER_BYTES: usize = 64 << 10;
/// It doubles with each try.
const FIRST_PAUSE: Duration = Duration::from_millis(500);

pub(super) struct Collector {
    settings: Arc<Settings>,
    fetcher: Fetcher,
    budget: Share,
}

impl Collector {
    pub(super) fn new(settings: Arc<Settings>, budget: Share) -> Self {
        let fetcher = Fetcher::for_operator(settings.request_timeout, MAX_ANSWER_BYTES);
        Self { settings, fetcher, budget }
    }

    /// The error says why the spans are lost.
    pub(super) async fn send(&self, spans: Vec<Span>) -> Result<(), String> {
        let settings = self.settings.clone();
        let encoded = tokio::task::spawn_blocking(move || request_of(&settings, &spans)).await;
        let request = encoded.map_err(io::Error::from).flatten().map_err(|it| it.to_string())?;
        let (deadline, mut pause) = (clock::now() + self.settings.batch_timeout, FIRST_PAUSE);
        loop {
            let time_left = || deadline.saturating_duration_since(clock::now());
            let timeout_ms =
                Some(self.settings.request_timeout.min(time_left()).as_millis() as u64);
            let call = Fetch { request: request.clone(), timeout_ms, redirect: Redirect::Manual };
            let answer = self.fetcher.fetch(call, &Room::new(&self.budget, clock::now())).await;
            let (cause, asked_seconds) = match answer.map(|it| it.head) {
                Ok(head) if (200..300).contains(&head.status) => return Ok(()),
                Ok(head) => {
                    let cause = format!("the collector answered {}", head.status);
                    if !matches!(head.status, 429 | 502..=504) {
                        return Err(cause);
                    }
                    (
                        cause,
                        headers::first(&head.headers, "retry-after").and_then(|it| it.parse().ok()),
                    )
                }
                Err(error) => (error.to_string(), None),
            };
            let wait = pause.mul_f64(1.0 + fastrand::f64() / 4.0);
            let wait = wait.max(Duration::from_secs(asked_seconds.unwrap_or(0)));
            if wait >= time_left() {
                return Err(cause);
            }
            tokio::time::sleep(wait).await;
            pause *= 2;
        }
    }
}

fn request_of(settings: &Settings, spans: &[Span]) -> io::Result<HttpRequest> {
    let mut body = settings.encoding.encode(span::request(&settings.resource, spans));
    let mut headers = HeaderBlock::default();
    headers.push("content-type", settings.encoding.media_type().as_bytes());
    if settings.is_gzipped {
        let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
        encoder.write_all(&body)?;
        body = encoder.finish()?;
        headers.push("content-encoding", b"gzip");
    }
    for (name, value) in &settings.headers {
        headers.push(name, value.as_bytes());
    }
    let url = settings.url.to_string();
    Ok(HttpRequest { method: "POST".to_owned(), url, headers, body: Bytes::from(body) })
}
