//! The Redis of one site, and how to get a checked connection to its primary.

use super::discovery::Primary;
use super::failure::{Failure, USE_CLUSTER_URL};
use super::names::Names;
use super::node::{Login, Node, field, info_field, parse};
use crate::error::{FORMAT_VERSION, StoreError};
use crate::listing::lossy_text;
use crate::options::Options;
use crate::patience::Patience;
use parking_lot::Mutex;
use redis::aio::{AsyncPushSender, MultiplexedConnection};
use redis::{Pipeline, Value};
use rex_config::{Address, Password, RedisMode, RedisUrl};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::{Duration, Instant};

/// How long an index is taken as complete that was found so on a server which can't record it.
const INDEX_TRUST: Duration = Duration::from_secs(60);

pub(super) struct Server {
    pub(super) url: RedisUrl,
    pub(super) names: Names,
    pub(super) options: Options,
    pub(super) primary: Primary,
    pub(super) login: Login,
    pub(super) sentinel_login: Login,
    /// Its policy on eviction is yet to be found acceptable.
    may_evict: AtomicBool,
    connections_made: AtomicU64,
    /// A single server's address has led to a replica, and not yet to a primary again.
    has_met_replica: AtomicBool,
    index_trusted_until: Mutex<Option<Instant>>,
    /// The last failure after which a call went on waiting.
    last_setback: Mutex<Option<(Instant, Failure)>>,
}

/// A connection to the primary.
pub(super) struct Connected {
    pub(super) connection: MultiplexedConnection,
    pub(super) node: Node,
    /// The count of [`Primary::changes`] for which it is good.
    pub(super) changes: u64,
    /// Redis's clock, in Unix milliseconds.
    pub(super) time_ms: i64,
    pub(super) is_replica: bool,
}

impl Server {
    pub(super) fn new(url: &RedisUrl, prefix: &str, options: &Options) -> Result<Self, StoreError> {
        let names = Names::new(prefix, url.database().into());
        if *url.mode() == RedisMode::Cluster && !names.share_a_slot() {
            return Err(StoreError::Refused(format!(
                "{url}: in a cluster the prefix needs a tag in braces, as in \"{{rex}}:\", to keep the \
                 site in one slot; {prefix:?} has none"
            )));
        }
        let login = |user, password, database| {
            Login::new(url.tls(), &options.tls, user, password, database)
        };
        let sentinel_user = options.sentinel_user.as_deref();
        // The client logs in only if it has a password, and a user who needs none takes any.
        let sentinel_password = options.sentinel_password.as_deref().or(sentinel_user.map(|_| ""));
        Ok(Self {
            url: url.clone(),
            names,
            options: options.clone(),
            primary: Primary::default(),
            login: login(url.user(), url.password().map(Password::expose), url.database()),
            sentinel_login: login(sentinel_user, sentinel_password, 0),
            may_evict: AtomicBool::new(!options.allow_eviction),
            connections_made: AtomicU64::new(0),
            has_met_replica: AtomicBool::new(false),
            index_trusted_until: Mutex::new(None),
            last_setback: Mutex::new(None),
        })
    }

    /// How often [`connect`](Self::connect) has succeeded, on any runtime.
    pub(super) fn connections_made(&self) -> u64 {
        self.connections_made.load(Ordering::Acquire)
    }

    pub(super) fn is_single(&self) -> bool {
        *self.url.mode() == RedisMode::Single
    }

    pub(super) fn note_replica(&self) {
        self.has_met_replica.store(self.is_single(), Ordering::Release);
    }

    pub(super) fn trust_index(&self) {
        *self.index_trusted_until.lock() = Some(Instant::now() + INDEX_TRUST);
    }

    pub(super) fn trusts_index(&self) -> bool {
        self.index_trusted_until.lock().is_some_and(|end| Instant::now() < end)
    }

    /// Counts a call's failure, and gives the pause before it is sent again, unless it must fail.
    pub(super) fn pause_after(
        &self,
        failure: &Failure,
        patience: &mut Patience,
    ) -> Option<Duration> {
        let pause = patience.pause_after(failure.setback()?, self.options.outage_wait)?;
        *self.last_setback.lock() = Some((Instant::now(), failure.clone()));
        Some(pause)
    }

    pub(super) fn outage_since(&self, start: Instant) -> Option<StoreError> {
        let (_, failure) = self.last_setback.lock().clone().filter(|(at, _)| *at >= start)?;
        Some(self.error(failure))
    }

    pub(super) fn error(&self, failure: Failure) -> StoreError {
        failure.into_error(&self.url.to_string())
    }

