//! Finds out which node is the site's primary, from sentinels or from a cluster's nodes.
//!
//! The `redis` crate's clients for these modes are not used. They send a command again by their own
//! rules, don't notice a planned failover, and can't keep a `WAIT` with its writes.

use super::failure::{Failure, NO_PASSWORD, WRONG_PASSWORD};
use super::node::{Login, Node, field, ignore_pushes, parse};
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use parking_lot::Mutex;
use redis::{Pipeline, Value};
use rex_config::{Address, RedisMode, RedisUrl};
use std::time::{Duration, Instant};
use tokio::sync::watch;

/// Once one node has answered, the others get this long. One that is dead never will.
const GRACE: Duration = Duration::from_millis(200);
/// How many of a cluster's nodes are remembered, in case those of the URL are gone.
const MAX_LEARNED_NODES: usize = 8;

/// What one sentinel said.
pub(super) struct Word {
    sentinel: Address,
    primary: Address,
    /// Sentinels count their failovers. The count starts again if they are set up anew.
    epoch: u64,
    asked: Instant,
    answered: Instant,
}

/// The site's primary, as far as this process knows.
#[derive(Default)]
pub(super) struct Primary {
    known: Mutex<Option<Address>>,
    /// The last word of each sentinel that answers.
    words: Mutex<Vec<Word>>,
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

    /// Follows what the sentinels say now, whatever they said before. If they differ, the highest
    /// epoch wins, since the others have yet to hear of that failover, and then the most voices.
    pub(super) fn hear(&self, new: impl IntoIterator<Item = Word>) {
        let mut words = self.words.lock();
        for word in new {
            match words.iter_mut().find(|old| old.sentinel == word.sentinel) {
                // Of two questions that overlapped, either may have got the later answer.
                Some(old) if word.asked < old.answered && word.epoch <= old.epoch => {}
                Some(old) => *old = word,
                None => words.push(word),
            }
        }
        let mut known = self.known.lock();
        let weight = |word: &&Word| {
            let voices = words.iter().filter(|other| other.primary == word.primary).count();
            (word.epoch, voices, known.as_ref() == Some(&word.primary))
        };
        if let Some(best) = words.iter().max_by_key(weight) {
            self.replace(&mut known, &best.primary);
        }
    }

    /// For a sentinel that no longer answers.
    pub(super) fn forget(&self, sentinel: &Address) {
        self.words.lock().retain(|word| word.sentinel != *sentinel);
    }

    /// Takes a node that has proved to be the primary, unless there has been a change since
    /// `changes` was read. Gives the new count.
    pub(super) fn confirm(&self, address: &Address, changes: u64) -> Option<u64> {
        let mut known = self.known.lock();
        if known.as_ref() == Some(address) {
            return Some(self.changes());
        }
        if self.changes() != changes {
            return None;
        }
        self.replace(&mut known, address);
        Some(self.changes())
    }

    fn replace(&self, known: &mut Option<Address>, new: &Address) {
        if let Some(old) = known.replace(new.clone())
            && old != *new
        {
            tracing::warn!(from = %old, to = %new, "Redis has a new primary");
            self.count_change();
        }
    }

    /// The nodes that may be the primary, the likeliest first. `login` is for the URL's addresses.
    pub(super) async fn candidates(
        &self,
        url: &RedisUrl,
        login: &Login,
        key: &str,
    ) -> Result<Vec<Address>, Failure> {
        match url.mode() {
            RedisMode::Single => Ok(url.addresses().to_vec()),
            RedisMode::Sentinel(service) => {
                let ask = |address| ask_sentinel(address, login, service);
                match gather(url.addresses().iter().map(ask)).await {
                    Ok(words) => self.hear(words),
                    // The primary may be fine while the sentinels are not.
                    Err(_) if self.known.lock().is_some() => {}
                    Err(failure) => return Err(failure),
                }
                Ok(self.known.lock().iter().cloned().collect())
            }
            RedisMode::Cluster => {
                let mut nodes = self.learned_nodes.lock().clone();
                nodes.retain(|node| !url.addresses().contains(node));
                nodes.extend_from_slice(url.addresses());
                let maps = gather(nodes.iter().map(|node| ask_cluster(node, login, key))).await?;
                *self.learned_nodes.lock() = maps[0].nodes.clone();
                let mut owners = Vec::new();
                for map in maps {
                    if !owners.contains(&map.owner) {
                        owners.push(map.owner);
                    }
                }
                Ok(owners)
            }
        }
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

pub(super) fn sentinel_answer(
    sentinel: &Address,
    service: &str,
    asked: Instant,
    replies: Vec<Value>,
) -> Result<Word, Failure> {
    let mut replies = replies.into_iter();
    let epoch = replies.next().and_then(|state| field(&state, "config-epoch")?.parse().ok());
    match parse::<Option<(String, u16)>>(replies.next()) {
        Ok(Some((host, port))) => Ok(Word {
            sentinel: sentinel.clone(),
            primary: Address { host, port },
            epoch: epoch.unwrap_or(0),
            asked,
            answered: Instant::now(),
        }),
        Ok(None) => {
            Err(Failure::Misconfigured(format!("the sentinels know no service {service:?}")))
        }
        Err(Failure::Rejected { code, cause }) if code == "NOPERM" => {
            Err(Failure::Misconfigured(format!("the sentinel {sentinel} says: {cause}")))
        }
        Err(Failure::Rejected { cause, .. }) => {
            Err(Failure::Misconfigured(format!("the address must be a sentinel's ({cause})")))
        }
        Err(failure) => Err(failure),
    }
}

async fn ask_sentinel(address: &Address, login: &Login, service: &str) -> Result<Word, Failure> {
    let node = Node::look_up(address, login).await?;
    let asked = Instant::now();
    match node.connect(ignore_pushes, &sentinel_question(service)).await {
        Ok((_, replies)) => sentinel_answer(address, service, asked, replies),
        Err(Failure::Misconfigured(cause)) => {
            const WHERE: &str = "a sentinel's own password goes in [db] sentinel_password or \
                 REX_SENTINEL_PASSWORD, and its user in [db] sentinel_user";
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

async fn ask_cluster(address: &Address, login: &Login, key: &str) -> Result<SlotMap, Failure> {
    let mut question = Pipeline::new();
    question.cmd("CLUSTER").arg("KEYSLOT").arg(key).cmd("CLUSTER").arg("SLOTS");
    let node = Node::look_up(address, login).await?;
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
