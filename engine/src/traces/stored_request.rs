//! A request as a recording holds it: before it has been routed, and by the order of its fields.

use super::secrets::Secrets;
use bytes::Bytes;
use rex_protocol::{BodyPart, FormPart, Request, StoredBody};
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
pub(super) struct StoredRequest {
    id: Option<u128>,
    method: String,
    target: String,
    domain: String,
    ip: String,
    is_https: bool,
    headers: Vec<(String, Bytes)>,
    body: Bytes,
    decoded_body: Option<Bytes>,
    large_body: Option<LargeBody>,
}

/// A body that was on disk. It has only the bytes that scripts have read.
#[derive(Serialize, Deserialize)]
struct LargeBody {
    as_sent: Content,
    decoded: Option<Content>,
    form: Vec<Part>,
}

#[derive(Serialize, Deserialize)]
struct Content {
    size: u64,
    bytes: Option<Bytes>,
}

#[derive(Serialize, Deserialize)]
struct Part {
    field: String,
    file_name: Option<String>,
    content_type: Option<String>,
    content: Content,
}

impl StoredRequest {
    /// From what each of its chains was given. The first may have run before the body was read.
    pub(super) fn of(chains: &[&Request], secrets: &Secrets) -> Option<Self> {
        let first = chains.first()?;
        let with_body = chains.iter().find(|it| !it.body.is_empty()).unwrap_or(first);
        // A secret can't be blanked in a compressed body.
        let hides_a_secret = with_body.decoded_body.as_ref().is_some_and(|it| secrets.are_in(it));
        let header =
            |(name, value)| (String::from_utf8_lossy(name).into(), Bytes::copy_from_slice(value));
        let large_bodies = Vec::from_iter(chains.iter().filter_map(|it| it.stored_body.as_deref()));
        Some(Self {
            id: first.id,
            method: first.method.to_string(),
            target: first.target.to_string(),
            domain: first.domain.to_string(),
            ip: first.ip.to_string(),
            is_https: first.is_https,
            headers: first.headers.iter().map(header).collect(),
            body: if hides_a_secret { Bytes::new() } else { with_body.body.to_vec().into() },
            decoded_body: with_body.decoded_body.clone(),
            large_body: LargeBody::of(&large_bodies),
        })
    }

    pub(super) fn request(&self) -> Request<'_> {
        Request {
            id: self.id,
            method: self.method.as_str().into(),
            target: self.target.as_str().into(),
            domain: self.domain.as_str().into(),
            ip: self.ip.as_str().into(),
            is_https: self.is_https,
            headers: self.headers.iter().map(|(name, value)| (name.as_str(), &value[..])).collect(),
            body: self.body[..].into(),
            decoded_body: self.decoded_body.clone(),
            stored_body: self.large_body.as_ref().map(|it| Box::new(it.for_a_run())),
            ..Request::default()
        }
    }
}

impl LargeBody {
    fn of(views: &[&StoredBody]) -> Option<Self> {
        let StoredBody { size, decoded_size, form, .. } = views.first()?;
        let content = |part, size| Content {
            size,
            bytes: views.iter().find_map(|view| view.loaded.get(&part)).cloned(),
        };
        let part = |(index, it): (u32, &FormPart)| Part {
            field: it.field.clone(),
            file_name: it.file_name.clone(),
            content_type: it.content_type.clone(),
            content: content(BodyPart::Form(index), it.size),
        };
        let mut as_sent = content(BodyPart::AsSent, *size);
        // Compressed bytes may hide a secret.
        as_sent.bytes.take_if(|_| decoded_size.is_some());
        let decoded = decoded_size.map(|size| content(BodyPart::Decoded, size));
        Some(Self { as_sent, decoded, form: (0..).zip(form).map(part).collect() })
    }

    fn for_a_run(&self) -> StoredBody {
        let whole =
            [(BodyPart::AsSent, Some(&self.as_sent)), (BodyPart::Decoded, self.decoded.as_ref())];
        let parts =
            (0..).zip(&self.form).map(|(index, it)| (BodyPart::Form(index), Some(&it.content)));
        let loaded = whole
            .into_iter()
            .chain(parts)
            .filter_map(|(part, it)| Some((part, it?.bytes.clone()?)));
        let part = |it: &Part| FormPart {
            field: it.field.clone(),
            file_name: it.file_name.clone(),
            content_type: it.content_type.clone(),
            size: it.content.size,
        };
        StoredBody {
            size: self.as_sent.size,
            decoded_size: self.decoded.as_ref().map(|it| it.size),
            form: self.form.iter().map(part).collect(),
            loaded: loaded.collect(),
        }
    }
}
