//! Certificates by ACME (RFC 8555), one for each domain, so that a domain in trouble holds up no other.
//!
//! All that supervisors must agree on is in the database ([records]): the certificates, the
//! failures so far, and whose turn it is to ask. So is the answer to a [challenge], since the
//! authority's check may reach any of them. The [keeper] decides when to place an [order].

mod challenge;
mod client;
mod keeper;
mod order;
mod records;

pub(super) use challenge::{Challenges, challenged_domain};
pub(super) use keeper::Keeper;
