//! A slow network between a browser and a server: a TCP proxy that delays all that passes.

use std::io::{Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex, mpsc};
use std::thread;
use std::time::{Duration, Instant};

/// In each direction.
const DELAY: Duration = Duration::from_millis(100);

pub(crate) struct Link {
    address: SocketAddr,
    state: Arc<State>,
}

#[derive(Default)]
struct State {
    is_down: AtomicBool,
    loses_answers: AtomicBool,
    is_dropped: AtomicBool,
    sockets: Mutex<Vec<TcpStream>>,
}

impl Link {
    pub(crate) fn to(server: SocketAddr) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let link = Self { address: listener.local_addr().unwrap(), state: Arc::default() };
        let state = link.state.clone();
        thread::spawn(move || {
            let clients = listener.incoming().flatten();
            for client in clients.take_while(|_| !state.is_dropped.load(SeqCst)) {
                let mut sockets = state.sockets.lock().unwrap();
                if let (false, Ok(server)) =
                    (state.is_down.load(SeqCst), TcpStream::connect(server))
                {
                    let answers = state.clone();
                    carry(&client, &server, || false);
                    carry(&server, &client, move || answers.loses_answers.load(SeqCst));
                    sockets.extend([client, server]);
                }
            }
        });
        link
    }

    pub(crate) fn url(&self, target: &str) -> String {
        format!("http://{}{target}", self.address)
    }

    /// From now on the server hears the browser, but the browser doesn't hear the server.
    pub(crate) fn lose_answers(&self) {
        self.state.loses_answers.store(true, SeqCst);
    }

    /// Breaks every connection, and lets no new one through.
    pub(crate) fn cut(&self) {
        self.state.is_down.store(true, SeqCst);
        for socket in self.state.sockets.lock().unwrap().drain(..) {
            socket.shutdown(Shutdown::Both).ok();
        }
    }

    pub(crate) fn mend(&self) {
        self.state.loses_answers.store(false, SeqCst);
        self.state.is_down.store(false, SeqCst);
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        self.cut();
        self.state.is_dropped.store(true, SeqCst);
        // Wakes the thread that accepts.
        TcpStream::connect(self.address).ok();
    }
}

/// Passes on what `from` sends, and its end, each after the delay.
fn carry(from: &TcpStream, to: &TcpStream, is_lost: impl Fn() -> bool + Send + 'static) {
    let (mut from, mut to) = (from.try_clone().unwrap(), to.try_clone().unwrap());
    let (sender, under_way) = mpsc::channel();
    thread::spawn(move || {
        let mut buffer = [0; 1 << 16];
        while let Ok(length @ 1..) = from.read(&mut buffer) {
            if !is_lost() {
                sender.send((Instant::now() + DELAY, buffer[..length].to_vec())).ok();
            }
        }
        sender.send((Instant::now() + DELAY, Vec::new())).ok();
    });
    thread::spawn(move || {
        for (arrival, bytes) in under_way {
            thread::sleep(arrival.saturating_duration_since(Instant::now()));
            to.write_all(&bytes).ok();
        }
        to.shutdown(Shutdown::Write).ok();
    });
}
