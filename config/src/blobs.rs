//! The `[blobs]` table: where the content of blobs is kept.

use crate::document::{Document, Step};
use crate::error::ConfigError;
use crate::values::{parsed, path, string_with};
use serde::{Deserialize, Deserializer};
use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;

/// At most one of `dir` and `url` is set.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default)]
pub struct Blobs {
    #[serde(deserialize_with = "dir")]
    pub dir: Option<PathBuf>,
    #[serde(deserialize_with = "url")]
    pub url: Option<BucketUrl>,
    #[serde(deserialize_with = "endpoint")]
    pub endpoint: Option<String>,
}

/// `s3://bucket/prefix`.
#[derive(Clone, Debug, PartialEq)]
pub struct BucketUrl {
    pub bucket: String,
    /// Empty, or with a `/` at its end.
    pub prefix: String,
}

impl Blobs {
    pub(crate) fn read(document: &Document<'_>) -> Result<Self, ConfigError> {
        let blobs: Self = document.read("blobs")?;
        let error =
            |key, cause| Err(document.key_error(&[Step::Key("blobs"), Step::Key(key)], cause));
        match (&blobs.dir, &blobs.url, &blobs.endpoint) {
            (Some(_), Some(_), _) => error("url", "blobs are kept in one place; set dir or url"),
            (_, None, Some(_)) => {
                error("endpoint", "this needs a bucket; set url = \"s3://BUCKET/PREFIX\" too")
            }
            _ => Ok(blobs),
        }
    }

    /// A server's settings as one of its sites inherits them: with a folder or a prefix of its own.
    pub(crate) fn for_site(&self, name: &str) -> Self {
        let below =
            |url: &BucketUrl| BucketUrl { prefix: format!("{}{name}/", url.prefix), ..url.clone() };
        Self {
            dir: self.dir.as_ref().map(|dir| dir.join(name)),
            url: self.url.as_ref().map(below),
            endpoint: self.endpoint.clone(),
        }
    }
}

impl FromStr for BucketUrl {
    type Err = String;

    /// The error never repeats `text`, which may hold a key.
    fn from_str(text: &str) -> Result<Self, String> {
        let Some(rest) = text.trim().strip_prefix("s3://") else {
            return Err("expected s3://BUCKET/PREFIX; a server's address goes in endpoint".into());
        };
        let (bucket, prefix) = rest.split_once('/').unwrap_or((rest, ""));
        let is_plain = |name: &str| {
            !name.trim_matches('.').is_empty()
                && name.chars().all(|it| it.is_ascii_alphanumeric() || "-_.".contains(it))
        };
        let folders = prefix.split('/').filter(|name| !name.is_empty());
        if !is_plain(bucket) || !folders.clone().all(is_plain) {
            return Err(
                "expected s3://BUCKET/PREFIX, of letters, digits, \"-\", \"_\" and \".\"; \
                        keys go in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY"
                    .into(),
            );
        }
        Ok(Self { bucket: bucket.into(), prefix: folders.flat_map(|name| [name, "/"]).collect() })
    }
}

impl fmt::Display for BucketUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "s3://{}/{}", self.bucket, self.prefix)
    }
}

fn dir<'de, D: Deserializer<'de>>(input: D) -> Result<Option<PathBuf>, D::Error> {
    let dir = path(input)?;
    if dir.to_string_lossy().contains("://") {
        return Err(serde::de::Error::custom("expected a folder; a bucket goes in url"));
    }
    Ok(Some(dir))
}

fn url<'de, D: Deserializer<'de>>(input: D) -> Result<Option<BucketUrl>, D::Error> {
    parsed(input).map(Some)
}

fn endpoint<'de, D: Deserializer<'de>>(input: D) -> Result<Option<String>, D::Error> {
    string_with(input, |text| match text.trim().split_once("://") {
        Some(("http" | "https", rest)) if !rest.is_empty() && !rest.contains(['@', '?', '#']) => {
            Ok(Some(text.trim().to_owned()))
        }
        _ => Err("expected a URL like https://HOST or http://HOST:PORT, with no password".into()),
    })
}
