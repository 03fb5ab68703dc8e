//! The old supervisor, as the new one sees it. Every call blocks, and only briefly.

use super::channel::{self, Channel, FromSuccessor, ListeningSockets, ToSuccessor};
use super::fixed_settings::FixedSettings;
use anyhow::{Context, bail, ensure};
use std::io;
use std::os::fd::AsFd;
use std::time::Duration;

const TIMEOUT: Duration = Duration::from_secs(30);
const LOST: &str = "lost the link to the supervisor that this one was to replace";

pub(crate) struct Predecessor(Channel);

impl Predecessor {
    /// `None` unless an upgrade started this process.
    pub(crate) fn greet() -> anyhow::Result<Option<Self>> {
        if std::env::var_os(channel::VARIABLE).is_none() {
            return Ok(None);
        }
        let channel = Channel::new(io::stdin().as_fd().try_clone_to_owned()?).context(LOST)?;
        channel.send(&FromSuccessor::Hello).context(LOST)?;
        Ok(Some(Self(channel)))
    }

    /// Fails if `own` has changed what an upgrade can't.
    pub(crate) fn take_sockets(&self, own: &FixedSettings) -> anyhow::Result<ListeningSockets> {
        let offer = self.0.receive(TIMEOUT).context(LOST)?;
        let ToSuccessor::Offer { settings, public_sockets } = offer else { bail!(LOST) };
        let mut public = self.0.receive_sockets().context(LOST)?;
        ensure!(public.len() >= public_sockets, LOST);
        settings.ensure_kept_by(own)?;
        let admin = public.split_off(public_sockets);
        Ok(ListeningSockets { public, admin, activated: settings.address.is_none() })
    }

    /// Says that this process is ready, and returns once the old one has stopped accepting.
    pub(crate) fn wait_for_turn(&self) -> anyhow::Result<()> {
        self.0.send(&FromSuccessor::Ready).context(LOST)?;
        let ToSuccessor::Go = self.0.receive(TIMEOUT).context(LOST)? else { bail!(LOST) };
        Ok(())
    }

    /// If the old one has died meanwhile, this one serves all the same.
    pub(crate) fn report_serving(&self) {
        self.0.send(&FromSuccessor::Serving).ok();
    }

    /// Gives whether the old one was told, and so will log the error.
    pub(crate) fn report_failure(&self, error: &anyhow::Error) -> bool {
        self.0.send(&FromSuccessor::Failed { cause: format!("{error:#}") }).is_ok()
    }
}
