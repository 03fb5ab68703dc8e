//! A loopback proxy in front of a test's Redis, which misbehaves on demand.

use crate::redis_server::{DATABASE, RedisServer, at, url};
use parking_lot::Mutex;
use rex_store::Location;
use std::sync::Arc;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Fault {
    #[default]
    None,
    /// Once: passes on a command that holds this word, and hangs up in place of its reply.
    CutReplyTo(&'static str),
    /// Once: hangs up on the next command, like a firewall that has forgotten the connection.
    Forget,
    /// Takes connections and commands, and passes nothing on.
    Freeze,
}

#[derive(Default)]
struct State {
    fault: Fault,
    connections: usize,
    /// Where new connections go.
    port: u16,
    last_cut: String,
    awaited_replicas: Vec<u32>,
}

pub(crate) struct Proxy {
    pub(crate) location: Location,
    state: Arc<Mutex<State>>,
}

impl Proxy {
    pub(crate) async fn to(redis: &RedisServer) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let location = at(url(listener.local_addr().unwrap().port(), DATABASE), "rex:");
        let state = Arc::new(Mutex::new(State { port: redis.port, ..State::default() }));
        let shared = state.clone();
        tokio::spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                shared.lock().connections += 1;
                tokio::spawn(relay(client, shared.clone()));
            }
        });
        Self { location, state }
    }

    pub(crate) fn inject(&self, fault: Fault) {
        self.state.lock().fault = fault;
    }

    pub(crate) fn fault_has_hit(&self) -> bool {
        self.state.lock().fault == Fault::None
    }

    /// Sends new connections to another server, and leaves the open ones as they are.
    pub(crate) fn switch_to(&self, redis: &RedisServer) {
        self.state.lock().port = redis.port;
    }

    /// The command whose reply was cut.
    pub(crate) fn last_cut(&self) -> String {
        self.state.lock().last_cut.clone()
    }

    /// How many replicas each `WAIT` asked for.
    pub(crate) fn awaited_replicas(&self) -> Vec<u32> {
        self.state.lock().awaited_replicas.clone()
    }

    pub(crate) fn connections(&self) -> usize {
        self.state.lock().connections
    }
}

async fn relay(mut client: TcpStream, state: Arc<Mutex<State>>) -> std::io::Result<()> {
    let port = state.lock().port;
    let mut redis = TcpStream::connect(("127.0.0.1", port)).await?;
    let (mut command, mut reply) = (vec![0; 65536], vec![0; 65536]);
    loop {
        let length = tokio::select! {
            length = client.read(&mut command) => length?,
            length = redis.read(&mut reply) => match length? {
                0 => return Ok(()),
                length => {
                    client.write_all(&reply[..length]).await?;
                    continue;
                }
            },
        };
        let command = &command[..length];
        state.lock().awaited_replicas.extend(count_in_wait(command));
        let fault = state.lock().fault;
        match fault {
            _ if command.is_empty() => return Ok(()),
            Fault::Freeze => {}
            Fault::Forget => break,
            Fault::CutReplyTo(word) if String::from_utf8_lossy(command).contains(word) => {
                state.lock().last_cut = String::from_utf8_lossy(command).into_owned();
                redis.write_all(command).await?;
                redis.read_u8().await?;
                break;
            }
            Fault::None | Fault::CutReplyTo(_) => redis.write_all(command).await?,
        }
    }
    state.lock().fault = Fault::None;
    Ok(())
}

/// The first argument of the `WAIT` in a pipeline. Each word follows a line that gives its length.
fn count_in_wait(pipeline: &[u8]) -> Option<u32> {
    let text = String::from_utf8_lossy(pipeline);
    text.split("\r\n").skip_while(|line| *line != "WAIT").nth(2)?.parse().ok()
}
