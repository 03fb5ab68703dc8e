//! `csv.*`.

use crate::host::argument::Argument;
use crate::host::call::HostCall;
use crate::host::function::{Topic, pure};
use crate::host::gas::charge_bulk;
use crate::text::csv::{self, Cell, Reader};
use encoding_rs::{Encoding, UTF_8};
use rex_core::{Fault, Heap, ObjectId, Str, Value, text};
use std::borrow::Cow;

#[rustfmt::skip]
pub(crate) static TOPIC: Topic = Topic {
    types: &[
        ("CsvOptions", "{header: boolean | none, delimiter: string | none, skip: integer | none, charset: string | none}"),
    ],
    functions: &[
        pure(parse, "csv.parse(text: string | bytes, options?: CsvOptions) -> [unknown]",
            "An object of strings for each row, by the header. A bad row is an error with its line. Options: `header`, `delimiter`, `skip`, `charset`.").passes_none(0),
        pure(format, "csv.format(rows: [unknown]) -> string",
            "The rows as CSV, with a header if they are objects. Text that a spreadsheet would run as a formula stays text.").passes_none(0),
    ],
};

fn parse(call: &mut HostCall) -> Result<Value, Fault> {
    let [header, delimiter, skip, charset] =
        call.options(1, ["header", "delimiter", "skip", "charset"])?;
    let has_header = header.map_or(Ok(true), Argument::boolean)?;
    let delimiter = delimiter.map(|option| match *option.text(call.heap)?.as_bytes() {
        [byte] if !b"\"\r\n".contains(&byte) => Ok(byte),
        _ => Err(option.error("must be one ASCII character, and no quote or line break")),
    });
    let delimiter = delimiter.transpose()?;
    let skip = skip.map_or(Ok(0), Argument::count)?;
    let source = source(call, charset)?;
    call.heap.with_text(source, |heap, text| {
        let reader = Reader::new(text, delimiter, skip);
        let mut table = Table { heap, source, text, reader, cells: Vec::new() };
        if has_header { table.objects() } else { table.arrays() }
    })
}

/// The text to parse. It is an error if any of it was lost in decoding, here or before.
fn source(call: &mut HostCall, charset: Option<Argument>) -> Result<Str, Fault> {
    let charset = charset.map_or(Ok(UTF_8), |option| {
        let known = Encoding::for_label_no_replacement(option.text(call.heap)?.as_bytes());
        known.ok_or_else(|| option.error("must name an encoding, such as windows-1252"))
    })?;
    let input = call.data_input(0)?;
    let (source, is_damaged) = match input.value {
        Value::Str(text) => (text, call.heap.str(text).contains(char::REPLACEMENT_CHARACTER)),
        _ => {
            call.heap.reserve(input.data(call.heap)?.len())?;
            let (text, _, is_damaged) = charset.decode(input.data(call.heap)?);
            let text = text.into_owned();
            (input.item(call.heap.owned_string(text)?).string()?, is_damaged)
        }
    };
    let text = call.heap.str(source);
    // UTF-16 with no byte-order mark is valid UTF-8, but full of NUL.
    let lost = if is_damaged { char::REPLACEMENT_CHARACTER } else { '\0' };
    let Some(at) = text.find(lost) else { return Ok(source) };
    Err(Fault::runtime(format!(
        "line {} is not {} text; save the file as \"CSV UTF-8\", or pass its bytes with their \
         encoding, as in {{charset: \"windows-1252\"}}",
        text[..at].matches('\n').count() + 1,
        charset.name()
    )))
}

/// Builds the rows. A cell is a part of `source` wherever it can be, and takes no memory of its own.
struct Table<'a> {
    heap: &'a mut Heap,
    source: Str,
    text: &'a str,
    reader: Reader<'a>,
    /// Those of the latest row.
    cells: Vec<Cell>,
}

