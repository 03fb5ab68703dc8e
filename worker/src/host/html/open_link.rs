//! Keeps values from giving a link an unsafe scheme, alone or with the markup around them.

use rex_http::html_place::Scanner;
use rex_http::link_start::LinkStart;
use std::ops::Range;

/// A link at the end of a page, whose scheme is still being written.
pub(super) struct OpenLink {
    start: LinkStart,
    /// The values in it that may be part of an unsafe scheme.
    values: Vec<Range<usize>>,
    /// What had been read before the first of those, to go back to if they are left out.
    before_values: (LinkStart, Scanner),
}

impl OpenLink {
    /// Gives nothing if what has been read settles the matter. A scheme that the markup itself
    /// spells is its author's choice.
    pub(super) fn new(start: LinkStart) -> Option<Box<Self>> {
        start.is_undecided().then(|| {
            Box::new(Self { start, values: Vec::new(), before_values: (start, Scanner::default()) })
        })
    }

    pub(super) fn is_undecided(&self) -> bool {
        self.start.is_undecided()
    }

    /// Reads the value that starts at `from`, and leaves it out if it completes an unsafe scheme.
    pub(super) fn read_value(&mut self, page: &mut String, from: usize, scanner: &Scanner) {
        let mut longer = self.start;
        longer.read(&page[from..]);
        if longer.is_unsafe() {
            return page.truncate(from);
        }
        if self.values.is_empty() {
            self.before_values = (self.start, scanner.clone());
        }
        self.values.push(from..page.len());
        self.start = longer;
    }

    /// Reads the markup that starts at `from`. If it completes an unsafe scheme, the values that
    /// helped to spell that are left out.
    pub(super) fn read_markup(&mut self, page: &mut String, from: usize, scanner: &mut Scanner) {
        self.start.read(&page[from..]);
        let Some(first) = self.values.first().map(|value| value.start) else { return };
        if !self.start.is_unsafe() {
            return;
        }
        let rest = page.split_off(first);
        let mut done = 0;
        for value in self.values.drain(..) {
            page.push_str(&rest[done..value.start - first]);
            done = value.end - first;
        }
        page.push_str(&rest[done..]);
        (self.start, *scanner) = self.before_values.clone();
        self.start.read(&page[first..]);
    }
}
