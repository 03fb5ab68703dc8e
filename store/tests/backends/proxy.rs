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
}

pub(crate) struct Proxy {
    pub(crate) location: Location,
    state: Arc<Mutex<State>>,
}

impl Proxy {
    pub(crate) async fn to(redis: &RedisServer) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let location = at(url(listener.local_addr().unwrap().port(), DATABASE), "rex:");
        let state = Arc::<Mutex<State>>::default();
        let (shared, port) = (state.clone(), redis.port);
        tokio::spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                shared.lock().connections += 1;
                tokio::spawn(relay(client, port, shared.clone()));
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

    pub(crate) fn connections(&self) -> usize {
        self.state.lock().connections
    }
}

async fn relay(mut client: TcpStream, port: u16, state: Arc<Mutex<State>>) -> std::io::Result<()> {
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
        let fault = state.lock().fault;
        match fault {
            _ if command.is_empty() => return Ok(()),
            Fault::Freeze => {}
            Fault::Forget => break,
            Fault::CutReplyTo(word) if String::from_utf8_lossy(command).contains(word) => {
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
