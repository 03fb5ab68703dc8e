//! The manual stays true: its Rex compiles and gives what it says, and its links lead somewhere.

use crate::examples::repository;
use crate::harness::{BINARY, Project, Value, command, run};
use pulldown_cmark::{CodeBlockKind, Event, Parser, Tag, TagEnd};
use std::fs;
use std::path::{Path, PathBuf};

/// A fenced block of code.
pub(crate) struct Fence {
    pub(crate) text: String,
    /// The line of the page on which the code starts.
    line: usize,
}

pub(crate) fn fences(markdown: &str, language: &str) -> Vec<Fence> {
    let mut events = Parser::new(markdown).into_offset_iter();
    let mut fences = Vec::new();
    while let Some((event, place)) = events.next() {
        if let Event::Start(Tag::CodeBlock(CodeBlockKind::Fenced(label))) = event
            && &*label == language
        {
            let line = markdown[..place.start].matches('\n').count() + 2;
            fences.push(Fence { text: text_until(TagEnd::CodeBlock, &mut events), line });
        }
    }
    fences
}

fn text_until<'a, T>(end: TagEnd, events: impl Iterator<Item = (Event<'a>, T)>) -> String {
    let inside = events.map(|(event, _)| event).take_while(|event| *event != Event::End(end));
    inside
        .filter_map(|event| match event {
            Event::Text(text) | Event::Code(text) => Some(text.into_string()),
            _ => None,
        })
        .collect()
}

/// The Markdown files at the top of the repository, in `docs/` and in each example, with their text.
fn pages() -> Vec<(PathBuf, String)> {
    let entries = |folder: PathBuf| folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
    let examples = entries(repository().join("examples")).filter(|path| path.is_dir());
    let files = examples.chain([repository(), repository().join("docs")]).flat_map(entries);
    let pages = files.filter(|path| path.extension().is_some_and(|it| it == "md"));
    pages.map(|path| (path.clone(), fs::read_to_string(path).unwrap())).collect()
}

/// Every `rex` fence, with the name of its page.
fn snippets() -> Vec<(String, Fence)> {
    let mut snippets = Vec::new();
    for (path, text) in pages() {
        let page = path.strip_prefix(repository()).unwrap().display().to_string();
        snippets.extend(fences(&text, "rex").into_iter().map(|fence| (page.clone(), fence)));
    }
    assert!(!snippets.is_empty(), "the manual has no Rex snippets");
    snippets
}

#[test]
fn every_rex_snippet_compiles() {
    // The tables that the snippets' statements name.
    let tables = "create table entries (id integer primary key, name text, message text);
        create table seats (id integer primary key, name text, confirmed boolean);
        create virtual table notes using fts5(title, body);
        create table tickets (id integer primary key, org text, title text)";
    let project = Project::new(&[("migrations/1.sql", tables)]);
    for (page, fence) in snippets() {
        // Blank lines in front make an error's line number the page's.
        let source = "\n".repeat(fence.line - 1) + &fence.text;
        project.write(&format!("routes/{page}/line-{}.rex", fence.line), source);
    }
    project.rex(&["check"]).success();
}

#[test]
fn every_value_shown_in_a_snippet_is_what_eval_gives() {
    let as_json = |text: &str| serde_json::from_str::<Value>(text).map_err(|_| text.to_owned());
    let (mut shown, mut wrong) = (0, Vec::new());
    for (page, fence) in snippets() {
        let lines: Vec<_> = fence.text.lines().collect();
        for (index, line) in lines.iter().enumerate() {
            let Some((_, expected)) = line.rsplit_once("// => ") else { continue };
            let outcome = run(command(BINARY).args(["eval", "-"]), &lines[..=index].join("\n"));
            let actual = outcome.stdout + &outcome.stderr;
            if as_json(actual.trim()) != as_json(expected.trim()) {
                wrong.push(format!("{page}:{}: {line}\n  gives {actual}", fence.line + index));
            }
            shown += 1;
        }
    }
    assert!(shown > 0, "no snippet shows a value");
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

/// The fragments that link to a page's headings.
fn anchors(page: &Path) -> Vec<String> {
    let markdown = fs::read_to_string(page).unwrap();
    let mut events = Parser::new(&markdown).into_offset_iter();
    let mut anchors = Vec::new();
    while let Some((event, _)) = events.next() {
        if let Event::Start(Tag::Heading { level, .. }) = event {
            let mut anchor = text_until(TagEnd::Heading(level), &mut events).replace(' ', "-");
            anchor.retain(|it| it.is_alphanumeric() || it == '-' || it == '_');
            anchors.push(anchor.to_lowercase());
        }
    }
    anchors
}

#[test]
fn every_relative_link_leads_to_a_file_and_a_heading() {
    let (mut links, mut broken) = (0, Vec::new());
    for (page, text) in pages() {
        for event in Parser::new(&text) {
            let Event::Start(Tag::Link { dest_url, .. } | Tag::Image { dest_url, .. }) = event
            else {
                continue;
            };
            if dest_url.contains(':') {
                continue;
            }
            let (file, anchor) = dest_url.split_once('#').unwrap_or((&dest_url, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            let has_anchor = || anchor.is_empty() || anchors(&target).iter().any(|it| it == anchor);
            if !(target.exists() && has_anchor()) {
                broken.push(format!("{}: {dest_url}", page.display()));
            }
            links += 1;
        }
    }
    assert!(links > 0, "the manual has no relative links");
    assert!(broken.is_empty(), "{}", broken.join("\n"));
}
