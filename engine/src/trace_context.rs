//! The place of some work in a distributed trace, as the W3C's `traceparent` and `tracestate` give it.

use crate::entropy::random_bytes;
use rex_protocol::TraceHeaders;

/// What the standard asks to be passed on. A longer one is dropped.
const MAX_STATE_BYTES: usize = 512;
const SAMPLED: u8 = 1;

pub(crate) type SpanId = [u8; 8];

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct TraceContext {
    pub(crate) trace: [u8; 16],
    pub(crate) span: SpanId,
    pub(crate) is_sampled: bool,
    state: Option<String>,
}

impl TraceContext {
    /// The first span of a new trace.
    pub(crate) fn random() -> Self {
        Self { trace: random_bytes(), span: random_bytes(), is_sampled: true, state: None }
    }

    /// `None` unless `parent` is well formed. A later version may have more fields.
    pub(crate) fn parse(headers: &TraceHeaders) -> Option<Self> {
        let mut fields = headers.parent.split('-');
        let [version] = from_hex(fields.next()?)?;
        let (trace, span) = (from_hex(fields.next()?)?, from_hex(fields.next()?)?);
        let [flags] = from_hex(fields.next()?)?;
        let is_valid = version != 0xff
            && (version > 0 || fields.next().is_none())
            && trace != [0; 16]
            && span != [0; 8];
        let is_plain = |state: &&String| {
            (1..=MAX_STATE_BYTES).contains(&state.len())
                && state.bytes().all(|byte| (b' '..=b'~').contains(&byte))
        };
        let state = headers.state.as_ref().filter(is_plain).cloned();
        is_valid.then_some(Self { trace, span, is_sampled: flags & SAMPLED != 0, state })
    }

    pub(crate) fn child(&self) -> Self {
        Self { span: random_bytes(), ..self.clone() }
    }

    pub(crate) fn headers(&self) -> TraceHeaders {
        let (trace, span) = (hex::encode(self.trace), hex::encode(self.span));
        let parent = format!("00-{trace}-{span}-{:02x}", u8::from(self.is_sampled));
        TraceHeaders { parent, state: self.state.clone() }
    }
}

fn from_hex<const N: usize>(text: &str) -> Option<[u8; N]> {
    let mut bytes = [0; N];
    hex::decode_to_slice(text, &mut bytes).ok()?;
    (!text.contains(|it: char| it.is_ascii_uppercase())).then_some(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    const IDS: &str = "0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331";

    fn passed_on(parent: &str, state: &str) -> Option<(String, Option<String>)> {
        let headers = TraceHeaders { parent: parent.to_owned(), state: Some(state.to_owned()) };
        let TraceHeaders { parent, state } = TraceContext::parse(&headers)?.headers();
        Some((parent, state))
    }

    #[test]
    fn a_valid_context_is_passed_on_as_version_0() {
        for (given, sent) in
            [("00-*-01", "00-*-01"), ("00-*-fe", "00-*-00"), ("07-*-03-x", "00-*-01")]
        {
            let expected = (sent.replace('*', IDS), Some("a=1".to_owned()));
            assert_eq!(passed_on(&given.replace('*', IDS), "a=1"), Some(expected));
        }
        for state in ["", "a\r\nb", &"a".repeat(513)] {
            assert_eq!(passed_on(&format!("00-{IDS}-01"), state).unwrap().1, None);
        }
    }

    #[test]
    fn a_malformed_parent_is_ignored() {
        let (no_trace, no_span) =
            ("0".repeat(32) + &IDS[32..], IDS[..33].to_owned() + &"0".repeat(16));
        for ids in [&no_trace, &no_span, &IDS.to_uppercase(), &IDS[1..], "é"] {
            assert_eq!(passed_on(&format!("00-{ids}-01"), ""), None, "{ids}");
        }
        for parent in ["", "ff-*-01", "00-*-01-x", "00-*", "00-*-1", "0-*-01"] {
            assert_eq!(passed_on(&parent.replace('*', IDS), ""), None, "{parent}");
        }
    }
}
