//! Which object a [`Value::Host`] stands for.

use rex_core::{HostId, Value};

#[derive(Clone, Copy)]
pub(super) enum HostObject {
    Req,
    RequestHeaders,
    Res,
    ResponseHeaders,
    Secrets,
    /// A file of a large form, by its place among the form's parts. Its bytes are on disk.
    Upload(u16),
}

impl HostObject {
    pub(super) const MAX_UPLOADS: u16 = u16::MAX - Self::SINGLE.len() as u16;
    /// The uploads' ids follow theirs.
    const SINGLE: [Self; 5] =
        [Self::Req, Self::RequestHeaders, Self::Res, Self::ResponseHeaders, Self::Secrets];

    pub(super) fn value(self) -> Value {
        Value::Host(self.id())
    }

    pub(super) fn id(self) -> HostId {
        HostId(match self {
            Self::Req => 0,
            Self::RequestHeaders => 1,
            Self::Res => 2,
            Self::ResponseHeaders => 3,
            Self::Secrets => 4,
            Self::Upload(index) => Self::SINGLE.len() as u16 + index,
        })
    }
}

impl From<HostId> for HostObject {
    fn from(id: HostId) -> Self {
        let upload = || Self::Upload(id.0 - Self::SINGLE.len() as u16);
        Self::SINGLE.get(usize::from(id.0)).copied().unwrap_or_else(upload)
    }
}
