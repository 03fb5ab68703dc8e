//! The host as scripts see it: every variable and function that isn't the language's own.
//!
//! From the bottom up:
//!
//! - [`variables`] and the files of [`functions`] declare the names, and [`table`] joins them.
//! - A [`RunContext`] is the state of one run: its input, its response, its clock and its seed.
//! - A [`call::HostCall`] is what the body of a function gets: the context, the heap, the arguments.
//! - [`dispatch`] serves all of that to the VM, and [`names`] and [`declarations`] describe it to
//!   the compiler and to editors.

mod answer;
mod argument;
mod call;
mod context;
mod declarations;
mod dispatch;
mod environment;
mod fields;
mod function;
mod functions;
mod gas;
mod html;
mod large_body;
mod names;
mod object_id;
mod objects;
mod outgoing;
mod outlook;
mod patterns;
mod programs;
mod random;
mod reply;
mod request;
mod response;
mod rows;
mod signature;
mod table;
mod upstreams;
mod variable_values;
mod variables;

pub(crate) use answer::PendingCall;
pub(crate) use context::{RunContext, SharedSetup, Stop};
pub use declarations::declarations;
pub(crate) use declarations::declarations_for;
pub(crate) use environment::Environment;
pub(crate) use functions::crypto::is_hash_algorithm;
pub(crate) use names::{
    forbidden_in_transaction, gives_none_for_none, is_available, is_pure, only_gives_value,
    plain_names,
};
pub(crate) use outlook::outlook;
pub(crate) use programs::Programs;
pub(crate) use response::{REDIRECTS, STATUSES};
