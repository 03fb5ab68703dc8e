//! The static files of one folder, as a sorted list.

use super::path::composed;
use super::pattern::{split_path, variant_stem};
use super::route::Route;
use std::borrow::Cow;

/// Sorted by stem and then by extension, so that `report.html` and `report.json` are neighbours.
#[derive(Debug, Default)]
pub(super) struct StaticFiles(Vec<Route>);

impl StaticFiles {
    /// Call [`sort`](Self::sort) after the last.
    pub(super) fn push(&mut self, file: Route) {
        self.0.push(file);
    }

    pub(super) fn sort(&mut self) {
        self.0.sort_by(|a, b| key(name_of(a)).cmp(&key(name_of(b))));
        self.0.shrink_to_fit();
    }

    pub(super) fn all(&self) -> &[Route] {
        &self.0
    }

    /// The file of this name, as it is spelled or else in any other Unicode form.
    pub(super) fn named(&self, name: &str) -> Option<&Route> {
        if self.0.is_empty() {
            return None;
        }
        let wanted = key(name);
        let onward = &self.0[self.0.partition_point(|file| key(name_of(file)) < wanted)..];
        let spellings = onward.iter().take_while(|file| key(name_of(file)) == wanted);
        spellings.min_by_key(|file| name_of(file) != name)
    }

    /// The files among which the `Accept` header chooses for `stem`. HTML is first.
    pub(super) fn variants(&self, stem: &str) -> Vec<&Route> {
        let stem = composed(stem);
        let onward = &self.0[self.0.partition_point(|file| key(name_of(file)).0 < stem)..];
        let namesakes = onward.iter().take_while(|file| key(name_of(file)).0 == stem);
        let mut variants: Vec<_> =
            namesakes.filter(|file| variant_stem(name_of(file)).is_some()).collect();
        variants.sort_by_key(|file| !file.file.ends_with(".html"));
        variants
    }
}

fn name_of(route: &Route) -> &str {
    split_path(&route.file).1
}

fn key(name: &str) -> (Cow<'_, str>, Option<Cow<'_, str>>) {
    match name.rsplit_once('.') {
        Some((stem, extension)) => (composed(stem), Some(composed(extension))),
        None => (composed(name), None),
    }
}