impl Table<'_> {
    fn arrays(&mut self) -> Result<Value, Fault> {
        let rows = self.heap.new_array(&[])?;
        let mut values = Vec::new();
        while self.next_row()?.is_some() {
            values.clear();
            for column in 0..self.cells.len() {
                values.push(self.value(column)?);
            }
            let row = self.heap.new_array(&values)?;
            self.heap.push(rows, Value::Array(row))?;
        }
        Ok(Value::Array(rows))
    }

    fn objects(&mut self) -> Result<Value, Fault> {
        let rows = self.heap.new_array(&[])?;
        let Some(header_line) = self.next_row()? else { return Ok(Value::Array(rows)) };
        let names = self.names(header_line)?;
        let needed = names.iter().rposition(Option::is_some).map_or(0, |last| last + 1);
        while let Some(line) = self.next_row()? {
            let row = self.heap.new_object()?;
            let mut fits = self.cells.len() >= needed;
            for column in 0..self.cells.len() {
                match names.get(column) {
                    Some(&Some(name)) => {
                        let value = self.value(column)?;
                        self.heap.store(row, name, value)?;
                    }
                    _ => fits &= self.cells[column].is_blank(self.text),
                }
            }
            if !fits {
                return Err(Fault::runtime(format!(
                    "line {line} has {} cells, but the header on line {header_line} names {} columns; \
                     put a cell that holds {:?} in quotes, pass over a title with {{skip: lines}}, or \
                     read rows of any length with {{header: false}}",
                    self.cells.len(),
                    names.iter().flatten().count(),
                    self.reader.delimiter(),
                )));
            }
            self.heap.push(rows, Value::Object(row))?;
        }
        Ok(Value::Array(rows))
    }

    /// The name of each column that has one. The first is `""` if it has none, since R and pandas
    /// write their row labels so.
    fn names(&mut self, line: usize) -> Result<Vec<Option<Str>>, Fault> {
        let (seen, mut names) = (self.heap.new_object()?, Vec::new());
        for cell in &self.cells {
            let name = cell.text(self.text);
            let name = name.trim();
            if name.is_empty() && !names.is_empty() {
                names.push(None);
                continue;
            }
            if !self.heap.get(seen, name).is_none() {
                return Err(Fault::runtime(format!(
                    "line {line} names two columns \"{name:.64}\"; rename one, or use {{header: false}}"
                )));
            }
            let name = self.heap.new_str(name)?;
            self.heap.store(seen, name, Value::Null)?;
            names.push(Some(name));
        }
        Ok(names)
    }

    fn next_row(&mut self) -> Result<Option<usize>, Fault> {
        let row = self.reader.next_row(&mut self.cells);
        self.heap.charge(self.cells.len() as u64 / 2)?;
        row.map_err(|error| Fault::runtime(error.to_string()))
    }

    fn value(&mut self, column: usize) -> Result<Value, Fault> {
        let cell = &self.cells[column];
        match cell.text(self.text) {
            Cow::Borrowed(_) => Ok(Value::Str(self.source.part(cell.range.clone()))),
            Cow::Owned(unescaped) => self.heap.owned_string(unescaped),
        }
    }
}

fn format(call: &mut HostCall) -> Result<Value, Fault> {
    let rows = call.items(call.argument(0), usize::MAX)?;
    let (mut out, mut cells) = (String::new(), Vec::new());
    if rows.first().is_none_or(|first| matches!(first.value, Value::Array(_))) {
        for row in rows {
            let Value::Array(array) = row.value else { return Err(row.must_be("an array")) };
            cells.clear();
            cells.extend(call.heap.items(array));
            write_row(call, &cells, &mut out)?;
        }
        return call.heap.owned_string(out);
    }
    let rows = rows.into_iter().map(|row| call.object(row)).collect::<Result<Vec<_>, _>>()?;
    let names = all_keys(call.heap, &rows)?;
    cells.extend(names.iter().copied().map(Value::Str));
    write_row(call, &cells, &mut out)?;
    for row in rows {
        charge_bulk(call.heap, names.iter().map(|name| name.len()).sum())?;
        cells.clear();
        cells.extend(names.iter().map(|&name| call.heap.get(row, call.heap.str(name))));
        write_row(call, &cells, &mut out)?;
    }
    call.heap.owned_string(out)
}

/// In the order in which they first appear.
fn all_keys(heap: &mut Heap, rows: &[ObjectId]) -> Result<Vec<Str>, Fault> {
    let seen = heap.new_object()?;
    for &row in rows {
        let mut position = 0;
        while let Some((key, _)) = heap.next_entry(row, &mut position) {
            heap.charge(1)?;
            heap.store(seen, key, Value::Null)?;
        }
    }
    Ok(heap.entries(seen).map(|(key, _)| key).collect())
}

fn write_row(call: &mut HostCall, cells: &[Value], out: &mut String) -> Result<(), Fault> {
    let start = out.len();
    call.heap.charge(cells.len() as u64)?;
    for (column, &cell) in cells.iter().enumerate() {
        if column > 0 {
            out.push(',');
        }
        match cell {
            Value::None | Value::Null => {}
            Value::Bool(holds) => out.push_str(if holds { "true" } else { "false" }),
            Value::Int(_) | Value::Float(_) => text::write(call.heap, call.context, cell, out)?,
            _ => {
                let mut written = String::new();
                text::write(call.heap, call.context, cell, &mut written)?;
                call.heap.charge_bytes(written.len())?;
                csv::write_text(out, &written);
            }
        }
        call.heap.reserve(out.len())?;
    }
    // A line with nothing on it is no row.
    if out.len() == start {
        out.push_str("\"\"");
    }
    out.push_str("\r\n");
    Ok(())
}
