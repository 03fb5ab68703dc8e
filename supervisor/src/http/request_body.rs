//! A request's body. It is read only for a script or an upstream that will see it, within the
//! limits on its size and time, and with room reserved in the budget first. A large one goes to disk.

use super::counts::REFUSED_BODIES;
use super::reservation::{FREE_BYTES, Reservation};
use bytes::Bytes;
use futures_util::stream::{self, StreamExt};
use http_body_util::BodyExt;
use http_body_util::combinators::UnsyncBoxBody;
use hyper::Version;
use hyper::body::Body;
use hyper::header::{CONTENT_ENCODING, CONTENT_TYPE, EXPECT};
use hyper::http::request::Parts;
use rex_config::RequestLimits;
use rex_engine::Release;
use rex_engine::body::{Extent, FindFolder, Pieces, ReceivedBody, Spool};
use rex_engine::budget::{Need, Permit, Share};
use rex_engine::compression::{DecodeError, Decoder};
use rex_engine::failure::{ErrorCode, Failure};
use rex_http::multipart::{self, FormError};
use rex_protocol::MAX_SMALL_BODY_BYTES;
use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::time::timeout;

/// In HTTP/1, a body of up to this size that nobody wants is read and dropped, so that its
/// connection can be kept. For a larger one, a new connection costs less.
const MAX_SKIPPED_BYTES: u64 = 256 << 10;

/// In HTTP/2, this much of a body is dropped after its answer. By then the client has seen that.
const MAX_DISCARDED_BYTES: u64 = 16 << 20;

/// What a body that may be large must bring in each `body_timeout_ms`: by default, about 1 KB a second.
const LEAST_STEP_BYTES: u64 = 32 << 10;

/// How much of a body an HTTP/2 client may send before any of it is read.
pub(super) const HTTP2_WINDOW_BYTES: u32 = 1 << 20;

type Incoming = UnsyncBoxBody<Bytes, io::Error>;

/// What reading a body takes from its site.
pub(super) struct BodyLimits {
    max_bytes: u64,
    /// For all of a small body, and for each [`LEAST_STEP_BYTES`] of one that may be large.
    timeout: Duration,
    decoding_timeout: Duration,
    budget: Share,
    blob_folder: Option<FindFolder>,
}

impl BodyLimits {
    pub(super) fn new(release: &Release, limits: &RequestLimits) -> Self {
        let may_become_blob = limits.max_body_bytes > MAX_SMALL_BODY_BYTES
            && release.facts.first_to_use_blobs().is_some();
        let blob_folder = may_become_blob.then(|| -> FindFolder {
            let blobs = release.services.blobs.clone();
            Arc::new(move || blobs.local_folder().map(PathBuf::from))
        });
        Self {
            max_bytes: limits.max_body_bytes,
            timeout: release.config().server.body_timeout,
            decoding_timeout: limits.timeout,
            budget: release.services.budget.clone(),
            blob_folder,
        }
    }

    /// For a body in memory.
    fn max_small_bytes(&self) -> usize {
        self.max_bytes.min(MAX_SMALL_BODY_BYTES) as usize
    }

    fn spool<'a>(&'a self, content_type: Option<&'a str>) -> Spool<'a> {
        let blob_folder = self.blob_folder.as_ref();
        Spool { budget: &self.budget, wait: self.timeout, content_type, blob_folder }
    }

