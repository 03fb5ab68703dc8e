//! Finds out which node is the site's primary, from sentinels or from a cluster's nodes.
//!
//! The `redis` crate's clients for these modes are not used. They send a command again by their own
//! rules, don't notice a planned failover, and can't keep a `WAIT` with its writes.

use super::failure::{Failure, NO_PASSWORD, WRONG_PASSWORD};
use super::node::{Node, field, ignore_pushes, parse};
use super::url::{Address, Mode, Url};
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use parking_lot::Mutex;
use redis::{Pipeline, RedisConnectionInfo, Value};
use std::time::Duration;
use tokio::sync::watch;

/// Once one node has answered, the others get this long. One that is dead never will.
const GRACE: Duration = Duration::from_millis(200);
/// How many of a cluster's nodes are remembered, in case those of the URL are gone.
const MAX_LEARNED_NODES: usize = 8;

/// A node that was named as the primary.
#[derive(Clone)]
pub(super) struct Named {
    pub(super) address: Address,
    /// Sentinels count their failovers, so the highest count is the latest word.
    epoch: u64,
}

/// The site's primary, as far as this process knows.
#[derive(Default)]
pub(super) struct Primary {
    known: Mutex<Option<Named>>,
    learned_nodes: Mutex<Vec<Address>>,
    /// Counts the changes of primary. A connection from before the last must not be used.
    pub(super) changes: watch::Sender<u64>,
}

impl Primary {
    pub(super) fn changes(&self) -> u64 {
        *self.changes.borrow()
    }

    pub(super) fn count_change(&self) {
        self.changes.send_modify(|changes| *changes += 1);
    }

    /// Takes a sentinel's word, unless a later one has been heard.
    pub(super) fn report(&self, named: &Named) {
        let mut known = self.known.lock();
        if known.as_ref().is_none_or(|known| named.epoch > known.epoch) {
            self.replace(&mut known, named);
        }
    }

    /// Takes a node that has proved to be the primary, unless there has been a change since
    /// `changes` was read. Gives the new count.
    pub(super) fn confirm(&self, named: &Named, changes: u64) -> Option<u64> {
        let mut known = self.known.lock();
        if known.as_ref().is_some_and(|known| known.address == named.address) {
            return Some(self.changes());
        }
        if self.changes() != changes {
            return None;
        }
        self.replace(&mut known, named);
        Some(self.changes())
    }

    fn replace(&self, known: &mut Option<Named>, named: &Named) {
        if let Some(old) = known.replace(named.clone())
            && old.address != named.address
        {
            tracing::warn!(from = %old.address, to = %named.address, "Redis has a new primary");
            self.count_change();
        }
    }

    /// The nodes that may be the primary, the likeliest first.
    pub(super) async fn candidates(
        &self,
        url: &Url,
        sentinel_login: &RedisConnectionInfo,
        key: &str,
    ) -> Result<Vec<Named>, Failure> {
        let known = || self.known.lock().clone();
        let mut candidates: Vec<Named> = match &url.mode {
            Mode::Single => vec![Named { address: url.addresses[0].clone(), epoch: 0 }],
            Mode::Sentinel(service) => {
                let ask = |address| ask_sentinel(url, address, sentinel_login, service);
                let latest = match gather(url.addresses.iter().map(ask)).await {
                    Ok(answers) => answers.into_iter().max_by_key(|named| named.epoch),
                    // The primary may be fine while the sentinels are not.
                    Err(_) if known().is_some() => None,
                    Err(failure) => return Err(failure),
                };
                if let Some(latest) = &latest {
                    self.report(latest);
                }
                known().into_iter().chain(latest).collect()
            }
            Mode::Cluster => {
                let mut nodes = self.learned_nodes.lock().clone();
                nodes.retain(|node| !url.addresses.contains(node));
                nodes.extend_from_slice(&url.addresses);
                let maps = gather(nodes.iter().map(|node| ask_cluster(url, node, key))).await?;
                *self.learned_nodes.lock() = maps[0].nodes.clone();
                maps.into_iter().map(|map| Named { address: map.owner, epoch: 0 }).collect()
            }
        };
        let mut seen = Vec::new();
        candidates.retain(|named| {
            let is_new = !seen.contains(&named.address);
            seen.push(named.address.clone());
            is_new
        });
        Ok(candidates)
    }
}

/// Asks several nodes at once. Gives at least one answer, or the most telling failure.
async fn gather<T>(
    questions: impl Iterator<Item = impl Future<Output = Result<T, Failure>>>,
) -> Result<Vec<T>, Failure> {
    let mut pending: FuturesUnordered<_> = questions.collect();
    let mut failure = Failure::Unreachable("no node answered".to_owned());
    while let Some(result) = pending.next().await {
        match result {
            Ok(first) => {
                let mut answers = vec![first];
                let collect_others = async {
                    while let Some(result) = pending.next().await {
                        answers.extend(result);
                    }
                };
                let _ = tokio::time::timeout(GRACE, collect_others).await;
                return Ok(answers);
            }
            Err(next) if !failure.is_lasting() => failure = next,
            Err(_) => {}
        }
    }
    Err(failure)
}

