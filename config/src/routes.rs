//! The `[routes]` table.

use crate::values::{boolean, one_of, parsed, path, strings_with};
use globset::{Glob, GlobBuilder, GlobSet};
use serde::de::Error;
use serde::{Deserialize, Deserializer};
use std::path::{Path, PathBuf};
use std::str::FromStr;

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default)]
pub struct Routes {
    #[serde(deserialize_with = "path")]
    pub dir: PathBuf,
    #[serde(deserialize_with = "public_paths")]
    pub public: PublicPaths,
    #[serde(deserialize_with = "parsed")]
    pub trailing_slash: TrailingSlash,
    /// Whether a warning from `check` refuses a start, a reload and a bundle.
    #[serde(deserialize_with = "boolean")]
    pub strict: bool,
}

impl Default for Routes {
    fn default() -> Self {
        Self {
            dir: "routes".into(),
            public: PublicPaths::default(),
            trailing_slash: TrailingSlash::Redirect,
            strict: false,
        }
    }
}

/// What happens to a request for `/users/`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TrailingSlash {
    /// It is redirected to `/users`.
    Redirect,
    /// It is routed as `/users` is, with its path left as sent.
    Keep,
}

impl FromStr for TrailingSlash {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        one_of(text, &[("redirect", Self::Redirect), ("keep", Self::Keep)])
    }
}

/// The files and folders that are served although a name in their path starts with `_`.
#[derive(Clone, Debug, Default)]
pub struct PublicPaths {
    globs: Vec<Glob>,
    set: GlobSet,
}

impl PublicPaths {
    pub fn is_empty(&self) -> bool {
        self.globs.is_empty()
    }

    /// Whether a glob matches `path`, which is relative to the routes folder, or a folder above it.
    pub fn contains(&self, path: &str) -> bool {
        let mut candidates = Path::new(path).ancestors();
        candidates.any(|path| !path.as_os_str().is_empty() && self.set.is_match(path))
    }
}

impl PartialEq for PublicPaths {
    fn eq(&self, other: &Self) -> bool {
        self.globs == other.globs
    }
}

fn public_paths<'de, D: Deserializer<'de>>(input: D) -> Result<PublicPaths, D::Error> {
    let globs = strings_with(input, parse_glob)?;
    let set = GlobSet::new(&globs).map_err(D::Error::custom)?;
    Ok(PublicPaths { globs, set })
}

/// `/_astro/` and `./_astro` both mean `_astro`.
fn parse_glob(text: &str) -> Result<Glob, String> {
    let pattern = text.strip_prefix("./").unwrap_or(text).trim_matches('/');
    if pattern.is_empty() || pattern.split('/').any(|name| name == "..") {
        return Err(format!("expected a glob inside the routes folder, not {text:?}"));
    }
    let glob = GlobBuilder::new(pattern).literal_separator(true).build();
    glob.map_err(|error| format!("{text:?} is not a glob: {}", error.kind()))
}
