//! A loopback proxy in front of a test's database, which misbehaves on demand.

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
    /// Once: hangs up when PostgreSQL says that it has committed.
    LoseAnswerToCommit,
    /// Once: hangs up on a client that commits, and leaves PostgreSQL waiting for it.
    LoseCommit,
}

#[derive(Default)]
struct State {
    fault: Fault,
    connections: usize,
    /// Where new connections go.
    address: String,
    last_cut: String,
    awaited_replicas: Vec<u32>,
}

pub(crate) struct Proxy {
    /// For a proxy to Redis.
    pub(crate) location: Location,
    pub(crate) port: u16,
    state: Arc<Mutex<State>>,
}

impl Proxy {
    pub(crate) async fn to(redis: &RedisServer) -> Self {
        Self::to_address(format!("127.0.0.1:{}", redis.port)).await
    }

    pub(crate) async fn to_address(address: String) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let port = listener.local_addr().unwrap().port();
        let location = at(url(port, DATABASE), "rex:");
        let state = Arc::new(Mutex::new(State { address, ..State::default() }));
        let shared = state.clone();
        tokio::spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                shared.lock().connections += 1;
                tokio::spawn(pass_on(client, shared.clone()));
            }
        });
        Self { location, port, state }
    }

    pub(crate) fn inject(&self, fault: Fault) {
        self.state.lock().fault = fault;
    }

    pub(crate) fn fault_has_hit(&self) -> bool {
        self.state.lock().fault == Fault::None
    }

    /// Sends new connections to another server, and leaves the open ones as they are.
    pub(crate) fn switch_to(&self, redis: &RedisServer) {
        self.state.lock().address = format!("127.0.0.1:{}", redis.port);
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

async fn pass_on(mut client: TcpStream, state: Arc<Mutex<State>>) -> std::io::Result<()> {
    let address = state.lock().address.clone();
    let mut server = TcpStream::connect(address).await?;
    client.set_nodelay(true).and(server.set_nodelay(true))?;
    let has_commit = |bytes: &[u8]| bytes.windows(7).any(|word| word == b"COMMIT\0");
    let (mut command, mut reply) = (vec![0; 65536], vec![0; 65536]);
    loop {
        let length = tokio::select! {
            length = client.read(&mut command) => length?,
            length = server.read(&mut reply) => match length? {
                0 => return Ok(()),
                length if has_commit(&reply[..length]) && state.lock().fault == Fault::LoseAnswerToCommit => break,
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
                server.write_all(command).await?;
                server.read_u8().await?;
                break;
            }
            Fault::LoseCommit if has_commit(command) => {
                state.lock().fault = Fault::None;
                drop(client);
                return server.read_to_end(&mut reply).await.map(drop);
            }
            _ => server.write_all(command).await?,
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
