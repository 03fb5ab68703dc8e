//! A request's body that has arrived, and what a worker is told of it.

use super::extent::Extent;
use super::file::{blocking, unreadable};
use crate::failure::Failure;
use bytes::Bytes;
use rex_protocol::{BodyPart, FormPart, Request, StoredBody};
use std::borrow::Cow;
use std::collections::BTreeMap;
use std::io;

#[derive(Clone, Default)]
pub struct ReceivedBody {
    pub as_sent: Extent,
    /// Without its `content-encoding`, if it has one that is known. It is on disk if `as_sent` is.
    pub decoded: Option<Extent>,
}

impl ReceivedBody {
    /// The body as scripts see it.
    pub fn content(&self) -> &Extent {
        self.decoded.as_ref().unwrap_or(&self.as_sent)
    }

    pub fn is_on_disk(&self) -> bool {
        self.content().in_memory().is_none()
    }

    /// `None` if it has no such part.
    pub fn part(&self, part: BodyPart) -> Option<Extent> {
        match part {
            BodyPart::AsSent => Some(self.as_sent.clone()),
            BodyPart::Decoded => self.decoded.clone(),
            BodyPart::Form(index) => {
                let place = self.content().form().ok()?.get(index as usize)?;
                Some(self.content().slice(place.content.clone()))
            }
        }
    }

    /// Gives the request a small body's bytes, or a large one's outline.
    pub fn add_to<'a>(&'a self, request: &mut Request<'a>) {
        match self.as_sent.in_memory() {
            Some(as_sent) if !self.is_on_disk() => {
                request.body = Cow::Borrowed(as_sent);
                request.decoded_body = self.decoded.as_ref().and_then(Extent::in_memory).cloned();
            }
            _ => request.stored_body = Some(Box::new(self.outline())),
        }
    }

    fn outline(&self) -> StoredBody {
        let form = self.content().form().unwrap_or_default().iter().map(|place| FormPart {
            field: place.field.clone(),
            file_name: place.file_name.clone(),
            content_type: place.content_type.clone(),
            size: place.content.end - place.content.start,
        });
        StoredBody {
            size: self.as_sent.len(),
            decoded_size: self.decoded.as_ref().map(Extent::len),
            form: form.collect(),
            loaded: BTreeMap::new(),
        }
    }
}

/// Reads them all in one trip to another thread. The caller has made room.
pub(crate) async fn read_parts(
    parts: BTreeMap<BodyPart, Extent>,
) -> Result<BTreeMap<BodyPart, Bytes>, Failure> {
    let read = |(part, extent): (_, Extent)| Ok((part, extent.read_now()?));
    let read_all = move || parts.into_iter().map(read).collect::<io::Result<_>>();
    blocking(read_all).await?.map_err(unreadable)
}
