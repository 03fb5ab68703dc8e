//! The scripts that run for one request.

use super::route::Route;
use rex_protocol::ScriptId;
use std::borrow::Cow;

/// Middleware in order of depth, and then the handler if the route is a script.
#[derive(Debug)]
pub struct Chain<'a> {
    scripts: Cow<'a, [ScriptId]>,
    has_handler: bool,
    named_by_url: Vec<ScriptId>,
}

impl<'a> Chain<'a> {
    /// The middleware above the route's own file, and no other.
    pub fn of(route: &'a Route) -> Self {
        let scripts = Cow::Borrowed(route.scripts());
        Self { scripts, has_handler: route.is_script(), named_by_url: Vec::new() }
    }

    /// Adds middleware whose folder the URL names, unless it is there. It goes before the route's
    /// own middleware of the same depth, so that the handler sees the variables of the latter.
    pub(super) fn add(&mut self, script: ScriptId, depth_of: impl Fn(ScriptId) -> usize) {
        if self.scripts.contains(&script) {
            return;
        }
        let place = self.middleware().partition_point(|&it| depth_of(it) < depth_of(script));
        self.scripts.to_mut().insert(place, script);
        self.named_by_url.push(script);
    }

    pub fn scripts(&self) -> &[ScriptId] {
        &self.scripts
    }

    pub fn middleware(&self) -> &[ScriptId] {
        &self.scripts[..self.scripts.len() - usize::from(self.has_handler)]
    }

    /// The middleware that runs only because the URL names its folder: the file lies elsewhere.
    pub fn named_by_url(&self) -> &[ScriptId] {
        &self.named_by_url
    }
}
