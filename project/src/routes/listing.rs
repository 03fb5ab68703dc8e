//! The whole table with every chain that can run, for `routes` and for the checker.
//!
//! Each is found by routing a sample URL, so that the list can't differ from what is served.

use super::chain::Chain;
use super::pattern::{Claim, Rank, Step, folder_steps, spell};
use super::route::Route;
use super::table::Routes;
use rex_protocol::ScriptId;
use std::borrow::Cow;
use std::collections::HashSet;

/// In a sample URL, a segment that only a parameter takes: no file can have this name.
const ANY_NAME: &str = "/";

/// A file under one pattern that it claims.
pub struct Listed<'a> {
    pub pattern: String,
    pub route: &'a Route,
    /// What runs for all its URLs.
    pub chain: Chain<'a>,
    /// The middleware that runs too for some, each with the start of those URLs. Sorted.
    pub further: Vec<(String, ScriptId)>,
    /// The chains of those URLs.
    further_chains: Vec<Chain<'a>>,
}

impl Routes {
    /// Every file under each pattern that it claims, by pattern.
    pub fn listing(&self) -> Vec<Listed<'_>> {
        let mut rows: Vec<_> = self.all().into_iter().flat_map(|route| self.list(route)).collect();
        rows.sort_by(|a, b| (&a.pattern, &a.route.file).cmp(&(&b.pattern, &b.route.file)));
        rows
    }

    /// Every sequence of scripts that can run together.
    pub fn chains(&self) -> Vec<Vec<ScriptId>> {
        let mut chains = HashSet::new();
        for route in self.root.routes() {
            chains.insert(Vec::from_iter(route.error_page()));
            if route.runs_code() {
                for row in self.list(route) {
                    let all = row.further_chains.iter().chain([&row.chain]);
                    chains.extend(all.map(|chain| chain.scripts().to_vec()));
                }
            } else if !chains.contains(route.scripts()) {
                chains.insert(route.scripts().to_vec());
            }
        }
        chains.into_iter().filter(|chain| !chain.is_empty()).collect()
    }

    fn list<'a>(&self, route: &'a Route) -> Vec<Listed<'a>> {
        let mut rows = Vec::new();
        for claim in Claim::all_of(&route.file, route.is_program()) {
            let url = sample_url(&claim.steps, &[]);
            if claim.rank == Rank::Variant && !self.reaches(route, &url) {
                continue;
            }
            let mut row = Listed {
                pattern: claim.pattern(),
                route,
                chain: self.chain_for(route, &url),
                further: Vec::new(),
                further_chains: Vec::new(),
            };
            if route.is_program() || !route.bindings().is_empty() {
                self.add_further(&mut row, &claim.steps);
            }
            rows.push(row);
        }
        rows
    }

    fn add_further(&self, row: &mut Listed<'_>, steps: &[Step<'_>]) {
        for (&script, folder) in &self.guarded_folders {
            let folder = folder_steps(folder);
            let parts_ways = folder
                .iter()
                .zip(steps)
                .any(|(a, b)| a.literal().zip(b.literal()).is_some_and(|(a, b)| a != b));
            if parts_ways || row.chain.scripts().contains(&script) {
                continue;
            }
            // The folder's own URL may be another file's, and the URLs below it this route's.
            let mut url = sample_url(&folder, steps);
            for _ in 0..3 {
                let chain = self.chain_for(row.route, &url);
                if chain.scripts().contains(&script) && self.reaches(row.route, &url) {
                    row.further.push((spell(&folder), script));
                    row.further_chains.push(chain);
                    break;
                }
                url.push(ANY_NAME.into());
            }
        }
        row.further.sort_by(|a, b| a.0.cmp(&b.0));
    }

    fn reaches(&self, route: &Route, url: &[Cow<'_, str>]) -> bool {
        self.root.claimants(url).is_some_and(|claimants| claimants.contains(route))
    }
}

/// Has the literal names of both patterns, and is as long as the longer.
fn sample_url<'a>(first: &[Step<'a>], second: &[Step<'a>]) -> Vec<Cow<'a, str>> {
    let name_at = |position: usize| {
        let names = [first, second].map(|steps| steps.get(position)?.literal());
        Cow::Borrowed(names[0].or(names[1]).unwrap_or(ANY_NAME))
    };
    (0..first.len().max(second.len())).map(name_at).collect()
}
