//! The `[[sites]]` entries.

use crate::document::{Document, Step};
use crate::error::ConfigError;
use crate::network;
use crate::values::{path, string_with, strings_with};
use serde::{Deserialize, Deserializer};
use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};

/// One `[[sites]]` entry.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default)]
pub struct Site {
    /// Unique, and made of `[a-z0-9_-]`.
    #[serde(deserialize_with = "name")]
    pub name: String,
    /// In lower case: `example.com`, `*.example.com` or `*`.
    #[serde(deserialize_with = "domains")]
    pub domains: Vec<String>,
    #[serde(deserialize_with = "path")]
    pub dir: PathBuf,
}

impl Site {
    /// The name as environment variables spell it.
    pub(crate) fn env_name(&self) -> String {
        self.name.to_ascii_uppercase().replace('-', "_")
    }
}

/// Reads the entries, names those that have no name, and refuses two that share a name or a domain.
pub(crate) fn read_all(document: &Document<'_>) -> Result<Vec<Site>, ConfigError> {
    let mut sites: Vec<Site> = document.read("sites")?;
    let mut env_names = HashSet::new();
    let mut owners = HashMap::new();
    for (index, site) in sites.iter_mut().enumerate() {
        let path_of = |key| vec![Step::Key("sites"), Step::Index(index), Step::Key(key)];
        if site.dir.as_os_str().is_empty() {
            return Err(document.key_error(&path_of("dir"), "missing; name the site's folder"));
        }
        if site.domains.is_empty() {
            let cause = "missing; list the site's domains, or \"*\"";
            return Err(document.key_error(&path_of("domains"), cause));
        }
        for (position, domain) in site.domains.iter().enumerate() {
            let dir = &site.dir;
            if let Some((owner, rival)) = owners.insert(domain.clone(), (index, dir.clone()))
                && owner != index
            {
                let cause = format!(
                    "the sites in {rival:?} and {dir:?} both claim {domain:?}; keep it in one"
                );
                let mut path = path_of("domains");
                path.push(Step::Index(position));
                return Err(document.key_error(&path, cause));
            }
        }
        if site.name.is_empty() {
            site.name = name_of_folder(&site.dir);
        }
        if !env_names.insert(site.env_name()) {
            let cause = format!("two sites go by {:?}; set a different name for one", site.name);
            return Err(document.key_error(&path_of("name"), cause));
        }
    }
    Ok(sites)
}

fn domains<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<String>, D::Error> {
    strings_with(input, network::domain_pattern)
}

fn name<'de, D: Deserializer<'de>>(input: D) -> Result<String, D::Error> {
    string_with(input, |text| {
        if text.is_empty() || !text.chars().all(is_name_character) {
            return Err(format!("expected ASCII letters, digits, \"-\" and \"_\", not {text:?}"));
        }
        Ok(text.to_ascii_lowercase())
    })
}

fn name_of_folder(dir: &Path) -> String {
    let name = dir.file_name().map_or("root".into(), |name| name.to_string_lossy());
    name.to_ascii_lowercase().replace(|character| !is_name_character(character), "-")
}

fn is_name_character(character: char) -> bool {
    character.is_ascii_alphanumeric() || matches!(character, '-' | '_')
}
