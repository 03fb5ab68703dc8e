//! Keeps each domain's certificate fresh: takes up what other supervisors have stored, and asks the
//! authority when one is due.

use super::client::Client;
use super::order::{Authority, Refusal};
use super::records::{Issued, Records, Setback, TURN};
use crate::site::tls::certificate::{Certificate, Pem};
use crate::site::tls::shown::{CertificateStatus, Shown};
use anyhow::Context;
use rex_config::Acme;
use rex_engine::effects::Services;
use rex_system::clock::now_ms;
use std::sync::Arc;
use std::time::Duration;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

/// How often the database is read while nothing is due. It also bounds what a jump of the clock costs.
const IDLE_PAUSE: Duration = Duration::from_secs(60);
/// The same, while it is another supervisor's turn, or the database is out of reach.
const BUSY_PAUSE: Duration = Duration::from_secs(1);
/// How long start-up waits for the certificates that are stored.
const FIRST_READ_TIMEOUT: Duration = Duration::from_secs(10);

/// The first and the longest pause after a failure, in seconds. Each is twice the one before.
const PAUSES_AFTER_OUTAGE: (u64, u64) = (1, 10 * 60);
/// An authority allows only a few failed checks of a domain in an hour, and one try makes two.
const PAUSES_AFTER_REFUSAL: (u64, u64) = (5 * 60, 6 * 3600);
/// Whoever restarts the server may have mended the cause, so a new process waits only this long.
const PAUSE_AFTER_RESTART_MS: u64 = 60_000;

pub(in crate::site::tls) struct Keeper {
    authority: Authority,
    records: Records,
    shown: Arc<Shown>,
    domains: Vec<Domain>,
}

struct Domain {
    name: String,
    held: Option<(Issued, Certificate)>,
    setback: Option<Setback>,
    started_ms: u64,
}

impl Keeper {
    pub(in crate::site::tls) async fn start(
        settings: &Acme,
        services: &Services,
        shown: Arc<Shown>,
    ) -> Self {
        let records = Records::new(services.store.clone(), settings);
        let client = Client::new(services.budget.clone());
        let started_ms = now_ms();
        let new =
            |name: &String| Domain { name: name.clone(), held: None, setback: None, started_ms };
        let mut domains: Vec<_> = settings.domains.iter().map(new).collect();
        let read_all = async {
            for domain in &mut domains {
                // `run` meets the same error, and reports it.
                domain.catch_up(&records).await.ok();
            }
        };
        timeout(FIRST_READ_TIMEOUT, read_all).await.ok();
        domains.iter().for_each(|domain| domain.show(&shown));
        Self {
            authority: Authority::new(settings, client, records.clone()),
            records,
            shown,
            domains,
        }
    }

    pub(in crate::site::tls) async fn run(&mut self, stopping: &CancellationToken) {
        let mut has_turn = false;
        let keep = async {
            loop {
                for index in 0..self.domains.len() {
                    if let Err(error) = self.tend(index, &mut has_turn).await {
                        self.domains[index].fail(&error);
                    }
                    self.domains[index].show(&self.shown);
                }
                let due = self.domains.iter().map(Domain::due_ms).min().unwrap_or(u64::MAX);
                let left = Duration::from_millis(due.saturating_sub(now_ms()));
                sleep(left.clamp(BUSY_PAUSE, IDLE_PAUSE)).await;
            }
        };
        stopping.run_until_cancelled(keep).await;
        if has_turn {
            timeout(BUSY_PAUSE, self.records.end_turn()).await.ok();
        }
    }

    /// An error is the database's. The authority's are stored, for all supervisors to see.
    async fn tend(&mut self, index: usize, has_turn: &mut bool) -> anyhow::Result<()> {
        let Self { authority, records, domains, .. } = self;
        let domain = &mut domains[index];
        let caught_up = domain.catch_up(records).await;
        // An outage of the database is no news about a certificate that needs nothing.
        if domain.due_ms() > now_ms() {
            return Ok(());
        }
        caught_up?;
        if !records.take_turn().await? {
            tracing::debug!(domain = domain.name, "it is another supervisor's turn to ask");
            return Ok(());
        }
        *has_turn = true;
        let renewed = tokio::select! {
            renewed = domain.renew(authority, records) => renewed,
            () = hold_turn(records) => Ok(()),
        };
        records.end_turn().await;
        *has_turn = false;
        renewed
    }
}

/// Returns if another supervisor may have taken the turn.
async fn hold_turn(records: &Records) {
    loop {
        sleep(TURN / 3).await;
        if let Ok(false) = records.prolong_turn().await {
            return;
        }
    }
}

