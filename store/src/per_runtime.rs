//! Gives each tokio runtime a value of its own, so that the front's threads seldom meet.

use parking_lot::RwLock;
use std::sync::Arc;
use tokio::runtime::{Handle, Id};

pub(crate) struct PerRuntime<T>(RwLock<Vec<(Id, Arc<T>)>>);

impl<T> Default for PerRuntime<T> {
    fn default() -> Self {
        Self(RwLock::default())
    }
}

impl<T> PerRuntime<T> {
    /// The calling runtime's, which `new` makes the first time.
    pub(crate) fn get(&self, new: impl FnOnce() -> T) -> Arc<T> {
        let runtime = Handle::current().id();
        let find = |all: &[(Id, Arc<T>)]| {
            all.iter().find(|(id, _)| *id == runtime).map(|(_, own)| own.clone())
        };
        if let Some(own) = find(&self.0.read()) {
            return own;
        }
        let mut all = self.0.write();
        find(&all).unwrap_or_else(|| {
            let own = Arc::new(new());
            all.push((runtime, own.clone()));
            own
        })
    }

    pub(crate) fn all(&self) -> Vec<Arc<T>> {
        self.0.read().iter().map(|(_, own)| own.clone()).collect()
    }
}
