//! All that the host keeps for one run.

use super::answer::PendingCall;
use super::patterns::Patterns;
use super::programs::Programs;
use super::random::Random;
use super::response::ResponseBuilder;
use super::upstreams::Upstreams;
use super::variables::Variable;
use bytes::Bytes;
use rex_core::Value;
use rex_protocol::{
    Call, Input, JobAttempt, Outcome, Purpose, Request, RunId, SocketEvent, SocketMessage, Start,
};
use std::rc::Rc;

/// The part of a worker's setup that host functions need. All of its runs share it.
pub(crate) struct SharedSetup {
    pub programs: Programs,
    pub config_json: String,
    pub secrets: Vec<(String, String)>,
}

/// Why a host function stopped the script.
pub(crate) enum Stop {
    /// It goes on when the supervisor has answered.
    Call(PendingCall, Call),
    EndChain(Outcome),
}

/// What asked for the run.
pub(super) enum Origin {
    Request,
    Job(JobAttempt),
    Socket(SocketEvent),
    /// A test, or `eval`.
    Nothing,
}

/// The input of a run, and the response that its scripts are making.
pub(crate) struct RunContext {
    #[cfg_attr(not(feature = "faults"), expect(dead_code))]
    pub(super) id: RunId,
    /// Its `now_ms` is the run's clock. Its input has been moved to the fields below.
    pub start: Start<'static>,
    pub(super) origin: Origin,
    /// Empty unless the input is a request. Its body has been moved to `body`.
    pub request: Request<'static>,
    /// As it was sent.
    pub(super) body: Bytes,
    pub response: ResponseBuilder,
    pub stop: Option<Stop>,
    pub upstreams: Upstreams,
    /// Absent in `eval`.
    pub(super) setup: Option<Rc<SharedSetup>>,
    /// The variables that have been read, pinned. Nothing is built before it is read.
    pub(super) built: Vec<(Variable, Value)>,
    /// The latest secret that was read and isn't set, for error messages.
    pub(super) unset_secret: Option<String>,
    pub(super) patterns: Patterns,
    /// An empty, small buffer for the next piece of HTML.
    pub(super) spare_text: String,
    random: Option<Box<Random>>,
}

impl RunContext {
    pub(crate) fn new(id: RunId, mut start: Start<'static>, setup: Rc<SharedSetup>) -> Self {
        let (origin, mut request) = match std::mem::take(&mut start.input) {
            Input::Request(request) => (Origin::Request, request),
            Input::Job(job) => (Origin::Job(job), Request::default()),
            Input::Socket(event) => (Origin::Socket(event), Request::default()),
            Input::Empty => (Origin::Nothing, Request::default()),
        };
        let body = Bytes::from(std::mem::take(&mut request.body).into_owned());
        let status = match request.purpose {
            Purpose::ErrorPage { status, .. } => status,
            Purpose::Handler | Purpose::Middleware => 200,
        };
        let response = ResponseBuilder::new(status, std::mem::take(&mut request.response_headers));
        Self { id, start, origin, request, body, response, setup: Some(setup), ..Self::detached() }
    }

    /// A context with no server behind it, as `eval` has.
    pub(crate) fn detached() -> Self {
        Self {
            id: RunId(0),
            start: Start::default(),
            origin: Origin::Nothing,
            request: Request::default(),
            body: Bytes::new(),
            response: ResponseBuilder::new(200, Default::default()),
            stop: None,
            upstreams: Upstreams::default(),
            setup: None,
            built: Vec::new(),
            unset_secret: None,
            patterns: Patterns::default(),
            spare_text: String::new(),
            random: None,
        }
    }

    /// The bytes that the run holds outside its heap.
    pub(crate) fn memory(&self) -> usize {
        let request = &self.request;
        let decoded = request.decoded_body.as_ref().map_or(0, |body| body.len());
        let other_input = match &self.origin {
            Origin::Job(job) => job.data.as_ref().map_or(0, String::len),
            Origin::Socket(event) => match &event.data {
                Some(SocketMessage::Text(text)) => text.len(),
                Some(SocketMessage::Binary(bytes)) => bytes.len(),
                None => 0,
            },
            Origin::Request | Origin::Nothing => 0,
        };
        self.body.len()
            + decoded
            + request.stored_body.as_ref().map_or(0, |stored| stored.loaded_bytes())
            + request.headers.byte_len()
            + other_input
            + self.patterns.memory()
            + self.upstreams.memory()
    }

    pub(super) fn random(&mut self) -> &mut Random {
        self.random.get_or_insert_with(|| Box::new(Random::new(self.start.seed)))
    }
}
