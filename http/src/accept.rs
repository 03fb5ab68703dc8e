//! Content negotiation by the `Accept` header (RFC 9110, 12.5.1).

use crate::media_type::{essence, parameter, split_unquoted};

/// The offer that the client likes best; the first of equals.
pub fn preferred(accept: &str, offers: &[&str]) -> Option<usize> {
    let accept = if accept.trim().is_empty() { "*/*" } else { accept };
    let mut best = (None, 0.0);
    for (index, offer) in offers.iter().enumerate() {
        let quality = quality(accept, essence(offer));
        if quality > best.1 {
            best = (Some(index), quality);
        }
    }
    best.0
}

/// The most specific range that covers the offer decides.
fn quality(accept: &str, offer: &str) -> f32 {
    let family = offer.split('/').next().unwrap_or_default();
    let covering = split_unquoted(accept, ',').filter_map(|range| {
        let specificity = match essence(range) {
            exact if exact.eq_ignore_ascii_case(offer) => 2,
            "*/*" | "*" => 0,
            other if other.strip_suffix("/*")?.eq_ignore_ascii_case(family) => 1,
            _ => return None,
        };
        let quality = parameter(range, "q").and_then(|q| q.parse::<f32>().ok());
        Some((specificity, quality.filter(|q| (0.0..=1.0).contains(q)).unwrap_or(1.0)))
    });
    covering.max_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1))).map_or(0.0, |(_, q)| q)
}
