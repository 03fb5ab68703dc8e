//! What scripts see of the request and of the world, and what they can do to it.

mod database;
mod effects;
mod encodings;
mod files;
mod library;
mod redis;
mod refusals;
mod request;
mod upstreams;