    fn too_large(&self) -> Failure {
        let advice = "a [[limits]] entry can raise that for this path";
        ErrorCode::BodyTooLarge
            .because(format!("over max_body_bytes = {}; {advice}", self.max_bytes))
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
    /// Empty until it has been read.
    pub(super) received: ReceivedBody,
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

    pub(super) fn is_refused(&self) -> bool {
        self.is_refused
    }

    /// Whether it has yet to be read, and might then have to go to disk.
    pub(super) fn may_be_large(&self, max_bytes: u64) -> bool {
        let most = |rest: &Incoming| rest.size_hint().upper().unwrap_or(max_bytes).min(max_bytes);
        !self.is_refused && self.rest.as_ref().is_some_and(|rest| most(rest) > MAX_SMALL_BODY_BYTES)
    }

    /// Refuses a body whose `content-length` is over the limit, whether or not it is wanted.
    pub(super) fn check_length(&mut self, limits: &BodyLimits) -> Result<(), Failure> {
        if self.declared_length() > limits.max_bytes {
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

    /// Reads it as it was sent, unless that has been tried before. The first read is what makes
    /// hyper send `100 Continue`.
    pub(super) async fn read(
        &mut self,
        request: &Parts,
        limits: &BodyLimits,
    ) -> Result<(), Failure> {
        let (declared, may_be_large) =
            (self.declared_length(), self.may_be_large(limits.max_bytes));
        let Some(rest) = self.rest.as_mut().filter(|_| !self.is_refused) else { return Ok(()) };
        // Stays set if any step fails.
        self.is_refused = true;
        self.early_bytes = None;
        let mut reservation = limits.reservation(request);
        let as_sent = if may_be_large {
            reservation.grow_to(Spool::MEMORY_BYTES / 2).await?;
            let is_plain = Decoder::for_headers(&request.headers).is_none();
            let spool = limits.spool(is_plain.then(|| content_type(request)));
            Box::pin(spool.receive(pieces_of(rest, limits), declared)).await?
        } else {
            let declared = declared as usize;
            reservation.grow_to(declared).await?;
            let collected =
                timeout(limits.timeout, collect(rest, declared, limits, &mut reservation));
            let too_slow =
                |_| ErrorCode::BodyTimeout.because("the body took longer than body_timeout_ms");
            collected.await.map_err(too_slow)??.into()
        };
        self.received.as_sent = counted(as_sent, reservation);
        self.rest = None;
        self.is_refused = false;
        Ok(())
    }

    /// Reads the body, and undoes its `content-encoding`.
    pub(super) async fn read_and_decode(
        &mut self,
        request: &Parts,
        limits: &BodyLimits,
    ) -> Result<(), Failure> {
        self.read(request, limits).await?;
        let ReceivedBody { as_sent, decoded } = &mut self.received;
        if as_sent.is_empty() || self.is_refused || decoded.is_some() {
            return Ok(());
        }
        // Stays set if any step fails.
        self.is_refused = true;
        match Decoder::for_headers(&request.headers) {
            Some(decoder) => {
                let content = Box::pin(decode(&decoder, as_sent, request, limits)).await?;
                check_form(request, &content)?;
                *decoded = Some(content);
            }
            None if request.headers.contains_key(CONTENT_ENCODING) => {}
            None => check_form(request, as_sent)?,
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

    /// After an HTTP/2 answer: drops the rest of the body as it comes. Resetting the stream at
    /// once is allowed instead, but common clients then report an error and hide the answer.
    pub(super) fn into_discarding(self, limit: Duration) -> Option<impl Future<Output = ()>> {
        let mut rest = self.rest?;
        Some(async move {
            timeout(limit, discard(&mut rest, MAX_DISCARDED_BYTES)).await.ok();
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
        let frame = frame.map_err(|cause| cut_off(bytes.len() as u64, &cause))?;
        let Some(chunk) = frame.data_ref() else { continue };
        let needed = bytes.len() + chunk.len();
        if needed > limits.max_small_bytes() {
            return Err(limits.too_large());
        }
        if needed > bytes.capacity() {
            let capacity = needed.next_power_of_two().min(limits.max_small_bytes());
            reservation.grow_to(capacity).await?;
            bytes.reserve_exact(capacity - bytes.len());
        }
        bytes.extend_from_slice(chunk);
    }
    bytes.shrink_to_fit();
    Ok(bytes.into())
}

/// What the client sends, for as long as it stays within the limit and keeps up the least pace.
fn pieces_of<'a>(rest: &'a mut Incoming, limits: &'a BodyLimits) -> Pieces<'a> {
    let next = move |(rest, before, mut waited): (&'a mut Incoming, u64, Duration)| async move {
        let too_slow = || {
            ErrorCode::BodyTimeout.because(format!(
                "the body brought less than {} KiB in body_timeout_ms, after {before} bytes",
                LEAST_STEP_BYTES >> 10
            ))
        };
        let asked = Instant::now();
        let frame = timeout(limits.timeout, rest.frame()).await.map_err(|_| too_slow())?;
        let Some(frame) = frame else { return Ok(None) };
        let piece = frame.map_err(|cause| cut_off(before, &cause))?.into_data().unwrap_or_default();
        let size = before + piece.len() as u64;
        // One long wait may be the server's own, as for its disk, so that alone ends no upload.
        waited += asked.elapsed().min(limits.timeout / 2);
        if size / LEAST_STEP_BYTES > before / LEAST_STEP_BYTES {
            waited = Duration::ZERO;
        }
        if size > limits.max_bytes {
            Err(limits.too_large())
        } else if waited > limits.timeout {
            Err(too_slow())
        } else {
            Ok(Some((piece, (rest, size, waited))))
        }
    };
    stream::try_unfold((rest, 0, Duration::ZERO), next).boxed()
}

fn cut_off(size: u64, cause: &io::Error) -> Failure {
    ErrorCode::BadRequest.because(format!("the body broke off after {size} bytes: {cause}"))
}

async fn decode(
    decoder: &Decoder,
    as_sent: &Extent,
    request: &Parts,
    limits: &BodyLimits,
) -> Result<Extent, Failure> {
    if let Some(raw) = as_sent.in_memory() {
        match decode_in_memory(decoder, raw, limits).await {
            Err(Failure { code: ErrorCode::BodyTooLarge, .. })
                if limits.max_bytes > MAX_SMALL_BODY_BYTES => {}
            result => return result,
        }
    }
    let spool = limits.spool(Some(content_type(request)));
    let decoded = spool.decode(as_sent.clone(), decoder, limits.max_bytes);
    timeout(limits.decoding_timeout, decoded).await.map_err(|_| still_decoding())?
}

fn still_decoding() -> Failure {
    ErrorCode::Timeout.because("still decoding the body after timeout_ms")
}

async fn decode_in_memory(
    decoder: &Decoder,
    raw: &Bytes,
    limits: &BodyLimits,
) -> Result<Extent, Failure> {
    let mut reservation = Reservation::new(&limits.budget, limits.timeout);
    let mut time_left = limits.decoding_timeout;
    for room in Decoder::rooms(limits.max_small_bytes()) {
        reservation.grow_to(room).await?;
        let began = Instant::now();
        match timeout(time_left, decoder.decode(raw, room, &limits.budget))
            .await
            .map_err(|_| still_decoding())?
        {
            Ok(decoded) => return Ok(counted(decoded.into(), reservation)),
            Err(DecodeError::TooLarge) => time_left = time_left.saturating_sub(began.elapsed()),
            Err(broken) => return Err(ErrorCode::BadRequest.because(format!("the body: {broken}"))),
        }
    }
    let cause = format!("over max_body_bytes = {} once decoded", limits.max_bytes);
    Err(ErrorCode::BodyTooLarge.because(cause))
}

/// A script must not take what is left of a broken form for all of it.
fn check_form(request: &Parts, body: &Extent) -> Result<(), Failure> {
    let content_type = content_type(request);
    let error = match body.in_memory() {
        _ if !multipart::is_form(content_type) => None,
        Some(bytes) => multipart::parts(bytes, content_type).find_map(Result::err),
        None => body.form().err(),
    };
    match error {
        None => Ok(()),
        Some(error @ FormError::TooManyParts) => Err(ErrorCode::BodyTooLarge.because(error)),
        Some(error) => Err(ErrorCode::BadRequest.because(error)),
    }
}

fn content_type(request: &Parts) -> &str {
    request.headers.get(CONTENT_TYPE).and_then(|value| value.to_str().ok()).unwrap_or_default()
}

/// What is in memory gets a permit for as long as it lives.
fn counted(body: Extent, reservation: Reservation<'_>) -> Extent {
    let with_permit = |bytes: &Bytes| Some(reservation.settle(bytes.len())?.attach(bytes.clone()));
    body.in_memory().and_then(with_permit).map_or(body, Extent::from)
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
