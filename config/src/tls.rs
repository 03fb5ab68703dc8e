//! The `[tls]` table: a certificate in files, or domains to get certificates for.

use crate::document::{Document, Step};
use crate::error::ConfigError;
use crate::network::domain_pattern;
use crate::values::{integer, path, string_with, strings_with};
use serde::{Deserialize, Deserializer};
use std::net::IpAddr;
use std::path::PathBuf;

pub const HTTP_PORT: u16 = 80;
pub const HTTPS_PORT: u16 = 443;
const LETS_ENCRYPT: &str = "https://acme-v02.api.letsencrypt.org/directory";

/// A certificate that the operator provides.
#[derive(Clone, Debug, PartialEq)]
pub struct Tls {
    pub cert: PathBuf,
    pub key: PathBuf,
}

/// Certificates that the server gets by itself.
#[derive(Clone, Debug, PartialEq)]
pub struct Acme {
    /// In lower case. There is at least one, and none comes twice.
    pub domains: Vec<String>,
    pub email: Option<String>,
    /// The authority's URL.
    pub directory: String,
}

/// The table as it is written.
#[derive(Default, Deserialize)]
#[serde(default)]
pub(crate) struct TlsTable {
    #[serde(deserialize_with = "some_path")]
    cert: Option<PathBuf>,
    #[serde(deserialize_with = "some_path")]
    key: Option<PathBuf>,
    #[serde(deserialize_with = "domains")]
    domains: Vec<String>,
    #[serde(deserialize_with = "email")]
    email: Option<String>,
    #[serde(deserialize_with = "directory")]
    acme_directory: Option<String>,
    #[serde(deserialize_with = "some_port")]
    redirect_port: Option<u16>,
}

impl TlsTable {
    /// Fails if the keys contradict each other, or one lacks another.
    pub(crate) fn read(document: &Document<'_>) -> Result<Self, ConfigError> {
        let it: Self = document.read("tls")?;
        let (has_cert, has_key, has_domains) =
            (it.cert.is_some(), it.key.is_some(), !it.domains.is_empty());
        let needs_domains = "this is for automatic certificates; set tls.domains";
        #[rustfmt::skip]
        let mistakes = [
            ("domains", has_domains && (has_cert || has_key), "the server gets the certificates of these domains itself; remove this, or tls.cert and tls.key"),
            ("cert", has_cert && !has_key, "a certificate needs its key; set tls.key"),
            ("key", has_key && !has_cert, "a key needs its certificate; set tls.cert"),
            ("email", it.email.is_some() && !has_domains, needs_domains),
            ("acme_directory", it.acme_directory.is_some() && !has_domains, needs_domains),
            ("redirect_port", it.redirect_port.is_some() && !has_domains && !has_cert, "there is no HTTPS to redirect to; set tls.domains"),
        ];
        match mistakes.into_iter().find(|(_, is_made, _)| *is_made) {
            Some((key, _, cause)) => {
                Err(document.key_error(&[Step::Key("tls"), Step::Key(key)], cause))
            }
            None => Ok(it),
        }
    }

    pub(crate) fn files(&self) -> Option<Tls> {
        Some(Tls { cert: self.cert.clone()?, key: self.key.clone()? })
    }

    pub(crate) fn acme(&self) -> Option<Acme> {
        (!self.domains.is_empty()).then(|| Acme {
            domains: self.domains.clone(),
            email: self.email.clone(),
            directory: self.acme_directory.clone().unwrap_or_else(|| LETS_ENCRYPT.to_owned()),
        })
    }

    pub(crate) fn redirect_port(&self) -> Option<u16> {
        self.redirect_port.or((!self.domains.is_empty()).then_some(HTTP_PORT))
    }
}

fn some_path<'de, D: Deserializer<'de>>(input: D) -> Result<Option<PathBuf>, D::Error> {
    path(input).map(Some)
}

fn some_port<'de, D: Deserializer<'de>>(input: D) -> Result<Option<u16>, D::Error> {
    integer::<0, 65535, D, u16>(input).map(Some)
}

fn domains<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<String>, D::Error> {
    let mut domains = strings_with(input, domain)?;
    let mut seen = std::collections::BTreeSet::new();
    domains.retain(|domain| seen.insert(domain.clone()));
    Ok(domains)
}

fn domain(text: &str) -> Result<String, String> {
    if text.contains('*') {
        return Err(format!("the server can't get a certificate for {text:?}; list each name"));
    }
    match domain_pattern(text) {
        Ok(name) if !name.starts_with('[') && name.parse::<IpAddr>().is_err() => Ok(name),
        Err(advice) if !text.is_ascii() => Err(advice),
        Ok(_) | Err(_) => Err(format!(
            "expected a name such as \"example.com\", with no scheme or port, not {text:?}"
        )),
    }
}

fn email<'de, D: Deserializer<'de>>(input: D) -> Result<Option<String>, D::Error> {
    let is_part = |part: &str| !part.is_empty() && !part.contains([' ', ',', ':', '@', '<']);
    string_with(input, |text| match text.split_once('@') {
        Some((user, host)) if is_part(user) && is_part(host) => Ok(Some(text.to_owned())),
        _ => Err(format!("expected one address, such as \"ops@example.com\", not {text:?}")),
    })
}

fn directory<'de, D: Deserializer<'de>>(input: D) -> Result<Option<String>, D::Error> {
    let is_plain = |rest: &str| !rest.is_empty() && rest.bytes().all(|it| it.is_ascii_graphic());
    string_with(input, |text| match text.strip_prefix("https://") {
        Some(rest) if is_plain(rest) => Ok(Some(text.to_owned())),
        _ => Err(format!("expected a URL that starts with https://, not {text:?}")),
    })
}
