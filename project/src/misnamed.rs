//! Files that were meant to be a folder's middleware, and would leave it open.

use crate::names::MIDDLEWARE;

/// What an editor or a slip leaves in place of `.rex`. A copy that someone set
/// aside, such as `_middleware.rex.bak`, is not among them.
const WRONG_ENDINGS: [&str; 8] = ["", "rex", "rex.txt", "rex.rex", "rex.rtf", "txt", "rx", "rexx"];

const METHODS: [&str; 7] = ["get", "head", "post", "put", "patch", "delete", "options"];

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, thiserror::Error)]
pub enum Misnaming {
    /// It matters only in a folder that has no middleware.
    #[error("is not middleware, so its folder is open; name it {MIDDLEWARE}")]
    Misspelt,
    #[error(
        "is never run: middleware has no method in its name; name it {MIDDLEWARE}, and test `method` \
         in it"
    )]
    WithMethod,
}

impl Misnaming {
    /// `middleware.rex` may be a page, which only the checker can tell.
    pub(crate) fn of(name: &str) -> Option<Self> {
        let lower = name.to_lowercase();
        let (stem, ending) = lower.split_once('.').unwrap_or((&lower, ""));
        let letters: String = stem.chars().filter(|c| c.is_alphabetic()).collect();
        let may_be_meant = name != MIDDLEWARE
            && (stem.starts_with('_') || ending.starts_with("rex") && !name.ends_with(".rex"))
            && strsim::osa_distance(&letters, "middleware") <= 2;
        if !may_be_meant {
            return None;
        }
        if ending.strip_suffix(".rex").is_some_and(|method| METHODS.contains(&method)) {
            return Some(Self::WithMethod);
        }
        WRONG_ENDINGS.contains(&ending).then_some(Self::Misspelt)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slip_is_told_from_a_copy_a_page_and_another_file() {
        let slips = "_Middleware.rex _middlewear.rex _middleware.rex.txt __middleware.rex _middleware \
                     _middle-ware.rex _middlewares.rex _middleware.REX middleware.rex.txt";
        for name in slips.split(' ') {
            assert_eq!(Misnaming::of(name), Some(Misnaming::Misspelt), "{name}");
        }
        assert_eq!(Misnaming::of("_middleware.POST.rex"), Some(Misnaming::WithMethod));
        let others = "_middleware.rex _middleware.rex~ _middleware.rex.bak _middleware.old.rex \
                      _middleware.md middleware.rex middleware.get.rex middleware.js _hardware.rex";
        for name in others.split(' ') {
            assert_eq!(Misnaming::of(name), None, "{name}");
        }
    }
}
