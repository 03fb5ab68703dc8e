//! Exports requests, jobs and their calls as OpenTelemetry spans, over OTLP/HTTP.

mod collector;
mod conventions;
mod exporter;
mod message;
mod settings;
mod span;

pub use exporter::Exporter;
pub use settings::Settings;
