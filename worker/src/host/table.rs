//! The one table of host functions and types. Dispatch, `check`, `rex-serve.rexd` and the tables of
//! the reference all follow from it, and from [`super::variables`].

use super::function::{Function, Topic};
use super::functions;
use super::signature::Signature;
use super::variables;
use rex_core::FunctionId;
use std::sync::LazyLock;

static TOPICS: &[&Topic] = &[
    &functions::response::TOPIC,
    &functions::streams::TOPIC,
    &functions::events::TOPIC,
    &functions::db::TOPIC,
    &functions::sql::TOPIC,
    &functions::blobs::TOPIC,
    &functions::files::TOPIC,
    &functions::encoding::TOPIC,
    &functions::urls::TOPIC,
    &functions::csv::TOPIC,
    &functions::bytes::TOPIC,
    &functions::markdown::TOPIC,
    &functions::template::TOPIC,
    &functions::html::TOPIC,
    &functions::regex::TOPIC,
    &functions::math::TOPIC,
    &functions::crypto::TOPIC,
    &functions::jwt::TOPIC,
    &functions::log::TOPIC,
    &functions::time::TOPIC,
    &functions::fetch::TOPIC,
    &functions::kv::TOPIC,
    &functions::jobs::TOPIC,
    &functions::sockets::TOPIC,
    &functions::exec::TOPIC,
    &functions::testing::TOPIC,
    #[cfg(feature = "faults")]
    &functions::faults::TOPIC,
];

/// A function's id is its index here.
static FUNCTIONS: LazyLock<Vec<&Function>> =
    LazyLock::new(|| TOPICS.iter().flat_map(|topic| topic.functions).collect());

pub(super) fn functions() -> impl Iterator<Item = (FunctionId, &'static Function)> {
    (0..).map(FunctionId).zip(FUNCTIONS.iter().copied())
}

pub(super) fn function(id: FunctionId) -> Option<&'static Function> {
    FUNCTIONS.get(usize::from(id.0)).copied()
}

pub(super) fn named(name: &str) -> Option<&'static Signature> {
    FUNCTIONS.iter().map(|function| &function.signature).find(|signature| signature.name() == name)
}

/// The name and shape of each declared type.
pub(super) fn types() -> impl Iterator<Item = &'static (&'static str, &'static str)> {
    variables::TYPES.iter().chain(TOPICS.iter().flat_map(|topic| topic.types))
}
