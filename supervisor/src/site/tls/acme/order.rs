//! Asks the authority for one certificate.

use super::client::Client;
use super::records::{Issued, Records};
use anyhow::Context;
use instant_acme::{
    Account, AuthorizationStatus, ChallengeStatus, ChallengeType, Error, Identifier, NewAccount,
    NewOrder, Order, OrderStatus, Problem, RetryPolicy,
};
use rex_config::Acme;
use rex_system::clock::now_ms;
use std::time::Duration;

/// For the authority to check a challenge, and again to sign.
const STEP_TIMEOUT: Duration = Duration::from_secs(90);
const POLLING: RetryPolicy = RetryPolicy::new().backoff(1.5).timeout(STEP_TIMEOUT);

/// The authority has said no. It limits how often it is asked after that.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(super) struct Refusal(pub(super) String);

pub(super) struct Authority {
    settings: Acme,
    client: Client,
    records: Records,
}

/// How an order ended, if the authority could be spoken to.
enum Verdict {
    Issued(Issued),
    /// The challenge was not met, or not offered, for this reason.
    Unproven(String),
}

impl Authority {
    pub(super) fn new(settings: &Acme, client: Client, records: Records) -> Self {
        Self { settings: settings.clone(), client, records }
    }

    /// The error is a [`Refusal`] if asking again soon would do harm.
    pub(super) async fn issue(&self, domain: &str) -> anyhow::Result<Issued> {
        let error = match self.order_by_any_challenge(domain).await {
            Ok(issued) => return Ok(issued),
            Err(error) => error,
        };
        let Some(Error::Api(problem)) = error.downcast_ref() else { return Err(error) };
        match problem.r#type.as_deref().and_then(|kind| kind.rsplit(':').next()) {
            Some("badNonce" | "serverInternal") | None => Err(error),
            Some("accountDoesNotExist") => {
                self.records.forget_account().await?;
                Err(error.context("the authority has lost the account, so a new one will be made"))
            }
            Some(_) => Err(Refusal(format!("the authority refused: {}", detail(problem))).into()),
        }
    }

    /// Either port may be closed by a firewall, or taken by a proxy.
    async fn order_by_any_challenge(&self, domain: &str) -> anyhow::Result<Issued> {
        let account = self.account().await?;
        let mut causes = Vec::new();
        for (challenge, way) in [(ChallengeType::Http01, "HTTP"), (ChallengeType::TlsAlpn01, "TLS")]
        {
            let names = [Identifier::Dns(domain.to_owned())];
            let order = account.new_order(&NewOrder::new(&names)).await?;
            match self.complete(order, domain, challenge).await? {
                Verdict::Issued(issued) => return Ok(issued),
                Verdict::Unproven(cause) => causes.push(format!("By {way}: {cause}")),
            }
        }
        let advice = "check that its DNS leads here, and that port 80 or 443 is open";
        let causes = causes.join(". ");
        Err(Refusal(format!("the authority could not verify {domain}; {advice}. {causes}")).into())
    }

    async fn account(&self) -> anyhow::Result<Account> {
        let builder = Account::builder_with_http(Box::new(self.client.clone()));
        if let Some(credentials) = self.records.account().await? {
            return Ok(builder.from_credentials(credentials).await?);
        }
        let contact = self.settings.email.as_ref().map(|email| format!("mailto:{email}"));
        let contact = contact.as_deref();
        let new = NewAccount {
            contact: contact.as_slice(),
            terms_of_service_agreed: true,
            only_return_existing: false,
        };
        let (account, credentials) =
            builder.create(&new, self.settings.directory.clone(), None).await?;
        self.records.save_account(&credentials).await?;
        Ok(account)
    }

    async fn complete(
        &self,
        mut order: Order,
        domain: &str,
        kind: ChallengeType,
    ) -> anyhow::Result<Verdict> {
        let mut authorizations = order.authorizations();
        let mut authorization =
            authorizations.next().await.context("the authority's order names no domain")??;
        // The authority remembers a proof for some weeks.
        if authorization.status == AuthorizationStatus::Pending {
            let Some(mut challenge) = authorization.challenge(kind) else {
                return Ok(Verdict::Unproven("it doesn't offer that".to_owned()));
            };
            let answer = challenge.key_authorization();
            self.records.save_challenge(domain, answer.as_str(), STEP_TIMEOUT).await?;
            // A check that was begun for an order that was cut short is still under way.
            if challenge.status == ChallengeStatus::Pending {
                match challenge.set_ready().await {
                    // A check can fail so quickly that this answer has its result.
                    Err(Error::Api(problem)) => return Ok(Verdict::Unproven(detail(&problem))),
                    other => other?,
                }
            }
        }
        match order.poll_ready(&POLLING).await {
            Ok(OrderStatus::Ready) => {}
            Ok(_) | Err(Error::Api(_)) if order.state().status == OrderStatus::Invalid => {
                return Ok(Verdict::Unproven(why_unproven(&mut order).await?));
            }
            Err(Error::Timeout(_)) => {
                return Err(Refusal("the authority gave no verdict".into()).into());
            }
            Ok(status) => anyhow::bail!("the authority says that the order is {status:?}"),
            Err(error) => return Err(error.into()),
        }
        let key = order.finalize().await?;
        let chain = order.poll_certificate(&POLLING).await?;
        Ok(Verdict::Issued(Issued { chain, key, at_ms: now_ms() }))
    }
}

/// The order says only that it has failed. Its challenge says why.
async fn why_unproven(order: &mut Order) -> anyhow::Result<String> {
    let mut authorizations = order.authorizations();
    let mut problem = None;
    if let Some(authorization) = authorizations.next().await {
        let mut authorization = authorization?;
        let challenges = &authorization.refresh().await?.challenges;
        problem = challenges.iter().find_map(|challenge| challenge.error.as_ref().map(detail));
    }
    Ok(problem.unwrap_or_else(|| "it gave no reason".to_owned()))
}

fn detail(problem: &Problem) -> String {
    problem.detail.clone().unwrap_or_else(|| problem.to_string())
}
