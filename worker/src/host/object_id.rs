//! Which object a [`Value::Host`] stands for.

use rex_core::{HostId, Value};

#[derive(Clone, Copy)]
pub(super) enum HostObject {
    Req,
    RequestHeaders,
    Res,
    ResponseHeaders,
    Secrets,
}

impl HostObject {
    const ALL: [Self; 5] =
        [Self::Req, Self::RequestHeaders, Self::Res, Self::ResponseHeaders, Self::Secrets];

    pub(super) fn value(self) -> Value {
        Value::Host(self.id())
    }

    pub(super) fn id(self) -> HostId {
        HostId(self as u16)
    }
}

impl From<HostId> for HostObject {
    fn from(id: HostId) -> Self {
        Self::ALL[usize::from(id.0)]
    }
}
