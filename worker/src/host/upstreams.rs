//! The streams that a run has opened with `http.open`, and what it has got of each.
//!
//! One read by a script may take any number of calls: none if its line has come already, and several
//! if that comes in pieces.

use super::argument::Argument;
use super::call::{CALL_GAS, HostCall};
use super::fields;
use super::gas::charge_bulk;
use bytes::Bytes;
use rex_core::{Fault, Heap, Value};
use rex_http::headers;
use rex_http::stream_reader::{Event, Next, ReadError, StreamReader};
use rex_protocol::{Answer, BlobSource, Call, Fetch, Head, InTransaction, UpstreamCall};
use std::collections::{BTreeMap, BTreeSet};

const MAX_LINE_BYTES: usize = 16 << 20;
/// The key under which the result of `http.open` has its stream's number. It isn't walked.
const NUMBER_KEY: &str = "(stream)";

/// What a script reads at a time.
#[derive(Clone, Copy)]
pub(super) enum Unit {
    Bytes,
    Line,
    Event,
}

/// What a call on a stream is waiting for.
#[derive(Clone, Copy)]
pub(super) enum Awaited {
    Head { number: u32 },
    Piece { number: u32, unit: Unit },
}

/// How far a host function has got with an answer.
pub(super) enum Reply {
    Value(Value),
    /// It needs the answer to this call too.
    Ask(Call),
}

#[derive(Default)]
pub(crate) struct Upstreams {
    opened: u32,
    /// One that is absent has been closed, or read to its end.
    readers: BTreeMap<u32, StreamReader>,
    /// Those that were read to their end, and have not been closed since.
    ended: BTreeSet<u32>,
    may_be_in_transaction: bool,
}

impl Upstreams {
    /// Takes note of any call that the run makes.
    pub(crate) fn on_call(&mut self, role: InTransaction) {
        if role != InTransaction::Apart {
            self.may_be_in_transaction = role.reaches_database();
        }
    }

    pub(super) fn memory(&self) -> usize {
        self.ended.len() * size_of::<u64>()
            + self.readers.values().map(StreamReader::memory).sum::<usize>()
    }

    /// `None` for an answer that isn't about the stream, such as an error.
    pub(super) fn on_answer(
        &mut self,
        awaited: Awaited,
        answer: &Answer,
        heap: &mut Heap,
    ) -> Option<Result<Reply, Fault>> {
        Some(match (awaited, answer) {
            (Awaited::Head { number }, Answer::Response(response)) => {
                self.on_head(number, &response.head, heap).map(Reply::Value)
            }
            (Awaited::Piece { number, unit }, Answer::Piece { bytes, .. }) => {
                self.on_piece(number, bytes, heap).and_then(|()| self.read(number, unit, heap))
            }
            (Awaited::Piece { number, unit }, Answer::None) => {
                self.readers.entry(number).and_modify(StreamReader::end);
                self.read(number, unit, heap)
            }
            (Awaited::Piece { number, unit }, Answer::True) => self.read(number, unit, heap),
            _ => return None,
        })
    }

    fn on_head(&mut self, number: u32, head: &Head, heap: &mut Heap) -> Result<Value, Fault> {
        let content_type = headers::first(&head.headers, "content-type").unwrap_or_default();
        self.readers.insert(number, StreamReader::new(&content_type, MAX_LINE_BYTES));
        let headers = Value::Object(fields::header_object(heap, &head.headers)?);
        let status = Value::Int(head.status.into());
        let stream = fields::record(heap, [("status", status), ("headers", headers)])?;
        if let Value::Object(object) = stream {
            heap.set_hidden(object, NUMBER_KEY, Value::Int(number.into()))?;
        }
        Ok(stream)
    }

    fn on_piece(&mut self, number: u32, piece: &[u8], heap: &mut Heap) -> Result<(), Fault> {
        heap.charge_bytes(piece.len() / 16)?;
        self.readers.entry(number).and_modify(|reader| reader.push(piece));
        heap.reserve(self.memory())
    }