impl Domain {
    /// Takes up what is newer in the database, and stores again what it has lost.
    async fn catch_up(&mut self, records: &Records) -> anyhow::Result<()> {
        let (stored, setback) = records.of_domain(&self.name).await?;
        let stored_at = stored.as_ref().map(|it| it.at_ms);
        match (stored, &self.held) {
            (_, Some((held, _))) if Some(held.at_ms) > stored_at => {
                records.save_issued(&self.name, held).await?;
            }
            (Some(stored), held) if held.as_ref().is_none_or(|(held, _)| *held != stored) => {
                // One that can't be used is due at once, and so is replaced.
                self.hold(stored).ok();
            }
            _ => {}
        }
        let at = |setback: &Option<Setback>| setback.as_ref().map(|it| it.at_ms);
        let held_at = self.held.as_ref().map(|(held, _)| held.at_ms);
        if at(&setback) > at(&self.setback).max(held_at) {
            self.setback = setback;
        }
        Ok(())
    }

    /// Call it during this supervisor's turn.
    async fn renew(&mut self, authority: &Authority, records: &Records) -> anyhow::Result<()> {
        // The one whose turn came before may have done it.
        self.catch_up(records).await?;
        if self.due_ms() > now_ms() {
            return Ok(());
        }
        tracing::info!(domain = self.name, "asking for a certificate");
        let issued = authority.issue(&self.name).await;
        // One that was signed and can't be used must not be ordered again and again.
        let unusable = |error| Refusal(format!("{error:#}")).into();
        match issued.and_then(|issued| self.hold(issued).map_err(unusable)) {
            // If it can't be stored now, the next look at the database tries again.
            Ok(()) => self.catch_up(records).await.ok(),
            Err(error) => records.save_setback(&self.name.clone(), self.fail(&error)).await.ok(),
        };
        Ok(())
    }

    fn hold(&mut self, issued: Issued) -> anyhow::Result<()> {
        let chain = Pem { text: &issued.chain, name: "the authority's answer" };
        let certificate =
            Certificate::from_pem(&chain, &Pem { text: &issued.key, name: "its key" })?;
        let valid = certificate.valid.as_ref().context("the certificate's dates can't be read")?;
        tracing::info!(domain = self.name, expires = %date(valid.end), "serving a certificate");
        self.held = Some((issued, certificate));
        self.setback = None;
        Ok(())
    }

    fn fail(&mut self, error: &anyhow::Error) -> &Setback {
        let (failures, refusals) =
            self.setback.as_ref().map_or((0, 0), |it| (it.failures, it.refusals));
        let is_refusal = error.is::<Refusal>();
        let (before, (first, longest)) = match is_refusal {
            true => (refusals, PAUSES_AFTER_REFUSAL),
            false => (failures.saturating_sub(refusals), PAUSES_AFTER_OUTAGE),
        };
        let pause = Duration::from_secs((first << before.min(16)).min(longest));
        let (cause, at_ms) = (format!("{error:#}"), now_ms());
        let expiry =
            self.held.as_ref().and_then(|(_, it)| it.valid.as_ref()).map(|it| date(it.end));
        tracing::error!(
            domain = self.name,
            failures = failures + 1,
            retry_in = %humantime::format_duration(pause),
            expires = expiry,
            "cannot get a certificate: {cause}",
        );
        self.setback.insert(Setback {
            failures: failures.saturating_add(1),
            refusals: refusals.saturating_add(is_refusal.into()),
            cause,
            at_ms,
            retry_ms: at_ms + pause.as_millis() as u64,
        })
    }

    /// When the authority is next to be asked.
    fn due_ms(&self) -> u64 {
        let renewal = self.held.as_ref().and_then(|(issued, certificate)| {
            let valid = certificate.valid.as_ref()?;
            let third = valid.end.saturating_sub(valid.start) / 3;
            // With a clock that is far ahead, each new certificate would seem due at once.
            Some((valid.end - third).max(issued.at_ms + third))
        });
        let retry = self.setback.as_ref().map(|it| match it.at_ms < self.started_ms {
            true => it.retry_ms.min(it.at_ms + PAUSE_AFTER_RESTART_MS),
            false => it.retry_ms,
        });
        renewal.max(retry).unwrap_or(0)
    }

    fn show(&self, shown: &Shown) {
        let status = CertificateStatus {
            name: self.name.clone(),
            renews_ms: Some(self.due_ms().max(self.started_ms)),
            failures: self.setback.as_ref().map_or(0, |it| it.failures),
            cause: self.setback.as_ref().map(|it| it.cause.clone()),
            ..CertificateStatus::default()
        };
        shown.set(self.held.as_ref().map(|(_, certificate)| certificate), status);
    }
}

fn date(ms: u64) -> String {
    let time = std::time::UNIX_EPOCH + Duration::from_millis(ms);
    humantime::format_rfc3339_seconds(time).to_string()
}
