//! Cookies. The input is read as a header, and its lines are also the fields of a new cookie.
#![no_main]

use rex_http::cookie::{SetCookie, pairs};

libfuzzer_sys::fuzz_target!(|input: &str| {
    assert!(pairs(input).all(|(name, _)| !name.is_empty() && !name.contains([';', '='])));

    let mut lines = input.splitn(4, '\n');
    let [name, path, domain, value] = [(); 4].map(|()| lines.next().unwrap_or_default());
    let cookie = SetCookie {
        name,
        value,
        max_age: None,
        path,
        domain: Some(domain),
        secure: None,
        http_only: false,
        same_site: "Lax",
    };
    let Ok(header) = cookie.to_header() else { return };
    assert!(!header.contains(|it: char| it.is_ascii_control()), "it stays one header");
    assert_eq!(header.split(';').count(), 4, "no field adds an attribute");
    assert_eq!(pairs(&header).next(), Some((name, value.into())), "the value comes back");
});
