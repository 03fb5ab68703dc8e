//! Where a script runs, which decides the names that it sees.

use super::signature::{Needs, Signature};
use super::variables::Variable;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Environment {
    /// There is no request, and effects only say that they are unavailable.
    Eval,
    /// A handler, a middleware or an error page.
    Serving,
    Job,
    Socket,
    Testing,
    /// Any script of a running site. A worker compiles them all alike: outside their own kinds of
    /// script, `job` and `event` read as `none`, like any name that was never assigned.
    Site,
}

impl Environment {
    pub(super) fn has_variable(self, variable: Variable) -> bool {
        match variable {
            Variable::Job => matches!(self, Self::Job | Self::Site),
            Variable::Event => matches!(self, Self::Socket | Self::Site),
            _ => self != Self::Eval,
        }
    }

    /// Whether a function with these needs can succeed here.
    pub(super) fn meets(self, needs: Needs) -> bool {
        match needs {
            Needs::Nothing => true,
            Needs::Server => self != Self::Eval,
            Needs::Response => matches!(self, Self::Serving | Self::Testing | Self::Site),
            Needs::Job => matches!(self, Self::Job | Self::Site),
            Needs::Socket => matches!(self, Self::Socket | Self::Site),
            Needs::Test => self == Self::Testing,
        }
    }

    pub(super) fn has_function(self, signature: &Signature) -> bool {
        signature.needs != Needs::Test || self == Self::Testing
    }
}
