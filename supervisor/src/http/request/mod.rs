//! The path of one request, in order:
//!
//! 1. [`serve`] finds the site, and reads the body if a script will see it and it can't be large.
//! 2. [`dispatch`] routes the URL and runs its scripts, again after each rewrite. [`large_body`] reads
//!    such a body once they need it.
//! 3. [`outcome`] makes the answer that those scripts asked for, or [`program`] a CGI program's.
//! 4. [`error_page`] answers instead if any step failed.
//! 5. [`logging`] writes the request's line and metrics.
//!
//! The steps share a [`context::RequestContext`].

mod context;
mod dispatch;
mod error_page;
mod large_body;
mod logging;
mod outcome;
mod planned_proxy;
mod program;
mod serve;
mod span;

pub(super) use serve::serve;
