//! Parses a Mustache template into a flat list of nodes.

use memchr::memmem;

const MAX_NESTING: usize = 64;

#[derive(Clone, Copy)]
pub(crate) enum Node<'a> {
    Text(&'a str),
    Escaped(&'a str),
    Raw(&'a str),
    /// Its content is the next `length` nodes.
    Section {
        name: &'a str,
        inverted: bool,
        length: usize,
    },
}

/// An error gives the line of the template.
pub(crate) fn parse(template: &str) -> Result<Vec<Node<'_>>, String> {
    let fail = |at: usize, problem: String| {
        Err(format!("line {} of the template: {problem}", template[..at].matches('\n').count() + 1))
    };
    let opener = memmem::Finder::new("{{");
    let mut nodes = Vec::new();
    let mut open_sections = Vec::new();
    let mut done = 0;
    while let Some(start) = opener.find(&template.as_bytes()[done..]).map(|at| done + at) {
        let Some((sigil, name, end)) = tag_at(template, start) else {
            return fail(start, "this {{ is never closed".into());
        };
        let is_value = matches!(sigil, None | Some('{' | '&'));
        let line = if is_value { None } else { line_of_its_own(template, start, end) };
        let (text_end, next) = line.unwrap_or((start, end));
        nodes.push(Node::Text(&template[done..text_end]));
        done = next;
        match sigil {
            None => nodes.push(Node::Escaped(name)),
            Some('{' | '&') => nodes.push(Node::Raw(name)),
            Some('!') => {}
            Some('#' | '^') if open_sections.len() == MAX_NESTING => {
                return fail(start, format!("sections nest past the limit of {MAX_NESTING}"));
            }
            Some('#' | '^') => {
                open_sections.push((name, nodes.len(), start));
                nodes.push(Node::Section { name, inverted: sigil == Some('^'), length: 0 });
            }
            Some('/') => {
                let Some((_, index, _)) = open_sections.pop_if(|open| open.0 == name) else {
                    return fail(start, format!("{{{{/{name:.64}}}}} closes no section open here"));
                };
                let content = nodes.len() - index - 1;
                if let Node::Section { length, .. } = &mut nodes[index] {
                    *length = content;
                }
            }
            Some('>') => {
                return fail(start, "there are no partials; pass the text in as data".into());
            }
            Some(_) => return fail(start, "the delimiters can't be changed".into()),
        }
    }
    if let Some((name, _, start)) = open_sections.pop() {
        return fail(start, format!("this section needs a {{{{/{name:.64}}}}}"));
    }
    nodes.push(Node::Text(&template[done..]));
    Ok(nodes)
}

/// The sigil, name and end of the tag whose `{{` is at `start`.
fn tag_at(template: &str, start: usize) -> Option<(Option<char>, &str, usize)> {
    let inside = start + "{{".len();
    let closer = if template[inside..].starts_with('{') { "}}}" } else { "}}" };
    let length = memmem::find(&template.as_bytes()[inside..], closer.as_bytes())?;
    let content = template[inside..inside + length].trim();
    let sigil = content.chars().next().filter(|&first| "{&!#^/>=".contains(first));
    let name = content[usize::from(sigil.is_some())..].trim_start();
    Some((sigil, name, inside + length + closer.len()))
}

/// A tag that prints nothing and has a line to itself takes that line with it.
fn line_of_its_own(template: &str, start: usize, end: usize) -> Option<(usize, usize)> {
    let before = template[..start].trim_end_matches([' ', '\t']);
    let after = template[end..].trim_start_matches([' ', '\t']);
    let next_line = || after.strip_prefix("\r\n").or_else(|| after.strip_prefix(['\n', '\r']));
    let rest = if after.is_empty() { after } else { next_line()? };
    (before.is_empty() || before.ends_with(['\n', '\r']))
        .then(|| (before.len(), template.len() - rest.len()))
}
