//! Compiles a pattern, in two steps, so that the dear part can be paid for before it is done.

use regex_automata::nfa::thompson::{Compiler, Config, NFA, State};
use regex_automata::util::primitives::PatternID;
use regex_syntax::ast::{self, Ast, ClassSetBinaryOp, ClassSetItem, Flag, Flags, GroupKind};
use regex_syntax::hir::translate::TranslatorBuilder;
use std::convert::Infallible;

const MAX_PATTERN_BYTES: usize = 8 << 10;
const MAX_COMPILED_BYTES: usize = 10 << 20;
const MAX_GROUPS: usize = 100;
const ALL_CHARACTERS: u64 = char::MAX as u64;

#[derive(Debug, thiserror::Error)]
pub(crate) enum PatternError {
    #[error("is not valid at character {column}: {problem}")]
    Syntax { column: usize, problem: String },
    #[error("is over the limit of {MAX_PATTERN_BYTES} bytes")]
    TooLong,
    #[error("has more than {MAX_GROUPS} groups; write (?:…) for those that need no number")]
    TooManyGroups,
    #[error("compiles to more than {} MiB; lower its {{…}} counts", MAX_COMPILED_BYTES >> 20)]
    TooLarge,
}

pub(crate) struct ParsedPattern<'a> {
    text: &'a str,
    syntax: Ast,
}

pub(crate) struct Pattern {
    pub(super) automaton: NFA,
    /// The bytes that a match can start with.
    pub(super) first_bytes: [bool; 256],
}

impl<'a> ParsedPattern<'a> {
    pub(crate) fn new(text: &'a str) -> Result<Self, PatternError> {
        if text.len() > MAX_PATTERN_BYTES {
            return Err(PatternError::TooLong);
        }
        let syntax = ast::parse::Parser::new().parse(text);
        let syntax = syntax.map_err(|error| syntax_error(text, error.span(), error.kind()))?;
        Ok(Self { text, syntax })
    }

    /// At most how many characters compiling will visit to build the classes. A class that ignores
    /// case is by far the dearest part of a pattern, and the size of the result doesn't show it.
    pub(crate) fn class_work(&self) -> u64 {
        let Ok(work) = ast::visit(&self.syntax, ClassWork::default());
        work
    }

    pub(crate) fn compile(&self) -> Result<Pattern, PatternError> {
        // Browsers send the lines of a textarea with CRLF.
        let meaning =
            TranslatorBuilder::new().crlf(true).build().translate(self.text, &self.syntax);
        let meaning =
            meaning.map_err(|error| syntax_error(self.text, error.span(), error.kind()))?;
        if meaning.properties().explicit_captures_len() > MAX_GROUPS {
            return Err(PatternError::TooManyGroups);
        }
        let config = Config::new().nfa_size_limit(Some(MAX_COMPILED_BYTES));
        let automaton = Compiler::new().configure(config).build_from_hir(&meaning);
        let automaton = automaton.map_err(|_| PatternError::TooLarge)?;
        Ok(Pattern { first_bytes: first_bytes(&automaton), automaton })
    }
}

impl Pattern {
    pub(crate) fn memory(&self) -> usize {
        size_of::<Self>() + self.automaton.memory_usage()
    }

    /// Counts the whole match, which is group 0.
    pub(crate) fn group_count(&self) -> usize {
        self.automaton.group_info().group_len(PatternID::ZERO)
    }

    pub(super) fn group_named(&self, name: &str) -> Option<usize> {
        self.automaton.group_info().to_index(PatternID::ZERO, name)
    }
}

fn syntax_error(text: &str, span: &ast::Span, problem: &impl ToString) -> PatternError {
    let column = text[..span.start.offset].chars().count() + 1;
    PatternError::Syntax { column, problem: problem.to_string() }
}

fn first_bytes(automaton: &NFA) -> [bool; 256] {
    let mut first = [false; 256];
    let mut seen = vec![false; automaton.states().len()];
    let mut pending = vec![automaton.start_anchored()];
    while let Some(id) = pending.pop() {
        if std::mem::replace(&mut seen[id.as_usize()], true) {
            continue;
        }
        match automaton.state(id) {
            State::ByteRange { trans } => first[trans.start.into()..=trans.end.into()].fill(true),
            State::Sparse(sparse) => {
                for range in &sparse.transitions {
                    first[range.start.into()..=range.end.into()].fill(true);
                }
            }
            State::Look { next, .. } | State::Capture { next, .. } => pending.push(*next),
            State::Union { alternates } => pending.extend(alternates),
            State::BinaryUnion { alt1, alt2 } => pending.extend([alt1, alt2]),
            State::Dense(_) | State::Match { .. } => return [true; 256],
            State::Fail => {}
        }
    }
    first
}

#[derive(Default)]
struct ClassWork {
    ignores_case: bool,
    /// Named classes, such as `\w`. Each is a table of up to about a thousand ranges.
    tables: u64,
    /// The characters that folding case would visit.
    characters: u64,
}

impl ClassWork {
    fn note_flags(&mut self, flags: &Flags) {
        self.ignores_case |= flags.flag_state(Flag::CaseInsensitive) == Some(true);
    }
}

impl ast::Visitor for ClassWork {
    type Output = u64;
    type Err = Infallible;

    fn finish(self) -> Result<u64, Infallible> {
        Ok(self.tables * 8000 + if self.ignores_case { self.characters } else { 0 })
    }

    fn visit_pre(&mut self, node: &Ast) -> Result<(), Infallible> {
        match node {
            Ast::Flags(set) => self.note_flags(&set.flags),
            Ast::Group(group) => {
                if let GroupKind::NonCapturing(flags) = &group.kind {
                    self.note_flags(flags);
                }
            }
            Ast::ClassPerl(_) => self.tables += 1,
            Ast::ClassUnicode(_) => {
                self.tables += 1;
                self.characters += ALL_CHARACTERS;
            }
            _ => {}
        }
        Ok(())
    }

    fn visit_class_set_item_pre(&mut self, item: &ClassSetItem) -> Result<(), Infallible> {
        let is_table = matches!(item, ClassSetItem::Perl(_) | ClassSetItem::Unicode(_));
        self.tables += u64::from(is_table);
        self.characters += match item {
            ClassSetItem::Empty(_) | ClassSetItem::Literal(_) | ClassSetItem::Union(_) => 0,
            ClassSetItem::Range(range) => u64::from(range.end.c) - u64::from(range.start.c),
            ClassSetItem::Ascii(class) if !class.negated => 128,
            ClassSetItem::Perl(class) if !class.negated => ALL_CHARACTERS / 8,
            _ => ALL_CHARACTERS,
        };
        Ok(())
    }

    fn visit_class_set_binary_op_pre(&mut self, _: &ClassSetBinaryOp) -> Result<(), Infallible> {
        self.characters += ALL_CHARACTERS;
        Ok(())
    }
}
