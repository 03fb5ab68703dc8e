//! What `type` and `extern` lines and annotations say, as it is written.

use crate::place::Span;

/// A type as it is written.
#[derive(Clone, Debug)]
pub(crate) enum TypeSyntax<'s> {
    /// `string`, `none`, `true`, or a declared type, and where it is written.
    Named(&'s str, u32),
    StringLiteral(String),
    NumberLiteral,
    Array(Box<TypeSyntax<'s>>),
    Object(Vec<FieldSyntax<'s>>),
    Union(Vec<TypeSyntax<'s>>),
    Intersection(Vec<TypeSyntax<'s>>),
}

#[derive(Clone, Debug)]
pub(crate) struct FieldSyntax<'s> {
    /// Absent for `*`, which stands for every other key.
    pub(crate) key: Option<String>,
    pub(crate) at: u32,
    pub(crate) value: TypeSyntax<'s>,
}

#[derive(Debug)]
pub(crate) struct ParameterSyntax<'s> {
    pub(crate) name: &'s str,
    /// Whether it is written `...name`, and takes all the remaining arguments.
    pub(crate) is_rest: bool,
    pub(crate) accepts: Option<TypeSyntax<'s>>,
}

#[derive(Debug)]
pub(crate) struct Declaration<'s> {
    /// Where its first word is.
    pub(crate) at: u32,
    /// It may have dots, as `db.get` does.
    pub(crate) name: &'s str,
    pub(crate) name_span: Span,
    pub(crate) kind: Declared<'s>,
}

#[derive(Debug)]
pub(crate) enum Declared<'s> {
    Type(TypeSyntax<'s>),
    Variable(TypeSyntax<'s>),
    Function(Vec<ParameterSyntax<'s>>, Option<TypeSyntax<'s>>),
}

impl<'s> Declaration<'s> {
    /// Its type, if it is an `extern NAME: TYPE`. In a library function, that is a parameter.
    pub(crate) fn as_parameter(&self) -> Option<&TypeSyntax<'s>> {
        match &self.kind {
            Declared::Variable(written) if !self.name.contains('.') => Some(written),
            _ => None,
        }
    }
}
