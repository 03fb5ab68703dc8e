//! One Redis server: its address, how to connect to it, and what its errors mean.

use super::names::Names;
use crate::location::without_credentials;
use crate::{FORMAT_VERSION, StoreError};
use deadpool_redis::{Manager, Pool, Runtime};
use redis::aio::{AsyncPushSender, MultiplexedConnection};
use redis::io::tcp::{TcpSettings, socket2::TcpKeepalive};
use redis::{AsyncConnectionConfig, Client, IntoConnectionInfo, ProtocolVersion, RedisError};
use std::fmt::Display;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

/// The longest wait for a connection, or for a reply.
pub(super) const TIMEOUT: Duration = Duration::from_secs(2);
/// The pause after a failure before connecting again.
pub(super) const RETRY_PAUSE: Duration = Duration::from_millis(100);
/// Keeps an idle connection in the tables of NATs and firewalls.
const KEEPALIVE: Duration = Duration::from_secs(30);
/// Commands gathered for one write to the socket before their callers have to wait.
const PIPELINE_DEPTH: usize = 1024;
const POOL_SIZE: usize = 2;

pub(super) struct Server {
    client: Client,
    /// For messages: it has no credentials.
    label: String,
    pub(super) names: Names,
    connections_made: AtomicU64,
}

impl Server {
    pub(super) fn new(url: &str, prefix: &str) -> Result<Self, StoreError> {
        let label = without_credentials(url);
        let bad_url = || {
            StoreError::Refused(format!(
                "{label}: not a Redis URL; write redis://[USER:PASSWORD@]HOST[:PORT][/DATABASE], \
                 or rediss:// for TLS, and percent-encode the password"
            ))
        };
        // An unencoded `/`, `?` or `#` in a password would turn a part of it into the address.
        let (scheme, rest) = url.split_once("://").ok_or_else(bad_url)?;
        let credentials = rest.rsplit_once('@').map_or("", |(credentials, _)| credentials);
        if !matches!(scheme, "redis" | "rediss") || credentials.contains(['/', '?', '#']) {
            return Err(bad_url());
        }
        let info = url.into_connection_info().map_err(|_| bad_url())?;
        // With RESP3 the client tells us at once when a connection closes.
        let settings = info.redis_settings().clone().set_protocol(ProtocolVersion::RESP3);
        let names = Names::new(prefix, settings.db());
        let keepalive = TcpKeepalive::new().with_time(KEEPALIVE);
        let info = info
            .set_redis_settings(settings.set_skip_set_lib_name())
            .set_tcp_settings(TcpSettings::default().set_nodelay(true).set_keepalive(keepalive));
        let client = Client::open(info).map_err(|_| bad_url())?;
        Ok(Self { client, label, names, connections_made: AtomicU64::new(0) })
    }

    /// How often [`connect`](Self::connect) has succeeded, on any runtime.
    pub(super) fn connections_made(&self) -> u64 {
        self.connections_made.load(Ordering::Acquire)
    }

    /// Connects and checks the format. `Refused` means that waiting won't help. The connection
    /// runs on the caller's runtime, and drops `pushes` when it closes.
    pub(super) async fn connect(
        &self,
        pushes: impl AsyncPushSender,
    ) -> Result<MultiplexedConnection, StoreError> {
        let config = connection_config().set_push_sender(pushes);
        let attempt = async {
            let mut connection =
                self.client.get_multiplexed_async_connection_with_config(&config).await?;
            let format: Option<Vec<u8>> =
                redis::cmd("GET").arg(&self.names.format).query_async(&mut connection).await?;
            Ok((connection, format.map(super::text)))
        };
        match tokio::time::timeout(TIMEOUT, attempt).await {
            Err(_) => Err(self.timed_out()),
            Ok(Err(error)) => Err(self.connect_failed(&error)),
            Ok(Ok((_, Some(format)))) if format != FORMAT_VERSION.to_string() => {
                Err(StoreError::newer_format(&self.label, format.escape_debug()))
            }
            Ok(Ok((connection, _))) => {
                self.connections_made.fetch_add(1, Ordering::Release);
                Ok(connection)
            }
        }
    }

    /// Connections that one caller holds at a time. None is made until it is asked for.
    pub(super) fn pool(&self) -> Result<Pool, StoreError> {
        let info = self.client.get_connection_info().clone();
        let manager = Manager::new_with_config(info, connection_config())
            .map_err(|error| self.failed(&error))?;
        Pool::builder(manager)
            .max_size(POOL_SIZE)
            .runtime(Runtime::Tokio1)
            .wait_timeout(Some(TIMEOUT))
            .create_timeout(Some(TIMEOUT))
            .recycle_timeout(Some(TIMEOUT))
            .build()
            .map_err(|error| self.unavailable(error))
    }

    pub(super) fn connect_failed(&self, error: &RedisError) -> StoreError {
        let text = error.to_string();
        let cause = match error.code() {
            Some("WRONGPASS") => "the user name or password is wrong",
            Some("NOAUTH") => "a password is needed, as in redis://:PASSWORD@HOST",
            // Redis quotes the arguments of an unknown command, and here they hold the password.
            _ if text.contains("HELLO") => "Redis 6 or later is needed, with HELLO enabled",
            Some("NOPERM") => &text,
            _ if text.contains("DB index") => "there is no database with this number",
            _ if text.contains("CaUsedAsEndEntity") => {
                "the server's certificate is marked as an authority's (CA:TRUE); make it again, \
                 giving openssl req the option -addext basicConstraints=critical,CA:FALSE"
            }
            _ if text.contains("UnknownIssuer") || text.contains("BadSignature") => {
                &format!("{text}; to trust a private authority, name its file in SSL_CERT_FILE")
            }
            _ if text.contains("invalid peer certificate") => &text,
            _ if error.kind() == redis::ErrorKind::InvalidClientConfig => &text,
            _ => return self.failed(error),
        };
        StoreError::Refused(format!("{}: {cause}", self.label))
    }

    pub(super) fn failed(&self, error: &RedisError) -> StoreError {
        match (error.code(), error.detail()) {
            (Some("FORMAT"), Some(format)) => {
                StoreError::newer_format(&self.label, format.escape_debug()).into_unavailable()
            }
            _ if error.is_timeout() => self.timed_out(),
            _ => self.unavailable(error),
        }
    }

    pub(super) fn timed_out(&self) -> StoreError {
        self.unavailable(format_args!("no answer within {} s", TIMEOUT.as_secs()))
    }

    pub(super) fn unavailable(&self, cause: impl Display) -> StoreError {
        StoreError::Unavailable(format!("{}: {cause}", self.label))
    }
}

fn connection_config() -> AsyncConnectionConfig {
    AsyncConnectionConfig::new()
        .set_connection_timeout(Some(TIMEOUT))
        .set_response_timeout(Some(TIMEOUT))
        .set_pipeline_buffer_size(PIPELINE_DEPTH)
}
