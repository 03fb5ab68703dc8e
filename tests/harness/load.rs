//! Clients that send requests in the background, one after another.

use super::{Connection, Request, Response, Server, until};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::thread::JoinHandle;

#[derive(Default)]
struct Progress {
    stopping: AtomicBool,
    sent: AtomicUsize,
    answered: AtomicUsize,
}

/// A request's number, and its answer unless the connection failed.
type Answer = (usize, Option<Response>);

pub(crate) struct Load {
    progress: Arc<Progress>,
    clients: Vec<JoinHandle<Vec<Answer>>>,
}

impl Load {
    /// Each request is `GET PATH?n=N`, with a number of its own.
    /// A client whose connection fails stops.
    pub(crate) fn start(server: &Server, clients: usize, path: &str) -> Self {
        let progress = Arc::new(Progress::default());
        let start_client = |_| {
            let (progress, address, path) = (progress.clone(), server.address, path.to_owned());
            let mut connection = Connection::open(address).unwrap();
            std::thread::spawn(move || {
                let mut answers: Vec<Answer> = Vec::new();
                while !progress.stopping.load(SeqCst)
                    && answers.last().is_none_or(|(_, response)| response.is_some())
                {
                    let number = progress.sent.fetch_add(1, SeqCst);
                    let request = Request::new(address, "GET", &format!("{path}?n={number}"));
                    answers.push((number, connection.exchange(&request).ok()));
                    progress.answered.fetch_add(1, SeqCst);
                }
                answers
            })
        };
        let clients = (0..clients).map(start_client).collect();
        Self { progress, clients }
    }

    /// Waits until `count` more requests have been answered.
    #[track_caller]
    pub(crate) fn advance(&self, count: usize) {
        let goal = self.progress.answered.load(SeqCst) + count;
        until("the load makes progress", || self.progress.answered.load(SeqCst) >= goal);
    }

    /// Lets the requests under way finish, and gives every answer.
    pub(crate) fn finish(mut self) -> Vec<Answer> {
        self.progress.stopping.store(true, SeqCst);
        self.clients.drain(..).flat_map(|client| client.join().unwrap()).collect()
    }

    /// Like [`Load::finish`], asserting that every answer was a 200.
    #[track_caller]
    pub(crate) fn finish_without_failures(self) -> Vec<(usize, Response)> {
        let answers = self.finish().into_iter();
        answers
            .map(|(n, response)| (n, response.expect("a connection failed").expect(200)))
            .collect()
    }
}

impl Drop for Load {
    fn drop(&mut self) {
        self.progress.stopping.store(true, SeqCst);
    }
}