    /// Finds the primary and connects. The connection drops its copy of `pushes` when it closes.
    pub(super) async fn connect(
        &self,
        pushes: impl AsyncPushSender + Clone,
    ) -> Result<Connected, Failure> {
        let is_sentinel = matches!(self.url.mode(), RedisMode::Sentinel(_));
        let login = if is_sentinel { &self.sentinel_login } else { &self.login };
        let candidates = self.primary.candidates(&self.url, login, &self.names.index);
        let mut failure = Failure::Unreachable("no primary is known".to_owned());
        for address in candidates.await? {
            match self.connect_to(&address, pushes.clone()).await {
                Ok(connected) => {
                    self.connections_made.fetch_add(1, Ordering::Release);
                    return Ok(connected);
                }
                Err(Failure::NotServing { cause, .. } | Failure::Rejected { cause, .. }) => {
                    failure = Failure::Unreachable(cause);
                }
                Err(other) => failure = other,
            }
        }
        Err(failure)
    }

    async fn connect_to(
        &self,
        address: &Address,
        pushes: impl AsyncPushSender,
    ) -> Result<Connected, Failure> {
        let changes = self.primary.changes();
        let mut greeting = Pipeline::new();
        greeting.cmd("HELLO").arg(3).cmd("GET").arg(&self.names.format).cmd("TIME");
        let may_evict = self.may_evict.load(Ordering::Acquire);
        if may_evict {
            greeting.cmd("INFO").arg("memory");
        }
        let node = Node::look_up(address, &self.login).await?;
        let (connection, replies) = node.connect(pushes, &greeting).await?;
        let mut replies = replies.into_iter();
        let hello = replies.next().unwrap_or_default();
        self.check_mode(&hello)?;
        let is_replica = is_replica(&hello);
        if is_replica && !self.is_single() {
            return Err(Failure::not_serving(format_args!("{address} is a replica")));
        }
        check_format(replies.next())?;
        let (seconds, micros): (i64, i64) = parse(replies.next()).map_err(lasting_if_denied)?;
        if may_evict {
            // An ACL or a provider may forbid the question.
            check_eviction(&parse::<String>(replies.next()).unwrap_or_default())?;
            self.may_evict.store(false, Ordering::Release);
        }

        if is_replica {
            self.note_replica();
        } else if self.has_met_replica.swap(false, Ordering::AcqRel) {
            // The address has a new server behind it, and other connections still reach the old.
            self.primary.count_change();
        }
        let Some(changes) = self.primary.confirm(address, changes) else {
            return Err(Failure::not_serving("the primary has just changed"));
        };
        let time_ms = seconds * 1000 + micros / 1000;
        Ok(Connected { connection, node, changes, time_ms, is_replica })
    }

    fn check_mode(&self, hello: &Value) -> Result<(), Failure> {
        let advice = match field(hello, "mode").as_deref() {
            Some("sentinel") => {
                "this is a sentinel; write the URL as redis+sentinel://HOST:PORT/SERVICE"
            }
            // With a tag, a site does work on a cluster's node, for as long as that has its slot.
            Some("cluster") if self.is_single() && !self.names.share_a_slot() => USE_CLUSTER_URL,
            _ => return Ok(()),
        };
        Err(Failure::Misconfigured(advice.to_owned()))
    }
}

pub(super) fn is_replica(hello: &Value) -> bool {
    field(hello, "role").is_some_and(|role| role == "replica")
}

/// The policy by which Redis drops keys when it is full, from the reply to `INFO`. `None` if it never
/// does.
pub(super) fn eviction_policy(info: &str) -> Option<&str> {
    info_field(info, "maxmemory").filter(|bytes| *bytes != "0")?;
    info_field(info, "maxmemory_policy").filter(|policy| *policy != "noeviction")
}

fn check_eviction(info: &str) -> Result<(), Failure> {
    match eviction_policy(info).filter(|policy| policy.starts_with("allkeys")) {
        Some(policy) => Err(Failure::Misconfigured(format!(
            "maxmemory-policy is {policy}, so a full Redis would drop the site's keys and jobs; set \
             it to noeviction, or set [db] allow_eviction = true if the data is only a cache"
        ))),
        None => Ok(()),
    }
}

fn check_format(reply: Option<Value>) -> Result<(), Failure> {
    // The slot is this node's, but on its way to another. Every script checks the format too.
    if matches!(&reply, Some(Value::ServerError(error)) if error.code() == "ASK") {
        return Ok(());
    }
    match parse::<Option<Vec<u8>>>(reply).map_err(lasting_if_denied)?.map(lossy_text) {
        Some(format) if format != FORMAT_VERSION.to_string() => Err(Failure::Format(format)),
        _ => Ok(()),
    }
}

fn lasting_if_denied(failure: Failure) -> Failure {
    match failure {
        Failure::Rejected { code, cause } if code == "NOPERM" => Failure::Misconfigured(cause),
        other => other,
    }
}
