//! Numbers, written for people.

pub(crate) struct Style<'a> {
    /// `None` keeps the digits that the number has.
    pub decimals: Option<usize>,
    pub thousands: &'a str,
    pub point: &'a str,
}

/// `plain` is a number in ASCII digits, with an optional `-` and `.`. It is rounded as it is written,
/// a half away from zero, so 1.005 gives 1.01 although the nearest float is a little less.
pub(crate) fn format(plain: &str, style: &Style) -> String {
    let unsigned = plain.trim_start_matches('-');
    let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
    let decimals = style.decimals.unwrap_or(fraction.len());
    let kept = fraction.bytes().chain(std::iter::repeat(b'0')).take(decimals);
    let mut digits: Vec<u8> = whole.bytes().chain(kept).collect();
    if fraction.as_bytes().get(decimals).is_some_and(|&next| next >= b'5') {
        add_one(&mut digits);
    }
    let is_negative = plain.starts_with('-') && digits.iter().any(|&digit| digit != b'0');
    let mut text = String::from(if is_negative { "-" } else { "" });
    let whole_len = digits.len() - decimals;
    for (index, &digit) in digits.iter().enumerate() {
        if index == whole_len {
            text += style.point;
        } else if (1..whole_len).contains(&index) && (whole_len - index).is_multiple_of(3) {
            text += style.thousands;
        }
        text.push(digit.into());
    }
    text
}

fn add_one(digits: &mut Vec<u8>) {
    for digit in digits.iter_mut().rev() {
        if *digit < b'9' {
            *digit += 1;
            return;
        }
        *digit = b'0';
    }
    digits.insert(0, b'1');
}
