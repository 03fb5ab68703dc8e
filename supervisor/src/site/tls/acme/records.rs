//! The rows that ACME keeps in the database. They are stored, so they must stay readable.
//!
//! Exports leave out the prefix `private:`. `AUTHORITY` is a directory's URL, so that a move from
//! a test authority to a real one gets new certificates.
//!
//! | Row | Value |
//! |---|---|
//! | `private:acme-account:AUTHORITY EMAIL` | the account and its key, as JSON |
//! | `private:acme-certificate:AUTHORITY DOMAIN` | an [`Issued`], as JSON |
//! | `private:acme-setback:AUTHORITY DOMAIN` | a [`Setback`], as JSON |
//! | `private:acme-challenge:DOMAIN` | the answer to a challenge that is under way |
//! | `private:acme-turn` | a random id of the supervisor that is talking to the authority |

use anyhow::Context;
use bytes::Bytes;
use rex_config::Acme;
use rex_store::{ANY_SIZE, Applied, Batch, Key, Store};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use std::time::Duration;

/// A supervisor that dies during its turn holds the others up for this long.
pub(super) const TURN: Duration = Duration::from_secs(15);
/// So that the failures of a domain that is given up don't stay for ever.
const SETBACK_KEPT: Duration = Duration::from_secs(7 * 24 * 3600);

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Issued {
    /// PEM, as is the key.
    pub(super) chain: String,
    pub(super) key: String,
    pub(super) at_ms: u64,
}

/// The failures since the last certificate.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Setback {
    pub(super) failures: u32,
    /// How many of those were the authority's refusals, which count against its limits.
    pub(super) refusals: u32,
    pub(super) cause: String,
    pub(super) at_ms: u64,
    pub(super) retry_ms: u64,
}

pub(super) fn challenge_key(domain: &str) -> Key {
    Key::system(format!("private:acme-challenge:{domain}"))
}

#[derive(Clone)]
pub(super) struct Records {
    store: Store,
    authority: String,
    email: String,
    own_id: Bytes,
}

impl Records {
    pub(super) fn new(store: Store, settings: &Acme) -> Self {
        Self {
            store,
            authority: settings.directory.clone(),
            email: settings.email.clone().unwrap_or_default(),
            own_id: rex_engine::entropy::RequestId::random().to_string().into(),
        }
    }

    fn key(&self, kind: &str, name: &str) -> Key {
        Key::system(format!("private:acme-{kind}:{} {name}", self.authority))
    }

    pub(super) async fn of_domain(
        &self,
        domain: &str,
    ) -> anyhow::Result<(Option<Issued>, Option<Setback>)> {
        let keys = [self.key("certificate", domain), self.key("setback", domain)];
        let rows =
            self.store.get_many(&keys, ANY_SIZE).await.context("cannot read the database")?;
        Ok((rows.first().and_then(decode), rows.get(1).and_then(decode)))
    }

    pub(super) async fn save_issued(&self, domain: &str, issued: &Issued) -> anyhow::Result<()> {
        let mut batch = Batch::default();
        batch.set(self.key("certificate", domain), encode(issued)?, None);
        batch.delete(self.key("setback", domain));
        self.apply(batch).await.map(drop)
    }

    pub(super) async fn save_setback(&self, domain: &str, setback: &Setback) -> anyhow::Result<()> {
        self.set(self.key("setback", domain), encode(setback)?, Some(SETBACK_KEPT)).await
    }

    pub(super) async fn account<T: DeserializeOwned>(&self) -> anyhow::Result<Option<T>> {
        Ok(decode(&self.store.get(&self.key("account", &self.email), ANY_SIZE).await?))
    }

    pub(super) async fn save_account(&self, account: &impl Serialize) -> anyhow::Result<()> {
        self.set(self.key("account", &self.email), encode(account)?, None).await
    }

    pub(super) async fn forget_account(&self) -> anyhow::Result<()> {
        let mut batch = Batch::default();
        batch.delete(self.key("account", &self.email));
        self.apply(batch).await.map(drop)
    }

    pub(super) async fn save_challenge(
        &self,
        domain: &str,
        answer: &str,
        kept: Duration,
    ) -> anyhow::Result<()> {
        self.set(challenge_key(domain), answer.to_owned().into(), Some(kept)).await
    }

    /// False if it is another supervisor's turn.
    pub(super) async fn take_turn(&self) -> anyhow::Result<bool> {
        self.change_turn(None, true).await
    }

    /// False if the turn has run out.
    pub(super) async fn prolong_turn(&self) -> anyhow::Result<bool> {
        self.change_turn(Some(self.own_id.clone()), true).await
    }

    /// If this fails, the turn runs out by itself.
    pub(super) async fn end_turn(&self) {
        self.change_turn(Some(self.own_id.clone()), false).await.ok();
    }

    async fn change_turn(&self, holder: Option<Bytes>, is_ours: bool) -> anyhow::Result<bool> {
        let key = Key::system("private:acme-turn");
        let mut batch = Batch::default();
        if !rex_system::fault_is_set("REX_FAULT_NO_ACME_TURNS") {
            batch.expect(key.clone(), holder);
        }
        match is_ours {
            true => batch.set(key, self.own_id.clone(), Some(TURN)),
            false => batch.delete(key),
        };
        self.apply(batch).await
    }

    async fn set(&self, key: Key, value: Bytes, ttl: Option<Duration>) -> anyhow::Result<()> {
        let mut batch = Batch::default();
        batch.set(key, value, ttl);
        self.apply(batch).await.map(drop)
    }

    /// Whether what the batch expects was so.
    async fn apply(&self, batch: Batch) -> anyhow::Result<bool> {
        let applied = self.store.apply(batch).await.context("cannot write to the database")?;
        Ok(matches!(applied, Applied::Done(_)))
    }
}

fn encode(value: &impl Serialize) -> anyhow::Result<Bytes> {
    Ok(serde_json::to_vec(value)?.into())
}

/// A row that is damaged counts as absent, and so is replaced.
fn decode<T: DeserializeOwned>(row: &Option<Bytes>) -> Option<T> {
    serde_json::from_slice(row.as_ref()?).ok()
}
