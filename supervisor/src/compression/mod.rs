//! HTTP's content codings: choosing one, compressing answers, and decoding bodies.

mod coding;
mod decode;
mod encode;
mod header_list;
mod threads;

pub(crate) use coding::{Coding, MIN_COMPRESSED_BYTES, is_compressible, may_compress};
pub(crate) use decode::{DecodeError, Decoder};
pub(crate) use encode::{StreamEncoder, compress_file, compress_reply};
pub(crate) use header_list::list_items;
