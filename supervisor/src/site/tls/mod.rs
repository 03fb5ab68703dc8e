//! The certificates that the server shows: one from [files], or one for each domain by [acme].
//!
//! Either source keeps [shown] up to date, and each handshake takes its certificate from there.

mod acme;
mod certificate;
mod certificates;
mod files;
mod shown;

pub(crate) use certificates::Certificates;
pub(crate) use shown::CertificateStatus;
