//! Recognises a script that only proxies: some assignments and then `res.proxy`, with strings that are
//! joined from literals, `config`, `secrets` and the request's URL.
//!
//! Whatever is not understood here gives no plan, and the script then runs as any other does.

use super::config_keys::ConfigTable;
use rex_core::Value;
use rex_core::syntax::ast::{Assignment, Expr, Node, Operator, PathStep, Target};
use rex_protocol::{ProxyPlan, TextPart};

/// These keep a plan small, however a script repeats its variables.
const MAX_VARIABLES: usize = 16;
const MAX_PARTS: usize = 32;
const MAX_FIXED_BYTES: usize = 2048;
const MAX_HEADERS: usize = 32;
/// Well within what `res.proxy` takes.
const MAX_TIMEOUT_MS: u64 = 1 << 40;

/// To assign one of these changes the answer, or what a plan's names mean.
const HOST_NAMES: [&str; 9] =
    ["status", "res", "req", "config", "secrets", "params", "path", "domain", "ip"];

pub(super) fn proxy_plan(statements: &[Expr], config: &ConfigTable) -> Option<ProxyPlan> {
    let (last, assignments) = statements.split_last()?;
    let (function, call) = last.as_call()?;
    if function != "res.proxy" || assignments.len() > MAX_VARIABLES {
        return None;
    }
    let mut reader = Reader { config, variables: Vec::new() };
    for statement in assignments {
        let Node::Assign(Target::Variable(name), Assignment::Plain, value) = &*statement.kind
        else {
            return None;
        };
        let text = reader.text(value).filter(|_| !HOST_NAMES.contains(name))?;
        reader.variables.push((name, text));
    }
    let (url, options) = match call.arguments() {
        [url] => (url, Vec::new()),
        [url, options] => (url, entries(options)?),
        _ => return None,
    };
    let mut plan = ProxyPlan { url: reader.text(url)?, ..ProxyPlan::default() };
    for (option, value) in options {
        match option {
            "headers" => plan.headers = reader.headers(value)?,
            "timeout" => {
                let ms = u64::try_from(reader.integer(value)?).ok();
                plan.timeout_ms = Some(ms.filter(|ms| (1..=MAX_TIMEOUT_MS).contains(ms))?);
            }
            _ => return None,
        }
    }
    Some(plan)
}

/// Those of an object literal whose keys are all spelled out, and differ in more than their case.
fn entries<'e, 's>(object: &'e Expr<'s>) -> Option<Vec<(&'e str, &'e Expr<'s>)>> {
    let Node::Object(all) = &*object.kind else { return None };
    let written: Vec<_> = object.written_entries().take(MAX_HEADERS).collect();
    let is_repeated = |(index, (key, _)): (usize, &(&str, _))| {
        written[..index].iter().any(|(earlier, _)| earlier.eq_ignore_ascii_case(key))
    };
    let is_plain = written.len() == all.len() && !written.iter().enumerate().any(is_repeated);
    is_plain.then_some(written)
}

/// The names of a path such as `config.a.b`.
fn names<'e>(expr: &'e Expr) -> Option<Vec<&'e str>> {
    match &*expr.kind {
        Node::Name(name) => Some(vec![name]),
        Node::Path(base, steps) => names_with(base, steps),
        _ => None,
    }
}

fn names_with<'e>(base: &'e Expr, steps: &'e [PathStep]) -> Option<Vec<&'e str>> {
    let mut names = names(base)?;
    for step in steps {
        let PathStep::Key(key) = step else { return None };
        names.push(key.as_string()?);
    }
    Some(names)
}

struct Reader<'a> {
    config: &'a ConfigTable,
    /// In the order of their assignments.
    variables: Vec<(&'a str, Vec<TextPart>)>,
}

impl Reader<'_> {
    fn headers(&self, object: &Expr) -> Option<Vec<(String, Option<Vec<TextPart>>)>> {
        let header = |(name, value): (&str, &Expr)| match *value.kind {
            Node::Scalar(Value::Null) => Some((name.to_owned(), None)),
            _ => Some((name.to_owned(), Some(self.text_or_integer(value)?))),
        };
        entries(object)?.into_iter().map(header).collect()
    }

    fn integer(&self, expr: &Expr) -> Option<i64> {
        expr.as_integer().or_else(|| match &names(expr)?[..] {
            ["config", keys @ ..] => self.config.integer(keys),
            _ => None,
        })
    }

    fn text_or_integer(&self, expr: &Expr) -> Option<Vec<TextPart>> {
        let digits = self.integer(expr).map(|number| vec![TextPart::Fixed(number.to_string())]);
        digits.or_else(|| self.text(expr))
    }

    fn text(&self, expr: &Expr) -> Option<Vec<TextPart>> {
        match &*expr.kind {
            Node::String(text) => fixed(text),
            Node::Template(all) => in_a_row(all.iter().map(|it| self.text_or_integer(it))),
            Node::Chain(first, rest) if rest.iter().all(|it| it.operator == Operator::Add) => {
                let operands = [first].into_iter().chain(rest.iter().map(|it| &it.right));
                in_a_row(operands.map(|it| self.text(it)))
            }
            Node::Path(base, steps)
                if let [keys @ .., PathStep::Method(method, arguments)] = &steps[..] =>
            {
                let (["params", name], "join", [separator]) =
                    (&names_with(base, keys)?[..], method.as_string()?, &arguments[..])
                else {
                    return None;
                };
                let separator = separator.as_string().filter(|it| it.len() <= 1)?.to_owned();
                Some(vec![TextPart::Joined { name: (*name).to_owned(), separator }])
            }
            _ => self.named(&names(expr)?),
        }
    }

    fn named(&self, names: &[&str]) -> Option<Vec<TextPart>> {
        let part = match *names {
            ["config", ref keys @ ..] => return fixed(self.config.text(keys)?),
            ["req", "target"] => TextPart::Target,
            ["req", "path"] | ["path"] => TextPart::Path,
            ["req", "domain"] | ["domain"] => TextPart::Domain,
            ["req", "ip"] | ["ip"] => TextPart::Ip,
            ["req", "params", name] | ["params", name] => TextPart::Param(name.to_owned()),
            ["secrets", name] => TextPart::Secret(name.to_owned()),
            [name] => return Some(self.variables.iter().rfind(|(own, _)| *own == name)?.1.clone()),
            _ => return None,
        };
        Some(vec![part])
    }
}

fn fixed(text: &str) -> Option<Vec<TextPart>> {
    (text.len() <= MAX_FIXED_BYTES).then(|| vec![TextPart::Fixed(text.to_owned())])
}

fn in_a_row(mut texts: impl Iterator<Item = Option<Vec<TextPart>>>) -> Option<Vec<TextPart>> {
    texts.try_fold(Vec::new(), |mut all, text| {
        all.extend(text?);
        (all.len() <= MAX_PARTS).then_some(all)
    })
}
