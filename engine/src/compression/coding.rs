//! The codings that answers are sent in, which of them a client takes, and what is worth encoding.

use super::header_list::list_items;
use hyper::header::{ACCEPT_ENCODING, CACHE_CONTROL, CONTENT_ENCODING, HeaderMap, HeaderValue};
use rex_http::media_type::{essence, parameter};

/// Anything smaller fits in one packet as it is.
pub const MIN_COMPRESSED_BYTES: usize = 1 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Coding {
    Brotli,
    Zstd,
    Gzip,
}

impl Coding {
    /// The one with the smallest results first.
    pub const ALL: [Self; 3] = [Self::Brotli, Self::Zstd, Self::Gzip];

    /// As `content-encoding` spells it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Brotli => "br",
            Self::Zstd => "zstd",
            Self::Gzip => "gzip",
        }
    }

    /// Of a file that was compressed ahead of time.
    pub fn extension(self) -> &'static str {
        match self {
            Self::Brotli => "br",
            Self::Zstd => "zst",
            Self::Gzip => "gz",
        }
    }

    /// The offer that the request's `accept-encoding` ranks highest; the first of equals. `None` if
    /// it takes none of them, or would rather have no coding.
    pub fn preferred(request: &HeaderMap, offers: impl IntoIterator<Item = Self>) -> Option<Self> {
        request.get(ACCEPT_ENCODING)?;
        let mut best = None;
        let mut best_quality = 0.0;
        for offer in offers {
            let quality = quality(request, offer.name()).or_else(|| quality(request, "*"));
            if let Some(quality) = quality.filter(|&quality| quality > best_quality) {
                best = Some(offer);
                best_quality = quality;
            }
        }
        best.filter(|_| quality(request, "identity").is_none_or(|plain| plain <= best_quality))
    }

    /// What [`tag`](Self::tag) adds. A script's own tag, such as `"pt-br"`, must not pass for one.
    pub fn mark(self) -> &'static str {
        match self {
            Self::Brotli => ".rex-br",
            Self::Zstd => ".rex-zstd",
            Self::Gzip => ".rex-gzip",
        }
    }

    /// The tag of the encoded form of what `etag` names: `"abc"` becomes `"abc.rex-gzip"`.
    pub fn tag(self, etag: &HeaderValue) -> HeaderValue {
        let (start, quote) = match etag.as_bytes().strip_suffix(b"\"") {
            Some(start) => (start, "\""),
            None => (etag.as_bytes(), ""),
        };
        let tagged = [start, self.mark().as_bytes(), quote.as_bytes()].concat();
        HeaderValue::from_bytes(&tagged).unwrap_or_else(|_| etag.clone())
    }
}

/// The `q` that `accept-encoding` gives `name`, if it lists it.
fn quality(request: &HeaderMap, name: &str) -> Option<f32> {
    let mut entries = list_items(request, &ACCEPT_ENCODING);
    let entry = entries.find(|entry| essence(entry).eq_ignore_ascii_case(name))?;
    Some(parameter(entry, "q").and_then(|q| q.parse().ok()).unwrap_or(1.0))
}

/// Text, and the few binary formats that have no compression of their own.
pub fn is_compressible(content_type: &HeaderValue) -> bool {
    let media_type = essence(content_type.to_str().unwrap_or_default()).to_ascii_lowercase();
    match media_type.split_once('/') {
        // Proxies and browsers buffer a compressed event stream.
        Some(("text", subtype)) => subtype != "event-stream",
        Some((_, subtype)) if subtype.ends_with("+json") || subtype.ends_with("+xml") => true,
        Some(("application", subtype)) => matches!(
            subtype,
            "json"
                | "json5"
                | "jsonl"
                | "x-ndjson"
                | "javascript"
                | "x-javascript"
                | "xml"
                | "yaml"
                | "toml"
                | "wasm"
                | "font-sfnt"
        ),
        Some(("font", subtype)) => matches!(subtype, "ttf" | "otf"),
        _ => false,
    }
}

/// False for an answer that is encoded already, or whose `cache-control` forbids it.
pub fn may_compress(answer: &HeaderMap) -> bool {
    let mut directives = list_items(answer, &CACHE_CONTROL);
    !answer.contains_key(CONTENT_ENCODING)
        && !directives.any(|directive| directive.eq_ignore_ascii_case("no-transform"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_clients_ranking_decides_and_ties_go_to_the_first_offer() {
        for (accepted, expected) in [
            ("gzip, deflate, br, zstd", Some(Coding::Brotli)),
            ("GZIP", Some(Coding::Gzip)),
            ("br;q=0.5, gzip", Some(Coding::Gzip)),
            ("br; q=0, *", Some(Coding::Zstd)),
            ("gzip;q=0", None),
            ("gzip;q=0.5, identity", None),
            ("deflate", None),
            ("", None),
        ] {
            let request = HeaderMap::from_iter([(ACCEPT_ENCODING, accepted.parse().unwrap())]);
            assert_eq!(Coding::preferred(&request, Coding::ALL), expected, "{accepted}");
        }
    }
}
