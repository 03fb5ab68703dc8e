//! Values: small copyable handles whose contents live in a run's heap.

/// A Rex value. It has no `PartialEq` because equality needs the heap: see [`crate::equal`].
///
/// A handle stays valid until the VM next runs. To keep one longer, [`crate::Heap::pin`] it.
#[derive(Clone, Copy, Debug, Default)]
#[repr(u32)]
pub enum Value {
    #[default]
    None,
    Null,
    Bool(bool),
    Int(i64),
    Float(f64),
    Str(Str),
    Array(ArrayId),
    Object(ObjectId),
    /// An object whose keys the host serves.
    Host(HostId),
    Function(FunctionId),
    Bytes(ByteString),
}

/// A string: a range of one of the heap's buffers.
#[derive(Clone, Copy, Debug)]
pub struct Str {
    /// The buffer's index, under the two marks: safe and incomplete.
    buffer: u32,
    pub(crate) start: u32,
    pub(crate) len: u32,
}

/// Bytes: a range of one of the heap's byte buffers, or the UTF-8 of a string.
#[derive(Clone, Copy, Debug)]
pub struct ByteString {
    /// The buffer's index, under two bits: whether it is a string's, and that string's incomplete mark.
    buffer: u32,
    start: u32,
    len: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ArrayId(pub(crate) u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ObjectId(pub(crate) u32);

/// A host object. The host chooses the numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct HostId(pub u16);

/// A host function. The host chooses the numbers, below 65,000.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FunctionId(pub u16);

/// A host variable. The host chooses the numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NameId(pub u16);

/// A script that other scripts call as a function. The host chooses the numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LibraryId(pub u32);

impl Str {
    pub const EMPTY: Str = Str::new(0, 0, 0);
    const SAFE: u32 = 1 << 31;
    const INCOMPLETE: u32 = 1 << 30;

    #[inline]
    pub(crate) const fn new(buffer: u32, start: u32, len: u32) -> Str {
        Str { buffer, start, len }
    }

    /// One ASCII character, from the table in the heap's first buffer.
    #[inline]
    pub(crate) const fn ascii(byte: u8) -> Str {
        Str::new(0, byte as u32, 1)
    }

    /// The length in bytes.
    #[inline]
    pub fn len(self) -> usize {
        self.len as usize
    }

    #[inline]
    pub fn is_empty(self) -> bool {
        self.len == 0
    }

    /// A range of its bytes, which must not split a character. It keeps all of the text alive, where
    /// [`crate::Heap::substring`] would copy a small part.
    pub fn part(self, bytes: std::ops::Range<usize>) -> Str {
        assert!(bytes.start <= bytes.end && bytes.end <= self.len());
        Str::new(self.buffer(), self.start + bytes.start as u32, bytes.len() as u32)
    }

    /// The same text, marked as safe HTML. Strings derived from it don't inherit the mark.
    pub fn marked_safe(self) -> Str {
        Str { buffer: self.buffer | Str::SAFE, ..self }
    }

    #[inline]
    pub fn is_safe(self) -> bool {
        self.buffer & Str::SAFE != 0
    }

    #[inline]
    pub(crate) fn without_safe_mark(self) -> Str {
        Str { buffer: self.buffer & !Str::SAFE, ..self }
    }

    /// Whether a template wrote `∅` or `␀` into it, in place of a value that was missing. All who lack
    /// that value get the same text, so it must not serve as a key or a password.
    #[inline]
    pub fn is_incomplete(self) -> bool {
        self.buffer & Str::INCOMPLETE != 0
    }

    /// The same text, marked as incomplete if `is_incomplete`. It is for text made from such text.
    #[inline]
    pub fn incomplete_if(self, is_incomplete: bool) -> Str {
        Str { buffer: self.buffer | (u32::from(is_incomplete) * Str::INCOMPLETE), ..self }
    }

    #[inline]
    pub(crate) const fn buffer(self) -> u32 {
        self.buffer & !(Str::SAFE | Str::INCOMPLETE)
    }

    #[inline]
    pub(crate) fn end(self) -> u32 {
        self.start + self.len
    }

    /// Which of a cache's slots is for this handle.
    #[inline]
    pub(crate) fn slot(self, slots: usize) -> usize {
        (self.start ^ self.buffer) as usize % slots
    }

    /// Whether both are the same range of the same buffer, which implies equal text.
    #[inline]
    pub(crate) fn is(self, other: Str) -> bool {
        self.start == other.start && self.buffer == other.buffer && self.len == other.len
    }
}

impl ByteString {
    const TEXT: u32 = 1 << 31;

    pub(crate) fn new(buffer: u32, start: u32, len: u32) -> ByteString {
        ByteString { buffer, start, len }
    }

    pub(crate) fn of_text(text: Str) -> ByteString {
        ByteString::new(text.without_safe_mark().buffer | ByteString::TEXT, text.start, text.len)
    }

    /// The string whose buffer these bytes share, if there is one.
    #[inline]
    pub(crate) fn as_text(self) -> Option<Str> {
        let text = || Str::new(self.buffer & !ByteString::TEXT, self.start, self.len);
        (self.buffer & ByteString::TEXT != 0).then(text)
    }

    pub fn len(self) -> usize {
        self.len as usize
    }

    pub fn is_empty(self) -> bool {
        self.len == 0
    }

    pub(crate) fn buffer(self) -> u32 {
        self.buffer & !(ByteString::TEXT | Str::INCOMPLETE)
    }

    pub(crate) fn range(self) -> std::ops::Range<usize> {
        self.start as usize..self.start as usize + self.len()
    }
}

/// 2^63, the first float above every `i64`.
pub(crate) const INTEGER_BOUND: f64 = 9_223_372_036_854_775_808.0;

impl Value {
    #[inline]
    pub fn is_none(self) -> bool {
        matches!(self, Value::None)
    }

    /// Whether it is a string that [`Str::is_incomplete`], or the bytes of one.
    #[inline]
    pub fn is_incomplete(self) -> bool {
        match self {
            Value::Str(text) => text.is_incomplete(),
            Value::Bytes(bytes) => bytes.as_text().is_some_and(Str::is_incomplete),
            _ => false,
        }
    }

    /// [`Str::incomplete_if`] for a string. Any other value stays as it is.
    pub fn incomplete_if(self, is_incomplete: bool) -> Value {
        match self {
            Value::Str(text) => Value::Str(text.incomplete_if(is_incomplete)),
            other => other,
        }
    }

    /// The integer that a number equals: `3.0` counts as `3`.
    #[inline]
    pub fn as_integer(self) -> Option<i64> {
        match self {
            Value::Int(n) => Some(n),
            Value::Float(x) if x.fract() == 0.0 && (-INTEGER_BOUND..INTEGER_BOUND).contains(&x) => {
                Some(x as i64)
            }
            _ => None,
        }
    }

    #[inline]
    pub fn as_float(self) -> Option<f64> {
        match self {
            Value::Int(n) => Some(n as f64),
            Value::Float(x) => Some(x),
            _ => None,
        }
    }

    /// The type as an error message says it: "a string", "an array", "none".
    pub fn describe(self) -> &'static str {
        match self {
            Value::None => "none",
            Value::Null => "null",
            Value::Bool(_) => "a boolean",
            Value::Int(_) | Value::Float(_) => "a number",
            Value::Str(_) => "a string",
            Value::Bytes(_) => "bytes",
            Value::Array(_) => "an array",
            Value::Object(_) | Value::Host(_) => "an object",
            Value::Function(_) => "a function",
        }
    }
}
