//! The names of the built-in methods, and how many arguments each takes.

use crate::error::Fault;
use crate::value::Value;
use std::ops::RangeInclusive;

macro_rules! methods {
    ($($variant:ident $name:literal $arguments:expr;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum Method {
            $($variant,)*
        }

        impl Method {
            pub(crate) const NAMES: &[&str] = &[$($name,)*];

            pub(crate) fn named(name: &str) -> Option<Method> {
                match name {
                    $($name => Some(Method::$variant),)*
                    _ => None,
                }
            }

            /// How many arguments make sense.
            pub(crate) fn arguments(self) -> RangeInclusive<usize> {
                match self {
                    $(Method::$variant => $arguments,)*
                }
            }
        }
    };
}

methods! {
    Base64 "base64" 0..=0;
    Base64Url "base64url" 0..=0;
    Contains "contains" 1..=1;
    EndsWith "ends-with" 1..=1;
    Hex "hex" 0..=0;
    IndexOf "indexOf" 1..=1;
    Join "join" 0..=1;
    Lower "lower" 0..=0;
    PadEnd "pad-end" 1..=2;
    PadStart "pad-start" 1..=2;
    Pop "pop" 0..=0;
    Push "push" 1..=usize::MAX;
    Replace "replace" 2..=2;
    ReplaceAll "replace-all" 2..=2;
    Reverse "reverse" 0..=0;
    Slice "slice" 0..=2;
    Sort "sort" 0..=0;
    SortBy "sort-by" 1..=1;
    Split "split" 0..=1;
    StartsWith "starts-with" 1..=1;
    Text "text" 0..=0;
    Trim "trim" 0..=0;
    Upper "upper" 0..=0;
}

impl Method {
    pub(crate) fn name(self) -> &'static str {
        Method::NAMES[self as usize]
    }
}

pub(crate) fn no_such_method(subject: Value, name: &str) -> Fault {
    Fault::runtime(format!("{} has no function `{name:.60}`", subject.describe()))
}
