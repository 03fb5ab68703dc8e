//! `exec.run` and CGI, with real programs.

mod cgi;
mod lifetime;
mod run;
mod sandbox;
mod support;
