//! Which content a database may remove.
//!
//! A copy of a database names the same content as its original, and may share its folder or bucket.
//! So each id starts with the [`Home`] that made it, which is not the same for a copy, and a sweep
//! leaves the content of other homes alone unless its own has adopted them.

use super::contents::Contents;
use super::record::Home;
use super::rows::{adoption_key, token_key};
use crate::entropy::random_bytes;
use bytes::Bytes;
use futures_util::FutureExt;
use rex_project::Project;
use rex_store::{ANY_SIZE, Batch, Store, StoreError};
use sha2::{Digest, Sha256};
use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use tokio::sync::OnceCell;

pub(super) struct Ownership {
    store: Store,
    /// The name of a SQLite file that lies beside the content's folder. That alone tells it from any
    /// copy which shares the folder, so the two can be moved or restored together.
    neighbour: Option<OsString>,
    home: OnceCell<Home>,
}

impl Ownership {
    pub(super) fn new(project: &Project, store: Store) -> Self {
        Self { store, neighbour: project.database_beside_blobs(), home: OnceCell::new() }
    }

    /// The first call may write to the database.
    pub(super) async fn home(&self) -> Result<Home, StoreError> {
        self.home.get_or_try_init(|| self.find_home().boxed()).await.copied()
    }

    async fn find_home(&self) -> Result<Home, StoreError> {
        let hash = match &self.neighbour {
            Some(name) => Sha256::digest(name.as_bytes()),
            None => {
                let token = self.token().await?;
                Sha256::digest([&token, self.store.identity().await?.as_bytes()].concat())
            }
        };
        Ok(Home(std::array::from_fn(|index| hash[index])))
    }

    /// Exports leave it out, so it tells apart two servers whose addresses are spelt alike.
    async fn token(&self) -> Result<Bytes, StoreError> {
        loop {
            if let Some(token) = self.store.get(&token_key(), ANY_SIZE).await? {
                return Ok(token);
            }
            let mut batch = Batch::default();
            let token = hex::encode(random_bytes::<16>());
            batch.expect(token_key(), None).set(token_key(), token.into(), None);
            self.store.apply(batch).await?;
        }
    }

    pub(super) async fn covers(&self, maker: Home, place: &Contents) -> Result<bool, StoreError> {
        let home = self.home().await?;
        Ok(maker == home
            || self.store.get(&adoption_key(home, maker), ANY_SIZE).await?
                == Some(self.name(place)))
    }

    /// It holds only for this home, and this place.
    pub(super) async fn adopt(&self, maker: Home, place: &Contents) -> Result<(), StoreError> {
        let mut batch = Batch::default();
        batch.set(adoption_key(self.home().await?, maker), self.name(place), None);
        self.store.apply(batch).await.map(drop)
    }

    fn name(&self, place: &Contents) -> Bytes {
        if self.neighbour.is_some() { Bytes::new() } else { place.to_string().into() }
    }
}