    fn read(&mut self, number: u32, unit: Unit, heap: &mut Heap) -> Result<Reply, Fault> {
        let Some(reader) = self.readers.get_mut(&number) else {
            return Ok(Reply::Value(Value::None));
        };
        let refused = |error: ReadError| Fault::runtime(error.to_string());
        let unread = reader.unread();
        let next = match unit {
            Unit::Bytes => reader.bytes().map(|bytes| heap.new_bytes(bytes)),
            Unit::Line => reader.line().map_err(refused)?.map(|line| {
                charge_bulk(heap, line.len())?;
                heap.string(&line)
            }),
            Unit::Event => {
                let next = reader.event().map_err(refused)?.map(|it| event_value(it, heap));
                heap.charge_bytes(unread - reader.unread())?;
                next
            }
        };
        match next {
            Next::Item(value) => value.map(Reply::Value),
            Next::NeedsMore => {
                heap.charge(CALL_GAS)?;
                Ok(Reply::Ask(Call::Upstream(UpstreamCall::Read { number })))
            }
            Next::End => {
                self.readers.remove(&number);
                self.ended.insert(number);
                Ok(Reply::Value(Value::None))
            }
        }
    }
}

fn event_value(Event { data, name, id }: Event, heap: &mut Heap) -> Result<Value, Fault> {
    let (data, name) = (heap.string(&data)?, heap.string(&name)?);
    let id = id.map_or(Ok(Value::None), |id| heap.string(id))?;
    fields::record(heap, [("data", data), ("event", name), ("id", id)])
}

impl HostCall<'_> {
    pub(super) fn open_upstream(&mut self, fetch: Fetch) -> Result<Value, Fault> {
        let number = self.context.upstreams.opened;
        self.context.upstreams.opened = number.wrapping_add(1);
        let call = Call::Upstream(UpstreamCall::Open { number, fetch });
        self.ask_with(call, |pending| pending.upstream = Some(Awaited::Head { number }))
    }

    pub(super) fn read_upstream(&mut self, stream: Argument, unit: Unit) -> Result<Value, Fault> {
        let number = self.required_upstream(stream)?;
        let upstreams = &mut self.context.upstreams;
        let call = if upstreams.may_be_in_transaction {
            Call::Upstream(UpstreamCall::ReadBuffered)
        } else {
            match upstreams.read(number, unit, self.heap)? {
                Reply::Value(value) => return Ok(value),
                Reply::Ask(call) => call,
            }
        };
        self.ask_with(call, |pending| pending.upstream = Some(Awaited::Piece { number, unit }))
    }

    pub(super) fn close_upstream(&mut self, stream: Argument) -> Result<Value, Fault> {
        let number = self.required_upstream(stream)?;
        self.context.upstreams.readers.remove(&number);
        self.context.upstreams.ended.remove(&number);
        self.ask(Call::Upstream(UpstreamCall::Close { number }))
    }

    /// Closes a stream, for a put of all that the script has not read. `None` if the argument is no stream.
    pub(super) fn take_upstream(&mut self, stream: Argument) -> Result<Option<BlobSource>, Fault> {
        let Some(number) = self.upstream_number(stream) else { return Ok(None) };
        let upstreams = &mut self.context.upstreams;
        if upstreams.ended.remove(&number) {
            return Ok(Some(BlobSource::Bytes(Bytes::new())));
        }
        let closed = || stream.error("is a stream that has been closed, or stored already");
        let mut reader = upstreams.readers.remove(&number).ok_or_else(closed)?;
        let unread = match reader.bytes() {
            Next::Item(unread) => Bytes::copy_from_slice(unread),
            Next::NeedsMore | Next::End => Bytes::new(),
        };
        charge_bulk(self.heap, unread.len())?;
        Ok(Some(match reader.has_ended() {
            true => BlobSource::Bytes(unread),
            false => {
                BlobSource::Upstream { number, unread, is_in_line_end: reader.is_in_line_end() }
            }
        }))
    }

    fn required_upstream(&self, stream: Argument) -> Result<u32, Fault> {
        self.upstream_number(stream).ok_or_else(|| stream.must_be("a result of http.open"))
    }

    pub(super) fn upstream_number(&self, stream: Argument) -> Option<u32> {
        let Value::Object(object) = stream.value else { return None };
        self.heap.get(object, NUMBER_KEY).as_integer()?.try_into().ok()
    }
}
