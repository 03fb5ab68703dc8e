//! What a replay prints of calls, answers and its end. No secret is shown, and no control character
//! that a user sent reaches the terminal.

use crate::cli::terminal::on_one_line;
use rex_engine::invocation::Question;
use rex_engine::traces::{Missing, ReplayEnd, ReplayedCall, Secrets, Summary};
use rex_protocol::{
    Answer, Call, DbCall, Head, HttpResponse, JobCall, KvCall, LogLevel, Outcome, SqlCall,
};
use rex_sql::{Dialect, Rows, Value};

/// Of each argument and value. A script can log more of one.
const CHARACTERS_SHOWN: usize = 500;
const ITEMS_SHOWN: usize = 20;

pub(super) struct Wording<'a> {
    pub(super) secrets: Secrets<'a>,
    pub(super) original: &'a Summary,
}

impl Wording<'_> {
    pub(super) fn call(&self, ReplayedCall { call, place, answer }: &ReplayedCall<'_>) -> String {
        let place = on_one_line(place);
        if let Call::Log { level, text } = call {
            let level = match level {
                LogLevel::Info => "info",
                LogLevel::Warning => "warning",
                LogLevel::Error => "error",
            };
            return format!("{place}  log.{level}: {}", self.lines(text.as_bytes()));
        }
        let question = Question::of(call);
        let mut arguments = Vec::from_iter(question.parts().iter().map(|part| &part[..]));
        // A question's text has nothing in place of the parameters.
        let statement = match call {
            Call::Sql(SqlCall::Query(it) | SqlCall::Execute(it)) => {
                it.render(Dialect::Postgres).ok()
            }
            _ => None,
        };
        if let Some((text, statement)) = arguments.first_mut().zip(statement.as_ref()) {
            *text = statement.text.trim_end().as_bytes();
        }
        let arguments = arguments.into_iter().chain(payload(call));
        let arguments = list(arguments.map(|argument| self.value(argument)));
        let answer =
            answer.map(|answer| format!(" => {}", self.answer(answer))).unwrap_or_default();
        format!("{place}  {}({arguments}){answer}", call.rules().name)
    }

    pub(super) fn end(&self, end: &ReplayEnd) -> String {
        let cause = self.original.full_cause().unwrap_or_default();
        let text = match end {
            ReplayEnd::Done { outcome, .. } => return self.outcome(outcome),
            ReplayEnd::FailedCommit => {
                format!("failed: it makes the same writes again, and their commit failed: {cause}")
            }
            ReplayEnd::Stopped(at, missing) => {
                let why = match missing {
                    Missing::NeverAsked => "this call was not recorded",
                    Missing::ResultDropped => "its result was not recorded, since it was not used",
                    Missing::NeverAnswered => {
                        &format!("its answer was not recorded, since it never came ({cause})")
                    }
                    Missing::PastTheEnd => "this call was not recorded, for lack of room",
                };
                format!("stopped: {at}: {why}\n{}", at.excerpt)
            }
        };
        self.lines(text.trim_end().as_bytes())
    }

    fn outcome(&self, outcome: &Outcome) -> String {
        let text = match outcome {
            Outcome::Reply { head, body } => {
                return format!("replied {}\n\n{}", self.head(head), self.lines(body));
            }
            Outcome::Failed { cause, .. } => format!("failed: {cause:#}"),
            Outcome::Streamed { status } => format!("streamed its reply, with the status {status}"),
            Outcome::Finished { .. } => "finished".to_owned(),
            Outcome::Passed(_) => "passed the middleware; the rest is no script's work".to_owned(),
            Outcome::Proxy(proxy) => format!("ended with res.proxy to {}", proxy.url),
            Outcome::Blob { key, .. } => {
                format!("replied with the blob {}", key.as_deref().unwrap_or("none"))
            }
            Outcome::WebSocket(upgrade) => format!("ended with res.websocket to {}", upgrade.name),
            Outcome::Subscribe { channel, .. } => format!("ended with a subscription to {channel}"),
            other => format!("ended with {other:?}"),
        };
        self.lines(text.as_bytes())
    }

    fn head(&self, Head { status, headers }: &Head) -> String {
        let line = |(name, value)| format!("\n{}: {}", self.lines(name), self.lines(value));
        format!("{status}{}", headers.iter().map(line).collect::<String>())
    }

    fn answer(&self, answer: &Answer) -> String {
        let or_none = |it: Option<String>| it.unwrap_or_else(|| "none".to_owned());
        match answer {
            Answer::None => "none".to_owned(),
            Answer::True | Answer::Checkpoint(_) => "true".to_owned(),
            Answer::Integer(number) => number.to_string(),
            Answer::Text(text) | Answer::Json(text) => self.value(text.as_bytes()),
            Answer::Bytes(bytes) | Answer::Piece { bytes, .. } => self.value(bytes),
            Answer::Values(all) => {
                array(all.iter().map(|it| or_none(it.as_ref().map(|it| self.value(it)))))
            }
            Answer::Rows(rows) => array(rows.iter().map(|(key, value)| {
                format!("{}: {}", self.value(key.as_bytes()), self.value(value))
            })),
            Answer::Paths(paths) => array(paths.iter().map(|path| self.value(path.as_bytes()))),
            Answer::Response(response) => self.response(response),
            Answer::Responses(all) => {
                array(all.iter().map(|it| or_none(it.as_ref().map(|it| self.response(it)))))
            }
            Answer::Exited { status, stdout, .. } => {
                format!("exit {status} {}", self.value(stdout))
            }
            Answer::Table { rows, .. } => self.table(rows),
            Answer::Error(message) => format!("error {}", self.value(message.as_bytes())),
            other => self.lines(format!("{other:?}").as_bytes()),
        }
    }

    fn response(&self, HttpResponse { head, body }: &HttpResponse) -> String {
        format!("{} {}", head.status, self.value(body))
    }

    fn table(&self, rows: &Rows) -> String {
        let cell = |(column, value): (&String, &Value)| {
            let value = match *value {
                Value::Null => "null".to_owned(),
                Value::Boolean(value) => value.to_string(),
                Value::Integer(value) => value.to_string(),
                Value::Number(value) => value.to_string(),
                Value::Text(text) | Value::Json(text) => self.value(text.as_bytes()),
                Value::Bytes(bytes) => self.value(bytes),
            };
            format!("{}: {value}", on_one_line(column))
        };
        let (columns, values) = (rows.columns(), Vec::from_iter(rows.values()));
        let row = |row: &[Value]| format!("{{{}}}", list(columns.iter().zip(row).map(cell)));
        array(values.chunks(columns.len().max(1)).map(row))
    }

    /// On one line. Text has quotes, unless it is a number or JSON's object or array.
    fn value(&self, bytes: &[u8]) -> String {
        let Ok(text) = String::from_utf8(self.secrets.named_in(bytes)) else {
            return format!("<{} bytes>", bytes.len());
        };
        let is_bare = text.parse::<i64>().is_ok() || text.starts_with(['{', '[']);
        let end = text.char_indices().nth(CHARACTERS_SHOWN).map_or(text.len(), |(end, _)| end);
        let shown = if is_bare { on_one_line(&text[..end]) } else { format!("{:?}", &text[..end]) };
        if end < text.len() { format!("{shown}… ({} bytes)", bytes.len()) } else { shown }
    }

    /// All of a text, with its line breaks and tabs.
    fn lines(&self, bytes: &[u8]) -> String {
        let Ok(text) = String::from_utf8(self.secrets.named_in(bytes)) else {
            return format!("<{} bytes>", bytes.len());
        };
        let line = |line: &str| Vec::from_iter(line.split('\t').map(on_one_line)).join("\t");
        Vec::from_iter(text.lines().map(line)).join("\n")
    }
}

/// What a call writes or sends, which is no part of its question.
fn payload(call: &Call) -> Option<&[u8]> {
    match call {
        Call::Db(DbCall::Set { value, .. } | DbCall::Cas { new: value, .. })
        | Call::Write { chunk: value, .. } => Some(value),
        Call::Publish { data, .. }
        | Call::Kv(KvCall::Publish { data, .. })
        | Call::Job(JobCall::Signal { data, .. }) => Some(data.as_bytes()),
        Call::Enqueue(job) => job.data.as_ref().map(String::as_bytes),
        _ => None,
    }
}

fn list(mut items: impl Iterator<Item = String>) -> String {
    let mut shown = Vec::from_iter(items.by_ref().take(ITEMS_SHOWN));
    shown.extend(items.next().map(|_| "…".to_owned()));
    shown.join(", ")
}

fn array(items: impl Iterator<Item = String>) -> String {
    format!("[{}]", list(items))
}
