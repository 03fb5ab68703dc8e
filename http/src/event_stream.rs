//! Server-sent events.

/// `name` and `id` hold no line break.
pub fn frame(data: &str, name: Option<&str>, id: Option<&str>) -> String {
    let mut event = String::with_capacity(data.len() + 16);
    let data_lines = data.split("\r\n").flat_map(|line| line.split(['\r', '\n']));
    let fields = (name.map(|name| ("event: ", name)).into_iter())
        .chain(id.map(|id| ("id: ", id)))
        .chain(data_lines.map(|line| ("data: ", line)));
    for (field, value) in fields {
        event.extend([field, value, "\n"]);
    }
    event.push('\n');
    event
}

/// No less than the length of the framed `data`.
pub fn framed_len(data: &str) -> usize {
    let lines = memchr::memchr2_iter(b'\r', b'\n', data.as_bytes()).count() + 1;
    data.len() + lines * "data: \n".len()
}
