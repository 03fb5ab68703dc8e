//! Connects to one Redis process, whatever its role.

use super::failure::{Failure, no_answer};
use crate::patience::{TIMEOUT, within};
use crate::pem_file;
use redis::aio::{AsyncPushSender, MultiplexedConnection};
use redis::io::AsyncDNSResolver;
use redis::io::tcp::{TcpSettings, socket2::TcpKeepalive};
use redis::{
    AsyncConnectionConfig, Client, ClientTlsConfig, ConnectionAddr, ConnectionInfo,
    IntoConnectionInfo, Pipeline, ProtocolVersion, PushInfo, RedisConnectionInfo, RedisFuture,
    TlsCertificates, Value,
};
use rex_config::{Address, ClientTls, RedisTls};
use std::convert::Infallible;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

/// The system's resolver gives a dead name server 5 s before it asks the next one.
const LOOKUP_TIMEOUT: Duration = Duration::from_secs(30);
/// Keeps an idle connection in the tables of NATs and firewalls.
const KEEPALIVE: Duration = Duration::from_secs(30);
/// Commands gathered for one write to the socket before their callers have to wait.
const PIPELINE_DEPTH: usize = 1024;

/// How to get into a node.
pub(super) struct Login {
    tls: RedisTls,
    files: ClientTls,
    account: RedisConnectionInfo,
}

impl Login {
    pub(super) fn new(
        tls: RedisTls,
        files: &ClientTls,
        user: Option<&str>,
        password: Option<&str>,
        database: u32,
    ) -> Self {
        // With RESP3 the client tells us at once when a connection closes.
        let mut account = RedisConnectionInfo::default()
            .set_protocol(ProtocolVersion::RESP3)
            .set_skip_set_lib_name()
            .set_db(database.into());
        if let Some(user) = user {
            account = account.set_username(user);
        }
        if let Some(password) = password {
            account = account.set_password(password);
        }
        Self { tls, files: files.clone(), account }
    }

    /// The files are read for each connection, so a renewed certificate needs no restart.
    fn with_certificates(&self, info: ConnectionInfo) -> Result<ConnectionInfo, Failure> {
        if self.files == ClientTls::default() {
            return Ok(info);
        }
        let read = |key, path| pem_file::read(key, path).map_err(Failure::Misconfigured);
        let client_tls = match &self.files.identity {
            Some((cert, key)) => Some(ClientTlsConfig {
                client_cert: read("tls_cert", cert)?,
                client_key: read("tls_key", key)?,
            }),
            None => None,
        };
        let root_cert = self.files.authorities.as_ref().map(|it| read("tls_ca", it)).transpose()?;
        match Client::build_with_tls(info, TlsCertificates { client_tls, root_cert }) {
            Ok(client) => Ok(client.get_connection_info().clone()),
            Err(error) => {
                Err(Failure::Misconfigured(format!("[db] tls_ca, tls_cert or tls_key: {error}")))
            }
        }
    }
}

/// A node whose name has been looked up, so that the time for connecting doesn't include that.
#[derive(Clone)]
pub(super) struct Node {
    pub(super) info: ConnectionInfo,
    found: Found,
}

#[derive(Clone)]
struct Found(Arc<[SocketAddr]>);

impl AsyncDNSResolver for Found {
    fn resolve<'a, 'b: 'a>(
        &'a self,
        _host: &'b str,
        _port: u16,
    ) -> RedisFuture<'a, Box<dyn Iterator<Item = SocketAddr> + Send + 'a>> {
        let addresses: Box<dyn Iterator<Item = _> + Send> = Box::new(self.0.iter().copied());
        Box::pin(std::future::ready(Ok(addresses)))
    }
}

impl Node {
    pub(super) async fn look_up(address: &Address, login: &Login) -> Result<Self, Failure> {
        let Address { host, port } = address.clone();
        let lookup = tokio::net::lookup_host((address.host.as_str(), port));
        let found = match within(LOOKUP_TIMEOUT, lookup).await {
            Some(Ok(found)) => Found(found.collect()),
            Some(Err(error)) => return Err(Failure::Unreachable(format!("{host}: {error}"))),
            None => return Err(Failure::Unreachable(format!("looking up {host} took too long"))),
        };
        let address = match login.tls {
            RedisTls::Off => ConnectionAddr::Tcp(host, port),
            RedisTls::Verified | RedisTls::Insecure => {
                let insecure = login.tls == RedisTls::Insecure;
                ConnectionAddr::TcpTls { host, port, insecure, tls_params: None }
            }
        };
        let keepalive = TcpKeepalive::new().with_time(KEEPALIVE);
        let info = address
            .into_connection_info()
            .map_err(|error| Failure::of_connecting(&error))?
            .set_redis_settings(login.account.clone())
            .set_tcp_settings(TcpSettings::default().set_nodelay(true).set_keepalive(keepalive));
        Ok(Self { info: login.with_certificates(info)?, found })
    }

    /// The client's own timeouts are off, since they count time that this process spends stopped.
    pub(super) fn config(&self) -> AsyncConnectionConfig {
        AsyncConnectionConfig::new()
            .set_connection_timeout(None)
            .set_response_timeout(None)
            .set_pipeline_buffer_size(PIPELINE_DEPTH)
            .set_dns_resolver(self.found.clone())
    }

    /// Connects and sends the first commands. Error replies are among the values. The connection
    /// runs on the caller's runtime, and drops `pushes` when it closes.
    pub(super) async fn connect(
        &self,
        pushes: impl AsyncPushSender,
        first: &Pipeline,
    ) -> Result<(MultiplexedConnection, Vec<Value>), Failure> {
        let config = self.config().set_push_sender(pushes);
        let attempt = async {
            let client = Client::open(self.info.clone())?;
            let mut connection =
                client.get_multiplexed_async_connection_with_config(&config).await?;
            let replies = connection.send_packed_commands(first, 0, first.len()).await?;
            Ok((connection, replies))
        };
        match within(TIMEOUT, attempt).await {
            Some(result) => result.map_err(|error| Failure::of_connecting(&error)),
            None => Err(Failure::Unreachable(no_answer(TIMEOUT))),
        }
    }
}

pub(super) fn ignore_pushes(_: PushInfo) -> Result<(), Infallible> {
    Ok(())
}

/// Sends commands on a connection that no runtime shares. Error replies are among the values.
pub(super) async fn ask(
    connection: &mut MultiplexedConnection,
    commands: &Pipeline,
) -> Result<Vec<Value>, Failure> {
    let replies = within(TIMEOUT, connection.send_packed_commands(commands, 0, commands.len()));
    Ok(replies.await.ok_or(Failure::TimedOut(TIMEOUT))??)
}

/// Reads a reply, which may be an error.
pub(super) fn parse<T: redis::FromRedisValue>(reply: Option<Value>) -> Result<T, Failure> {
    match reply.unwrap_or_default() {
        Value::ServerError(error) => Err(error.into()),
        value => Ok(T::from_redis_value(value)?),
    }
}

/// One field of a reply that is a map, such as that of `HELLO`.
pub(super) fn field(reply: &Value, name: &str) -> Option<String> {
    let text = |value: &Value| redis::from_redis_value_ref::<String>(value).ok();
    let (_, value) =
        reply.as_map_iter()?.find(|(key, _)| text(key).is_some_and(|key| key == name))?;
    text(value)
}

/// One field of the reply to `INFO`, whose lines are `name:value`.
pub(super) fn info_field<'a>(info: &'a str, name: &str) -> Option<&'a str> {
    info.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'))
}
