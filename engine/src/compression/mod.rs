//! HTTP's content codings: choosing one, compressing answers, and decoding bodies.

mod coding;
mod decode;
mod encode;
mod header_list;
mod stream_decoder;
mod work;

pub use coding::{Coding, MIN_COMPRESSED_BYTES, is_compressible, may_compress};
pub use decode::{DecodeError, Decoder};
pub use encode::{StreamEncoder, compress_file, compress_reply};
pub use header_list::list_items;
pub(crate) use stream_decoder::{Decoded, StreamDecoder};
