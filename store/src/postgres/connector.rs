//! Makes connections, and sets each one up.

use super::connection::{Connection, TIMEOUT};
use super::failure::Failure;
use super::tls;
use crate::options::Options;
use crate::patience::within;
use futures_util::future::poll_fn;
use rex_config::{ClientTls, PostgresUrl, SslMode};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use tokio::runtime::Handle;
use tokio_postgres::config::{self, ChannelBinding, TargetSessionAttrs};
use tokio_postgres::{AsyncMessage, Config, SimpleQueryMessage};

/// A host that has gone without a word is noticed within about this long.
const DEAD_HOST: Duration = Duration::from_secs(15);

/// The same for the server, which holds a transaction's locks until it notices. It also looks for a
/// closed connection while a statement runs, which is how one is stopped. A statement is read-only
/// unless its transaction says otherwise. Compiling a plan takes longer than most statements do.
const SETTINGS: &str = "
    SET client_connection_check_interval = 250;
    SET tcp_keepalives_idle = 10; SET tcp_keepalives_interval = 2; SET tcp_keepalives_count = 3;
    SET default_transaction_isolation = serializable; SET default_transaction_read_only = on;
    SET timezone = 'UTC'; SET jit = off;";
const DURABLE: &str = "SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'";

pub(super) struct Connector {
    config: Config,
    pub(super) ssl_mode: SslMode,
    tls_files: ClientTls,
    settings: String,
    runtime: Handle,
    has_ruled_out_pooler: AtomicBool,
}

impl Connector {
    /// `schema` is quoted. The connections are driven by `runtime`.
    pub(super) fn new(url: &PostgresUrl, schema: &str, options: &Options, runtime: Handle) -> Self {
        let (ssl_mode, tls_files) = url.tls(&options.tls);
        let mut config = Config::new();
        for address in url.addresses() {
            config.host(&address.host).port(address.port);
        }
        url.user().map(|user| config.user(user));
        url.password().map(|password| config.password(password.expose()));
        url.database().map(|database| config.dbname(database));
        url.parameter("options").map(|options| config.options(options));
        config
            .application_name(url.parameter("application_name").unwrap_or("rex-supervisor"))
            .target_session_attrs(TargetSessionAttrs::ReadWrite)
            .connect_timeout(TIMEOUT / 2)
            .keepalives_idle(DEAD_HOST / 3)
            .keepalives_interval(DEAD_HOST / 3)
            .tcp_user_timeout(DEAD_HOST)
            .ssl_mode(match ssl_mode {
                SslMode::Disable => config::SslMode::Disable,
                SslMode::Prefer => config::SslMode::Prefer,
                _ => config::SslMode::Require,
            })
            .channel_binding(match url.parameter("channel_binding") {
                Some("require") => ChannelBinding::Require,
                Some("disable") => ChannelBinding::Disable,
                _ => ChannelBinding::Prefer,
            });
        let durable = if options.sync_fully { DURABLE } else { "" };
        let settings = format!("{SETTINGS} SET search_path = {schema}, public; {durable}");
        let has_ruled_out_pooler = AtomicBool::new(false);
        Self { config, ssl_mode, tls_files, settings, runtime, has_ruled_out_pooler }
    }

    /// `on_notice` gets the payload of each `NOTIFY`, and is dropped when the connection ends.
    pub(super) async fn connect(
        &self,
        on_notice: impl FnMut(&str) + Send + 'static,
    ) -> Result<Connection, Failure> {
        let connect = async {
            let connection = self.open(on_notice).await?;
            if !self.has_ruled_out_pooler.load(Ordering::Relaxed) {
                rule_out_pooler(&connection, &self.open(|_| ()).await?).await?;
                self.has_ruled_out_pooler.store(true, Ordering::Relaxed);
            }
            connection
                .client
                .batch_execute(&self.settings)
                .await
                .map_err(Failure::of_connecting)?;
            Ok(connection)
        };
        let limit = TIMEOUT * self.config.get_hosts().len() as u32;
        let silent = || Err(Failure::Unreachable(Failure::TimedOut.to_string()));
        within(limit, connect).await.unwrap_or_else(silent)
    }

    /// A socket belongs to the runtime that makes it, so that is done on ours.
    async fn open(
        &self,
        mut on_notice: impl FnMut(&str) + Send + 'static,
    ) -> Result<Connection, Failure> {
        let (config, mode, files) = (self.config.clone(), self.ssl_mode, self.tls_files.clone());
        let (mut reply, answer) = tokio::sync::oneshot::channel();
        let driver = self.runtime.spawn(async move {
            let connect = async {
                let binds_channel = config.get_channel_binding() == ChannelBinding::Require;
                let tls =
                    tls::connector(mode, &files, binds_channel).map_err(Failure::Misconfigured)?;
                config.connect(tls).await.map_err(Failure::of_connecting)
            };
            let connected = tokio::select! {
                biased;
                () = reply.closed() => return,
                connected = connect => connected,
            };
            let (client, mut stream) = match connected {
                Ok(connected) => connected,
                Err(failure) => return drop(reply.send(Err(failure))),
            };
            let _ = reply.send(Ok(client));
            while let Some(Ok(message)) = poll_fn(|context| stream.poll_message(context)).await {
                if let AsyncMessage::Notification(notice) = message {
                    on_notice(notice.payload());
                }
            }
        });
        let client =
            answer.await.map_err(|_| Failure::Unreachable("the store is closed".into()))?;
        Ok(Connection::new(client?, driver.abort_handle()))
    }
}

/// A pooler that lends a server's process for each transaction would lose `LISTEN`, and give our
/// settings and prepared statements to its other clients. It shows in which processes answer.
async fn rule_out_pooler(one: &Connection, other: &Connection) -> Result<(), Failure> {
    let mut answered = Vec::new();
    for connection in [one, other, other, one] {
        let asked = connection.client.simple_query("SELECT pg_backend_pid(), inet_server_addr()");
        for message in asked.await.map_err(Failure::of_connecting)? {
            if let SimpleQueryMessage::Row(row) = message {
                answered.push(format!("{:?}", [row.try_get(0)?, row.try_get(1)?]));
            }
        }
    }
    match &answered[..] {
        [one, other, other_again, one_again]
            if one != other && (one, other) == (one_again, other_again) =>
        {
            Ok(())
        }
        _ => Err(Failure::Misconfigured(
            "this is a pooler that shares connections between transactions; use PostgreSQL's own \
             address, or PgBouncer's pool_mode = session"
                .to_owned(),
        )),
    }
}
