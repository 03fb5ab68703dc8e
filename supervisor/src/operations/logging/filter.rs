//! Which events are logged, as `[log] level` or `REX_LOG` says.

use anyhow::Context;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;

/// The start of the target of each of the server's own events.
pub(super) const OWN_CRATES: &str = "rex_";

const HOLDERS: [&str; 5] = [
    "rex_engine",
    "rex_project",
    "rex_supervisor::http",
    "rex_supervisor::operations",
    "rex_supervisor::site",
];

/// A bare level is for the server's own events. Dependencies log only warnings and errors unless a
/// directive names them, as their debug output is vast and may hold what clients sent.
pub(super) fn parse(setting: &str) -> anyhow::Result<Targets> {
    let directives: Vec<&str> = setting.split(',').map(str::trim).collect();
    let given: Targets = (directives.join(",").trim_matches(',').parse())
        .with_context(|| format!("the log level {setting:?} is not valid"))?;
    let own_level = given.default_level().unwrap_or(LevelFilter::INFO);
    let defaults = Targets::new()
        .with_default(own_level.min(LevelFilter::WARN))
        .with_target(OWN_CRATES, own_level);
    let given =
        given.iter().flat_map(|(target, level)| paths_of(target).map(move |it| (it, level)));
    Ok(defaults.with_targets(given))
}

/// The Rust paths that a directive's target stands for. Users name one of the server's modules as
/// `rex_supervisor::pool`, without the crate or group that holds it.
fn paths_of(target: &str) -> impl Iterator<Item = String> {
    let module = target.strip_prefix("rex_supervisor");
    let held = HOLDERS.iter().filter_map(move |holder| Some(format!("{holder}{}", module?)));
    held.chain([target.to_owned()])
}

pub(super) fn most_verbose(filter: &Targets) -> LevelFilter {
    let levels = filter.iter().map(|(_, level)| level).chain(filter.default_level());
    levels.max().unwrap_or(LevelFilter::OFF)
}

#[cfg(test)]
mod tests {
    use super::*;
    use tracing::Level;

    #[test]
    fn dependencies_log_only_warnings_unless_they_are_named() {
        for (setting, target, level, enabled) in [
            ("debug", "rex_store::redis", Level::DEBUG, true),
            ("debug", "h2::codec", Level::INFO, false),
            ("info", "h2::codec", Level::WARN, true),
            ("error", "h2::codec", Level::WARN, false),
            ("warn, h2=debug", "h2::codec", Level::DEBUG, true),
            ("h2=debug", "rex_supervisor", Level::INFO, true),
            ("rex_supervisor::pool=debug", "rex_engine::pool::state", Level::DEBUG, true),
            ("rex_supervisor::pool=debug", "rex_supervisor::site::reload", Level::DEBUG, false),
            ("rex_supervisor::reload=debug", "rex_supervisor::site::reload", Level::DEBUG, true),
        ] {
            assert_eq!(parse(setting).unwrap().would_enable(target, &level), enabled, "{setting}");
        }
    }
}
