//! The front: from a connection's first byte to the file or script that answers it.

mod bodies;
mod budget;
mod chain;
mod compression;
mod connections;
mod cors;
mod error_pages;
mod gateway;
mod guards;
pub(crate) mod kept_events;
mod large_bodies;
mod listeners;
mod nginx;
mod origins;
mod planned_proxy;
mod protocols;
mod proxy;
mod resources;
mod route_limits;
mod routing;
mod slow_clients;
mod static_files;
mod streaming;
mod subscribers;
mod transactions;
