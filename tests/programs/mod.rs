//! `exec.run` and CGI, with real programs.

mod cgi;
mod lifetime;
mod recipes;
mod run;
mod sandbox;
mod support;
