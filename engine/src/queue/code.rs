//! Keeps the code that jobs began with, under its hash, for as long as any of them is left.

use super::keys::{self, PAGE_ROWS};
use bytes::Bytes;
use rex_store::{ANY_SIZE, Batch, Key, Query, Store, StoreError, Write};

/// What is in it is up to `jobs`.
pub struct Code {
    hash: String,
    text: Bytes,
}

impl Code {
    pub(crate) fn new(text: Bytes) -> Self {
        Self { hash: keys::hash(&text), text }
    }

    pub(crate) fn hash(&self) -> &str {
        &self.hash
    }

    pub(crate) async fn read(store: &Store, hash: &str) -> Result<Option<Bytes>, StoreError> {
        store.get(&keys::under(keys::CODE_TEXT, hash), ANY_SIZE).await
    }

    /// The small row that says that it is stored.
    pub(super) fn marker(&self) -> Key {
        keys::under(keys::CODE, &self.hash)
    }

    pub(super) fn store_with(&self, batch: &mut Batch) {
        batch.set(self.marker(), Bytes::new(), None);
        batch.set(keys::under(keys::CODE_TEXT, &self.hash), self.text.clone(), None);
    }
}

pub async fn stored_code_hashes(store: &Store) -> Result<Vec<String>, StoreError> {
    let (mut hashes, mut after) = (Vec::new(), None);
    loop {
        let mut page = keys::page(store, keys::CODE, after, PAGE_ROWS).await?;
        hashes.extend(page.iter().map(|(key, _)| key[keys::CODE.len()..].to_owned()));
        if page.len() < PAGE_ROWS {
            return Ok(hashes);
        }
        after = page.pop().map(|(key, _)| key);
    }
}

/// Does nothing if a job needs the code, or is taken with it meanwhile.
pub async fn remove_unused_code(store: &Store, hash: &str) -> Result<(), StoreError> {
    let users = Key::system(format!("{}{hash}:", keys::CODE_USER));
    let first_user = Query { limit: Some(1), ..Query::prefix(users) };
    let mut transaction = store.begin();
    if !transaction.list(&first_user, ANY_SIZE).await?.is_empty() {
        return Ok(());
    }
    for prefix in [keys::CODE, keys::CODE_TEXT] {
        transaction.write(Write::Delete { key: keys::under(prefix, hash) }, ANY_SIZE).await?;
    }
    // A conflict means a new user, whose end will lead here again.
    transaction.commit().await.map(drop)
}
