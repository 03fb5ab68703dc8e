//! The methods of arrays, strings and bytes.

mod arguments;
mod arrays;
mod bytes;
mod sort;
mod strings;

pub(crate) use arrays::on_array;
pub(crate) use bytes::on_bytes;
pub(crate) use strings::on_string;
