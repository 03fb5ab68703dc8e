//! JSON read and written again with no shortcut, for the real parser and writer to be compared with.

/// The compact form of a document, or nothing if it isn't JSON.
pub(crate) fn rewritten(text: &str) -> Option<String> {
    let mut reader = Reader(text);
    reader.value().filter(|_| reader.rest().is_empty())
}

struct Reader<'a>(&'a str);

impl<'a> Reader<'a> {
    fn rest(&mut self) -> &'a str {
        self.0 = self.0.trim_start_matches([' ', '\t', '\r', '\n']);
        self.0
    }

    fn take(&mut self, token: &str) -> Option<()> {
        self.0 = self.rest().strip_prefix(token)?;
        Some(())
    }

    fn value(&mut self) -> Option<String> {
        if self.take("[").is_some() {
            return Some(format!("[{}]", self.list("]", Self::value)?.join(",")));
        }
        if self.take("{").is_some() {
            return self.object();
        }
        if self.rest().starts_with('"') {
            return self.string();
        }
        let word = ["true", "false", "null"].into_iter().find(|word| self.take(word).is_some());
        word.map(String::from).or_else(|| self.number())
    }

    fn list<T>(&mut self, closer: &str, item: fn(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        let mut items = Vec::new();
        while self.take(closer).is_none() {
            if !items.is_empty() {
                self.take(",")?;
            }
            items.push(item(self)?);
        }
        Some(items)
    }

    fn object(&mut self) -> Option<String> {
        let entry =
            |own: &mut Self| Some((own.string()?, own.take(":").and_then(|()| own.value())?));
        let mut entries: Vec<(String, String)> = Vec::new();
        for (key, value) in self.list("}", entry)? {
            match entries.iter_mut().find(|(own, _)| *own == key) {
                Some(earlier) => earlier.1 = value,
                None => entries.push((key, value)),
            }
        }
        let parts: Vec<_> = entries.iter().map(|(key, value)| format!("{key}:{value}")).collect();
        Some(format!("{{{}}}", parts.join(",")))
    }

    /// It knows no surrogates.
    fn string(&mut self) -> Option<String> {
        const ESCAPES: [(char, char); 7] = [
            ('"', '"'),
            ('\\', '\\'),
            ('n', '\n'),
            ('r', '\r'),
            ('t', '\t'),
            ('b', '\u{8}'),
            ('f', '\u{c}'),
        ];
        self.take("\"")?;
        let (mut rest, mut out) = (self.0.chars(), String::new());
        loop {
            let decoded = match rest.next().filter(|&next| next >= ' ')? {
                '"' => break,
                '\\' => match rest.next()? {
                    '/' => '/',
                    'u' => char::from_u32(
                        (0..4).try_fold(0, |sum, _| Some(sum * 16 + rest.next()?.to_digit(16)?))?,
                    )?,
                    letter => ESCAPES.iter().find(|(own, _)| *own == letter)?.1,
                },
                plain => plain,
            };
            match ESCAPES.iter().find(|(_, own)| *own == decoded) {
                Some(&(letter, _)) => out.extend(['\\', letter]),
                None if decoded < ' ' => out += &format!("\\u{:04x}", u32::from(decoded)),
                None => out.push(decoded),
            }
        }
        self.0 = rest.as_str();
        Some(format!("\"{out}\""))
    }

    fn number(&mut self) -> Option<String> {
        let len = self.0.find(|next| !"0123456789+-.eE".contains(next)).unwrap_or(self.0.len());
        let text;
        (text, self.0) = self.0.split_at(len);
        let size = text.strip_prefix('-').unwrap_or(text).split(['e', 'E']).next()?;
        let is_digits = |part: &str| !part.is_empty() && part.bytes().all(|it| it.is_ascii_digit());
        let has_extra_zero = size.starts_with('0') && size.get(1..2).is_some_and(is_digits);
        if !size.split('.').all(is_digits) || has_extra_zero {
            return None;
        }
        if let Ok(integer) = text.parse::<i64>() {
            return Some(integer.to_string());
        }
        let float: f64 = text.parse().ok()?;
        Some(match float.abs() {
            0.0 => "0".into(),
            f64::INFINITY => "null".into(),
            1e-6..1e21 => float.to_string(),
            _ => format!("{float:e}"),
        })
    }
}
