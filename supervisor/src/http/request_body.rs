//! A request's body. It is read only for a script or an upstream that will see it, within the
//! limits on its size and time, and with room reserved in the budget first.

use super::counts::REFUSED_BODIES;
use super::reservation::{FREE_BYTES, Reservation};
use bytes::Bytes;
use http_body_util::BodyExt;
use http_body_util::combinators::UnsyncBoxBody;
use hyper::Version;
use hyper::body::Body;
use hyper::header::{CONTENT_ENCODING, CONTENT_TYPE, EXPECT};
use hyper::http::request::Parts;
use rex_engine::budget::{Need, Permit, Share};
use rex_engine::compression::{DecodeError, Decoder};
use rex_engine::failure::{ErrorCode, Failure};
use rex_http::multipart;
use std::io;
use std::time::{Duration, Instant};
use tokio::time::timeout;

/// In HTTP/1, a body of up to this size that nobody wants is read and dropped, so that its
/// connection can be kept. For a larger one, a new connection costs less.
const MAX_SKIPPED_BYTES: u64 = 256 << 10;

/// How much of a body an HTTP/2 client may send before any of it is read.
pub(super) const HTTP2_WINDOW_BYTES: u32 = 1 << 20;

type Incoming = UnsyncBoxBody<Bytes, io::Error>;

/// What reading a body takes from its site.
pub(super) struct BodyLimits {
    max_bytes: usize,
    timeout: Duration,
    decoding_timeout: Duration,
    budget: Share,
}

impl BodyLimits {
    pub(super) fn new(config: &rex_config::Server, budget: &Share) -> Self {
        Self {
            max_bytes: config.max_body_bytes,
            timeout: config.body_timeout,
            decoding_timeout: config.timeout,
            budget: budget.clone(),
        }
    }

    fn too_large(&self) -> Failure {
        ErrorCode::BodyTooLarge.because(format!("over max_body_bytes = {}", self.max_bytes))
    }

    fn reservation(&self, request: &Parts) -> Reservation<'_> {
        // HTTP/2 goes on receiving during a wait, into memory that is not counted.
        let wait =
            if request.version == Version::HTTP_2 { Duration::ZERO } else { self.timeout / 2 };
        Reservation::new(&self.budget, wait)
    }
}

#[derive(Default)]
pub(super) struct RequestBody {
    /// As it was sent. Empty until it has been read.
    pub(super) raw: Bytes,
    /// Without its `content-encoding`, if it has one that is known.
    pub(super) decoded: Option<Bytes>,
    /// What the client has yet to send.
    rest: Option<Incoming>,
    /// Nothing more will be read of it or done with it.
    is_refused: bool,
    /// For what HTTP/2 receives of the rest while nobody reads it.
    early_bytes: Option<Permit>,
}

impl RequestBody {
    pub(super) fn new<B>(body: B) -> Self
    where
        B: Body<Data = Bytes, Error: std::error::Error + Send + Sync> + Send + 'static,
    {
        let rest = (!body.is_end_stream()).then(|| body.map_err(io::Error::other).boxed_unsync());
        Self { rest, ..Self::default() }
    }

    pub(super) fn is_unread(&self) -> bool {
        self.rest.is_some()
    }

    /// Refuses a body whose `content-length` is over the limit, whether or not it is wanted.
    pub(super) fn check_length(&mut self, limits: &BodyLimits) -> Result<(), Failure> {
        if self.declared_length() > limits.max_bytes as u64 {
            self.is_refused = true;
            return Err(limits.too_large());
        }
        Ok(())
    }

    fn declared_length(&self) -> u64 {
        self.rest.as_ref().map_or(0, |rest| rest.size_hint().lower())
    }

    /// Before a wait in which the body is not read. In HTTP/1 it then stays in the kernel, but
    /// HTTP/2 goes on receiving it.
    pub(super) fn make_room_to_leave_unread(
        &mut self,
        request: &Parts,
        budget: &Share,
    ) -> Result<(), Failure> {
        let Some(rest) = &self.rest else { return Ok(()) };
        let window = u64::from(HTTP2_WINDOW_BYTES);
        let bytes = rest.size_hint().upper().unwrap_or(window).min(window) as usize;
        if request.version != Version::HTTP_2 || bytes <= FREE_BYTES || self.early_bytes.is_some() {
            return Ok(());
        }
        self.early_bytes = budget.try_reserve(bytes, Need::New);
        if self.early_bytes.is_none() && budget.is_short() {
            REFUSED_BODIES.increment();
            return Err(ErrorCode::Overloaded.because("no room for the body (buffer_limit_mb)"));
        }
        self.early_bytes.get_or_insert_with(|| budget.charge(bytes));
        Ok(())
    }

    /// Fills [`raw`](Self::raw), unless that has been tried before. The first read is what makes
    /// hyper send `100 Continue`.
    pub(super) async fn read(
        &mut self,
        request: &Parts,
        limits: &BodyLimits,
    ) -> Result<(), Failure> {
        let declared = self.declared_length() as usize;
        let Some(rest) = self.rest.as_mut().filter(|_| !self.is_refused) else { return Ok(()) };
        // Stays set if any step fails.
        self.is_refused = true;
        self.early_bytes = None;
        let mut reservation = limits.reservation(request);
        reservation.grow_to(declared).await?;
        let collected = timeout(limits.timeout, collect(rest, declared, limits, &mut reservation));
        let too_slow =
            |_| ErrorCode::BodyTimeout.because("the body took longer than body_timeout_ms");
        let bytes = collected.await.map_err(too_slow)??;
        self.raw = counted(bytes, reservation);
        self.rest = None;
        self.is_refused = false;
        Ok(())
    }

