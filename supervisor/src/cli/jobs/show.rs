//! `jobs show`: all that is known of one job.

use crate::cli::terminal::{on_one_line, shortened, time_text};
use rex_engine::invocation::visit_stored_calls;
use rex_engine::queue::{self, History, Job, JobView, MadeCall, Pause, State, SteeringError};
use rex_store::Store;
use std::io::{self, BufWriter, Write};

pub(super) async fn print(store: &Store, id: &str) -> anyhow::Result<()> {
    let view = JobView::read(store, id).await?;
    let JobView { job, data } = view.ok_or_else(|| SteeringError::NoSuchJob(id.to_owned()))?;
    let history = History::read(store, id).await?;
    let out = &mut BufWriter::new(io::stdout());
    for (label, value) in [
        ("id", Some(job.id.clone())),
        ("name", Some(job.name.clone())),
        ("state", Some(job.state.name().to_owned())),
        ("waits for", awaited(&job)),
        ("attempt", Some(job.attempt.to_string())),
        ("key", job.key.clone()),
        ("data", data),
        ("error", job.error.clone()),
    ] {
        if let Some(value) = value {
            writeln!(out, "{label:9}  {}", on_one_line(&value))?;
        }
    }

    let mut section = Section::new(out, "failed attempts");
    for failure in &history.failures {
        section.line(&format!(
            "{}  {}  {}",
            failure.attempt,
            time_text(failure.at),
            failure.error
        ))?;
    }

    let mut section = Section::new(out, "signals that it has not taken");
    let mut signals = queue::kept_signals(store, id, None).await?;
    while !signals.is_empty() {
        for signal in &signals {
            section.line(&format!("{}  {}", signal.name(), shortened(&signal.data())))?;
        }
        signals = queue::kept_signals(store, id, signals.last()).await?;
    }

    let mut section = Section::new(out, "calls in its journal");
    let mut written = Ok(());
    visit_stored_calls(store, &job, |call| {
        if written.is_ok() {
            written = section.call(&call);
        }
    })
    .await?;
    written?;

    let mut section = Section::new(out, "last calls of the attempt that failed last");
    history.calls.iter().try_for_each(|call| section.call(call))?;
    Ok(out.flush()?)
}

fn awaited(job: &Job) -> Option<String> {
    let until = job.due_ms().map_or(String::new(), |ms| format!(", until {}", time_text(ms)));
    let awaited = match &job.pause {
        Some(Pause::Signal(name)) => format!("the signal {name:?}{until}"),
        Some(Pause::Sleep) => format!("the end of a sleep{until}"),
        Some(Pause::Retry) => format!("its next attempt{until}"),
        Some(Pause::Key) => "the end of the earlier job with its key".to_owned(),
        None => format!("its turn, from {}", time_text(job.due_ms()?)),
    };
    (job.state == State::Waiting).then_some(awaited)
}

/// Lines under a title, which is left out if there are none.
struct Section<'a, W> {
    out: &'a mut W,
    title: Option<&'static str>,
}

impl<'a, W: Write> Section<'a, W> {
    fn new(out: &'a mut W, title: &'static str) -> Self {
        Self { out, title: Some(title) }
    }

    fn line(&mut self, text: &str) -> io::Result<()> {
        if let Some(title) = self.title.take() {
            writeln!(self.out, "\n{title}:")?;
        }
        writeln!(self.out, "  {}", on_one_line(text).trim_end())
    }

    fn call(&mut self, call: &MadeCall) -> io::Result<()> {
        self.line(&format!("{:16}  {}", call.name, call.place))
    }
}
