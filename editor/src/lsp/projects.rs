//! Finds the project that a file belongs to, and reads it as the server would.

use crate::schema::Prepare;
use crate::scripts::SiteScripts;
use anyhow::Context;
use rex_config::Overrides;
use rex_project::{MIDDLEWARE, ProjectSource, resolve};
use rex_project::{PendingRelease, SiteSource};
use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::time::{Duration, Instant};

/// How long files that are not open may be out of date. Not every editor reports their changes.
const FRESH_FOR: Duration = Duration::from_secs(1);

/// One site's scripts, as they are on disk.
pub(super) struct SiteFiles {
    pub(super) release: PendingRelease,
    pub(super) scripts: SiteScripts,
    /// The real project folder, from which the scripts' paths start.
    pub(super) root: PathBuf,
    /// The real routes folder.
    pub(super) routes: PathBuf,
    /// Where each script really is, by its path.
    pub(super) real_paths: HashMap<String, PathBuf>,
}

/// The latest reading of a folder.
#[derive(Default)]
struct Reading {
    /// From the latest reading that succeeded, so that a half-edited config disturbs nothing.
    sites: Vec<Rc<SiteFiles>>,
    error: Option<String>,
    read_at: Option<Instant>,
}

pub(super) struct Projects {
    prepare: Prepare,
    readings: HashMap<PathBuf, Reading>,
    /// Errors that the user has not been shown yet.
    pub(super) new_errors: Vec<String>,
}

impl Projects {
    pub(super) fn new(prepare: Prepare) -> Self {
        Self { prepare, readings: HashMap::new(), new_errors: Vec::new() }
    }

    /// The site that has the file at this real path.
    pub(super) fn site_of(&mut self, path: &Path) -> Option<Rc<SiteFiles>> {
        possible_roots(path).into_iter().find_map(|root| {
            let sites = self.read(root).iter().filter(|site| site.holds(path));
            // A site may lie inside another's folder.
            sites.max_by_key(|site| site.root.as_os_str().len()).cloned()
        })
    }

    /// Makes the next use of each project read it again.
    pub(super) fn outdate(&mut self) {
        for reading in self.readings.values_mut() {
            reading.read_at = None;
        }
    }

    fn read(&mut self, root: &Path) -> &[Rc<SiteFiles>] {
        let reading = self.readings.entry(root.to_owned()).or_default();
        if reading.read_at.is_some_and(|read_at| read_at.elapsed() < FRESH_FOR) {
            return &reading.sites;
        }
        match read_sites(root, self.prepare) {
            Ok(sites) => {
                reading.sites = sites;
                reading.error = None;
            }
            Err(error) => {
                let error = format!("cannot read the project in {}: {error:#}", root.display());
                if reading.error.as_ref() != Some(&error) {
                    self.new_errors.push(error.clone());
                }
                reading.error = Some(error);
            }
        }
        reading.read_at = Some(Instant::now());
        &reading.sites
    }
}

/// The folders above `path` that look like a project, the likeliest first: those with a config,
/// then those with a routes folder, and last the outermost of those that have middleware.
fn possible_roots(path: &Path) -> Vec<&Path> {
    let folders = || path.ancestors().skip(1);
    let configured = folders().filter(|folder| folder.join(rex_config::FILE_NAME).is_file());
    let mut by_default: Vec<_> =
        folders().filter(|folder| folder.join("routes").is_dir()).collect();
    // A URL may have a step that is also called `routes`.
    by_default.sort_by_key(|folder| folder.ancestors().any(|above| above.ends_with("routes")));
    let bare = folders().filter(|folder| folder.join(MIDDLEWARE).is_file()).last();
    configured.chain(by_default).chain(bare).collect()
}

fn read_sites(root: &Path, prepare: Prepare) -> anyhow::Result<Vec<Rc<SiteFiles>>> {
    let folder = ProjectSource::Folder(root.to_owned());
    let (_, sources) = SiteSource::discover(folder, Overrides::default())?;
    sources.iter().map(|source| SiteFiles::read(source, prepare).map(Rc::new)).collect()
}

impl SiteFiles {
    fn read(source: &SiteSource, prepare: Prepare) -> anyhow::Result<Self> {
        let release = PendingRelease::read(source)?;
        let project = &release.project;
        let (root, routes) = project.folders().context("it is not a folder")?;
        let root = root.to_owned();
        let routes = routes.to_owned();
        let scripts = SiteScripts::read(source, &release, prepare)?;
        let paths = scripts.all().map(|script| &script.path);
        let real_paths = paths.map(|path| (path.clone(), resolve(&root.join(path)))).collect();
        Ok(Self { release, scripts, root, routes, real_paths })
    }

    fn holds(&self, path: &Path) -> bool {
        path.starts_with(&self.routes)
            || path.starts_with(self.root.join("tests"))
            || self.real_paths.values().any(|real| real == path)
    }
}