    /// Reads the body, and fills [`decoded`](Self::decoded) too.
    pub(super) async fn read_and_decode(
        &mut self,
        request: &Parts,
        limits: &BodyLimits,
    ) -> Result<(), Failure> {
        self.read(request, limits).await?;
        if self.raw.is_empty() || self.is_refused || self.decoded.is_some() {
            return Ok(());
        }
        // Stays set if any step fails.
        self.is_refused = true;
        match Decoder::for_headers(&request.headers) {
            Some(decoder) => {
                let decoded = Box::pin(decode(&decoder, &self.raw, limits)).await?;
                check_form(request, &decoded)?;
                self.decoded = Some(decoded);
            }
            None if request.headers.contains_key(CONTENT_ENCODING) => {}
            None => check_form(request, &self.raw)?,
        }
        self.is_refused = false;
        Ok(())
    }

    /// Before an HTTP/1 answer: reads and drops the body if it is small, and is being sent anyway.
    pub(super) async fn skip_if_small(&mut self, request: &Parts, limit: Duration) {
        if self.is_refused
            || request.version == Version::HTTP_2
            || request.headers.contains_key(EXPECT)
            || self.declared_length() > MAX_SKIPPED_BYTES
        {
            return;
        }
        if let Some(rest) = &mut self.rest
            && timeout(limit, discard(rest, MAX_SKIPPED_BYTES)).await == Ok(true)
        {
            self.rest = None;
        }
    }

    /// After an HTTP/2 answer: drops the rest of the body as it comes. Resetting the stream is
    /// allowed instead, but common clients then report an error and hide the answer.
    pub(super) fn into_discarding(self, limit: Duration) -> Option<impl Future<Output = ()>> {
        let mut rest = self.rest?;
        Some(async move {
            timeout(limit, discard(&mut rest, u64::MAX)).await.ok();
        })
    }
}

async fn collect(
    rest: &mut Incoming,
    declared: usize,
    limits: &BodyLimits,
    reservation: &mut Reservation<'_>,
) -> Result<Bytes, Failure> {
    let mut bytes = Vec::with_capacity(declared);
    while let Some(frame) = rest.frame().await {
        let frame = frame.map_err(|cause| ErrorCode::BadRequest.because(cause))?;
        let Some(chunk) = frame.data_ref() else { continue };
        let needed = bytes.len() + chunk.len();
        if needed > limits.max_bytes {
            return Err(limits.too_large());
        }
        if needed > bytes.capacity() {
            let capacity = needed.next_power_of_two().min(limits.max_bytes);
            reservation.grow_to(capacity).await?;
            bytes.reserve_exact(capacity - bytes.len());
        }
        bytes.extend_from_slice(chunk);
    }
    bytes.shrink_to_fit();
    Ok(bytes.into())
}

async fn decode(decoder: &Decoder, raw: &Bytes, limits: &BodyLimits) -> Result<Bytes, Failure> {
    let mut reservation = Reservation::new(&limits.budget, limits.timeout);
    let mut time_left = limits.decoding_timeout;
    for room in Decoder::rooms(limits.max_bytes) {
        reservation.grow_to(room).await?;
        let began = Instant::now();
        let too_slow = |_| ErrorCode::Timeout.because("still decoding the body after timeout_ms");
        match timeout(time_left, decoder.decode(raw, room, &limits.budget))
            .await
            .map_err(too_slow)?
        {
            Ok(decoded) => return Ok(counted(decoded, reservation)),
            Err(DecodeError::TooLarge) => time_left = time_left.saturating_sub(began.elapsed()),
            Err(broken) => return Err(ErrorCode::BadRequest.because(format!("the body: {broken}"))),
        }
    }
    let cause = format!("over max_body_bytes = {} once decoded", limits.max_bytes);
    Err(ErrorCode::BodyTooLarge.because(cause))
}

/// A script must not take what is left of a broken form for all of it.
fn check_form(request: &Parts, body: &[u8]) -> Result<(), Failure> {
    let content_type = request.headers.get(CONTENT_TYPE).and_then(|value| value.to_str().ok());
    let Some(content_type) = content_type.filter(|it| multipart::is_form(it)) else {
        return Ok(());
    };
    let error = multipart::parts(body, content_type).find_map(Result::err);
    error.map_or(Ok(()), |error| Err(ErrorCode::BadRequest.because(error)))
}

fn counted(bytes: Bytes, reservation: Reservation<'_>) -> Bytes {
    match reservation.settle(bytes.len()) {
        Some(permit) => permit.attach(bytes),
        None => bytes,
    }
}

/// Whether the body came to its end within `max_bytes`.
async fn discard(rest: &mut Incoming, max_bytes: u64) -> bool {
    let mut total = 0;
    while total <= max_bytes {
        match rest.frame().await {
            None => return true,
            Some(Ok(frame)) => total += frame.data_ref().map_or(0, |chunk| chunk.len() as u64),
            Some(Err(_)) => break,
        }
    }
    false
}
