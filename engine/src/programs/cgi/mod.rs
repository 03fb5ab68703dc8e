//! CGI/1.1, as RFC 3875 has it: a request becomes a program's environment and input, and the
//! program's output becomes the answer.

mod error_log;
mod head;
mod output;
mod request;
mod serve;

pub use request::CgiRequest;
pub use serve::CgiAnswer;
