//! The files and folders that the sites of one server must not reach.

use super::folder::resolve;
use super::opened::Project;
use std::collections::BTreeSet;
use std::path::PathBuf;

/// Each path as it was given, under every place where it was found to lie.
///
/// A project can only reach what is in its own folders. So it is told of just those paths, and
/// opening a site costs the same however many others there are.
#[derive(Debug, Default)]
pub(super) struct PrivatePaths(BTreeSet<(PathBuf, PathBuf)>);

impl FromIterator<PathBuf> for PrivatePaths {
    fn from_iter<I: IntoIterator<Item = PathBuf>>(paths: I) -> Self {
        let mut places = BTreeSet::new();
        for given in paths {
            let as_link = given.parent().zip(given.file_name());
            let as_link = as_link.map(|(parent, name)| resolve(parent).join(name));
            places
                .extend(as_link.into_iter().chain([resolve(&given)]).map(|it| (it, given.clone())));
        }
        Self(places)
    }
}

impl PrivatePaths {
    /// Hides each path both where it lay and where it leads now.
    pub(super) fn hide_from(&self, project: &mut Project) {
        let Some((folder, routes)) = project.folders() else { return };
        for root in [folder.to_owned(), routes.to_owned()] {
            let onward = self.0.range((root.clone(), PathBuf::new())..);
            let inside = onward.take_while(|(place, _)| place.starts_with(&root));
            project.hide(inside.flat_map(|(place, given)| [place, given]));
        }
    }
}
