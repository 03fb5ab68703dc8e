//! How a script's name for a secret finds it.

/// The secret of this name, or else one whose name differs only in case, or in dashes for underscores.
pub fn find_secret<'s>(secrets: &'s [(String, String)], name: &str) -> Option<&'s str> {
    let plain = |byte: u8| if byte == b'-' { b'_' } else { byte.to_ascii_uppercase() };
    let is_spelling = |own: &str| own.bytes().map(plain).eq(name.bytes().map(plain));
    let exact = secrets.iter().find(|(own, _)| own == name);
    let (_, secret) = exact.or_else(|| secrets.iter().find(|(own, _)| is_spelling(own)))?;
    Some(secret)
}
