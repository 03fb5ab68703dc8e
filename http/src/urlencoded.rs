//! Query strings and `application/x-www-form-urlencoded` bodies.

use crate::media_type::declared_charset;
use crate::url;
use percent_encoding::percent_decode;
use std::borrow::Cow;

/// Gives each name and value to `each`. Escapes stand for bytes in the declared charset.
pub fn read<E>(
    bytes: &[u8],
    content_type: &str,
    mut each: impl FnMut(&str, &str) -> Result<(), E>,
) -> Result<(), E> {
    let charset = declared_charset(content_type);
    bytes.split(|&byte| byte == b'&').filter(|pair| !pair.is_empty()).try_for_each(|pair| {
        let mut halves = pair.splitn(2, |&byte| byte == b'=');
        let [name, value] = [(); 2].map(|()| unescaped(halves.next().unwrap_or_default()));
        each(&charset.decode(&name).0, &charset.decode(&value).0)
    })
}

fn unescaped(text: &[u8]) -> Cow<'_, [u8]> {
    if !text.contains(&b'+') {
        return percent_decode(text).into();
    }
    let spaced: Vec<_> = text.iter().map(|&byte| if byte == b'+' { b' ' } else { byte }).collect();
    percent_decode(&spaced).collect()
}

/// Adds a field to a query string or a form's body.
pub fn append(form: &mut String, name: &str, value: &str) {
    let separator = if form.is_empty() { "" } else { "&" };
    form.extend([separator, &url::encode(name), "=", &url::encode(value)]);
}

#[cfg(test)]
mod tests {
    fn fields(body: &[u8], charset: &str) -> String {
        let mut all = String::new();
        let content_type = format!("application/x-www-form-urlencoded; charset={charset}");
        super::read(body, &content_type, |name, value| {
            use std::fmt::Write;
            write!(all, "[{name}|{value}]")
        })
        .unwrap();
        all
    }

    #[test]
    fn a_form_reads_the_same_in_any_charset() {
        for (body, charset) in [
            ("é=%C3%A9+%2B=&&b".as_bytes(), "utf-8"),
            ("\u{feff}é=%C3%A9+%2B=&&b".as_bytes(), "unknown"),
            (b"\xe9=%E9+%2B=&&b", "ISO-8859-1"),
        ] {
            assert_eq!(fields(body, charset), "[é|é +=][b|]", "{charset}");
        }
    }
}
