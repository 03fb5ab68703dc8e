//! Answers a request with a program.

use super::error_log::ErrorLog;
use super::head::{Head, MAX_HEAD_BYTES};
use super::output::{CHUNK_BYTES, CgiError, Output};
use super::request::CgiRequest;
use crate::budget::Need;
use crate::failure::{ErrorCode, Failure};
use crate::programs::control::Role;
use crate::programs::error::ProgramError;
use crate::programs::runner::{Command, Programs};
use bytes::Bytes;
use futures_util::stream::{self, BoxStream, StreamExt};
use hyper::{Method, Response, StatusCode};
use rex_system::clock;
use std::io;
use std::time::Duration;
use tokio::sync::mpsc;

/// How long the head is held back, so that a program that crashes right after it still gives 502.
const HEAD_DELAY: Duration = Duration::from_millis(20);
/// The head, the buffer, and the chunks on their way to the client.
const RESERVED_BYTES: usize = MAX_HEAD_BYTES + 4 * CHUNK_BYTES;

pub enum CgiAnswer {
    /// An error in the body means that it is not whole.
    Response(Response<BoxStream<'static, io::Result<Bytes>>>),
    /// The request is to be answered as a GET of this path, with no body.
    LocalRedirect(String),
}

impl Programs {
    pub async fn cgi(&self, request: CgiRequest<'_>) -> Result<CgiAnswer, Failure> {
        // An encoded slash could hide these from routing, and programs join this path to folders.
        if request.path_info.split('/').any(|segment| segment == "..") {
            return Err(ErrorCode::NotFound.because("the path has a `..` segment"));
        }
        let script = self.shown_path(request.file);
        let log = ErrorLog { site: request.site.to_owned(), id: request.id, script };
        let answer = tokio::time::timeout_at(request.deadline.into(), self.answer(&request, &log));
        let answer = answer.await.unwrap_or(Err(ProgramError::TimedOut.into()));
        answer.map_err(|cause| {
            let code = match cause {
                CgiError::Program(ProgramError::TimedOut) => ErrorCode::Timeout,
                CgiError::Program(ProgramError::NotFound) => ErrorCode::NotFound,
                _ => ErrorCode::UpstreamFailed,
            };
            code.because(format!("{} {cause}", log.script))
        })
    }

    async fn answer(
        &self,
        request: &CgiRequest<'_>,
        log: &ErrorLog,
    ) -> Result<CgiAnswer, CgiError> {
        let command = Command {
            path: request.file.to_owned(),
            args: Vec::new(),
            env: request.variables(),
            input: request.body.clone(),
            role: Role::Cgi,
            timeout: None,
        };
        let running = self.start(command).await?;
        tokio::spawn(log.clone().copy(running.stderr));
        let memory = self.budget().reserve(RESERVED_BYTES, Need::Begun, clock::now()).await;
        let mut output =
            Output::new(running.stdout, running.ending, running.place, request.deadline);
        let (status, headers, length) = match output.head().await? {
            Head::Document { status, headers, length } => (status, headers, length),
            Head::LocalRedirect(path) => {
                output.finish().await?;
                return Ok(CgiAnswer::LocalRedirect(path));
            }
        };
        if let Ok(early_end) = tokio::time::timeout(HEAD_DELAY, output.read_ahead()).await {
            early_end?;
        }

        let has_no_body = request.method == Method::HEAD
            || [StatusCode::NO_CONTENT, StatusCode::NOT_MODIFIED].contains(&status);
        let length = if has_no_body { Some(0) } else { length };
        let (client, mut chunks) = mpsc::channel(1);
        let streaming = output.stream(length, client, log.clone());
        tokio::spawn(async move {
            streaming.await;
            drop((memory, running.descriptors));
        });
        let mut response = Response::new(stream::poll_fn(move |cx| chunks.poll_recv(cx)).boxed());
        *response.status_mut() = status;
        *response.headers_mut() = headers;
        Ok(CgiAnswer::Response(response))
    }
}