pub(super) fn sentinel_question(service: &str) -> Pipeline {
    let mut question = Pipeline::new();
    // In this order, an old address never comes with a new epoch.
    question.cmd("SENTINEL").arg("MASTER").arg(service);
    question.cmd("SENTINEL").arg("GET-MASTER-ADDR-BY-NAME").arg(service);
    question
}

pub(super) fn sentinel_answer(service: &str, replies: Vec<Value>) -> Result<Named, Failure> {
    let mut replies = replies.into_iter();
    let epoch = replies.next().and_then(|state| field(&state, "config-epoch")?.parse().ok());
    match parse::<Option<(String, u16)>>(replies.next()) {
        Ok(Some((host, port))) => {
            Ok(Named { address: Address { host, port }, epoch: epoch.unwrap_or(0) })
        }
        Ok(None) => {
            Err(Failure::Misconfigured(format!("the sentinels know no service {service:?}")))
        }
        Err(Failure::Rejected { cause, .. }) => {
            Err(Failure::Misconfigured(format!("the address must be a sentinel's ({cause})")))
        }
        Err(failure) => Err(failure),
    }
}

async fn ask_sentinel(
    url: &Url,
    address: &Address,
    login: &RedisConnectionInfo,
    service: &str,
) -> Result<Named, Failure> {
    let node = Node::look_up(address, url.tls, login).await?;
    match node.connect(ignore_pushes, &sentinel_question(service)).await {
        Ok((_, replies)) => sentinel_answer(service, replies),
        Err(Failure::Misconfigured(cause)) => {
            const WHERE: &str =
                "a sentinel's own password goes in [db] sentinel_password or REX_SENTINEL_PASSWORD";
            Err(Failure::Misconfigured(match cause.as_str() {
                NO_PASSWORD => format!("the sentinel {address} needs a password; {WHERE}"),
                WRONG_PASSWORD => format!("the sentinel {address} says that {cause}; {WHERE}"),
                _ => format!("can't use the sentinel {address}: {cause}"),
            }))
        }
        Err(failure) => Err(failure),
    }
}

/// What one node of a cluster says.
struct SlotMap {
    owner: Address,
    /// The owner and its replicas first.
    nodes: Vec<Address>,
}

async fn ask_cluster(url: &Url, address: &Address, key: &str) -> Result<SlotMap, Failure> {
    let mut question = Pipeline::new();
    question.cmd("CLUSTER").arg("KEYSLOT").arg(key).cmd("CLUSTER").arg("SLOTS");
    let node = Node::look_up(address, url.tls, &url.login).await?;
    let (_, replies) = node.connect(ignore_pushes, &question).await?;
    let mut replies = replies.into_iter();
    let refused = |failure| match failure {
        Failure::Rejected { code, cause } if code == "NOPERM" => Failure::Misconfigured(cause),
        Failure::Rejected { cause, .. } => Failure::Misconfigured(format!(
            "{address} is no node of a cluster ({cause}); for a single server, write redis://"
        )),
        other => other,
    };
    let slot: i64 = parse(replies.next()).map_err(refused)?;
    let ranges: Value = parse(replies.next()).map_err(refused)?;
    let mut ours = Vec::new();
    let mut others = Vec::new();
    for range in ranges.as_sequence().unwrap_or_default() {
        if let Some([Value::Int(first), Value::Int(last), nodes @ ..]) = range.as_sequence() {
            let list = if (*first..=*last).contains(&slot) { &mut ours } else { &mut others };
            for node in nodes.iter().filter_map(|node| cluster_address(node, address)) {
                if !list.contains(&node) {
                    list.push(node);
                }
            }
        }
    }
    let Some(owner) = ours.first().cloned() else {
        return Err(Failure::Unreachable(format!("no node of the cluster serves slot {slot}")));
    };
    Ok(SlotMap { owner, nodes: ours.into_iter().chain(others).take(MAX_LEARNED_NODES).collect() })
}

/// A node with no host name is at the host that was `asked`.
fn cluster_address(node: &Value, asked: &Address) -> Option<Address> {
    let [host, Value::Int(port), ..] = node.as_sequence()? else { return None };
    let host = redis::from_redis_value_ref::<String>(host).ok().filter(|host| !host.is_empty());
    Some(Address {
        host: host.unwrap_or_else(|| asked.host.clone()),
        port: (*port).try_into().ok()?,
    })
}
