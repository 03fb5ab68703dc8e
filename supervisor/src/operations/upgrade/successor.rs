//! The new supervisor, as the old one sees it.

use super::channel::{self, Channel, FromSuccessor, ListeningSockets, ToSuccessor};
use super::fixed_settings::FixedSettings;
use super::relaunch::Relaunch;
use anyhow::{Context, anyhow, bail};
use rex_engine::pool::{ExitStatus, Spawner};
use std::io::ErrorKind;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::oneshot;

/// For a step that takes no work.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(10);
/// For opening the databases, compiling the scripts and starting the workers.
const READY_TIMEOUT: Duration = Duration::from_secs(60);
/// How long after its link has closed a process may take to exit, which tells more.
const EXIT_TIMEOUT: Duration = Duration::from_secs(1);

/// Dropped before it serves, it is killed.
pub(crate) struct Successor {
    pid: u32,
    channel: Arc<Channel>,
    exit: oneshot::Receiver<ExitStatus>,
    spawner: Spawner,
    is_serving: bool,
}

impl Successor {
    /// Returns once it is ready to serve.
    pub(crate) async fn start(
        spawner: &Spawner,
        relaunch: &Relaunch,
        mut settings: FixedSettings,
        sockets: &ListeningSockets,
    ) -> anyhow::Result<Self> {
        let (ours, theirs) = UnixStream::pair()?;
        let channel = Arc::new(Channel::new(ours.into())?);
        let mut command = relaunch.command();
        command.env(channel::VARIABLE, "1").stdin(OwnedFd::from(theirs));
        let spawned = spawner.spawn_command(command).await;
        let (pid, exit) =
            spawned.with_context(|| format!("cannot run {}", relaunch.executable().display()))?;
        tracing::info!(pid, executable = %relaunch.executable().display(), "starting a new supervisor");
        let mut successor =
            Self { pid, channel, exit, spawner: spawner.clone(), is_serving: false };

        // The sockets go only to a program that asks for them. Unread, they would stay open.
        successor.expect(FromSuccessor::Hello, ANSWER_TIMEOUT).await?;
        if sockets.activated {
            settings.address = None;
        }
        let offer = ToSuccessor::Offer { settings, public_sockets: sockets.public.len() };
        let sent =
            successor.channel.send(&offer).and_then(|()| successor.channel.send_sockets(sockets));
        // If it has failed already, its own reason is the better one.
        successor.expect(FromSuccessor::Ready, READY_TIMEOUT).await?;
        sent?;
        Ok(successor)
    }

    /// Call it once this process accepts no more. Gives the pid of the one that now does.
    pub(crate) async fn let_serve(mut self) -> anyhow::Result<u32> {
        self.channel.send(&ToSuccessor::Go).ok();
        self.expect(FromSuccessor::Serving, ANSWER_TIMEOUT).await?;
        self.is_serving = true;
        Ok(self.pid)
    }

    async fn expect(&mut self, wanted: FromSuccessor, timeout: Duration) -> anyhow::Result<()> {
        let channel = self.channel.clone();
        let error = match tokio::task::spawn_blocking(move || channel.receive(timeout)).await? {
            Ok(FromSuccessor::Failed { cause }) => bail!("{cause}"),
            Ok(message) if message == wanted => return Ok(()),
            Ok(message) => bail!("the new process said {message:?} out of turn"),
            Err(error) => error,
        };
        Err(match tokio::time::timeout(EXIT_TIMEOUT, &mut self.exit).await {
            Ok(Ok(exit)) => anyhow!("the new process ended with {exit} before it served"),
            _ if error.kind() == ErrorKind::WouldBlock => {
                anyhow!("the new process gave no answer within {} s", timeout.as_secs())
            }
            _ => anyhow!("the new process is no supervisor that can take over: {error}"),
        })
    }
}

impl Drop for Successor {
    fn drop(&mut self) {
        if !self.is_serving {
            self.spawner.kill(self.pid);
        }
    }
}
