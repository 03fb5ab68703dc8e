//! Seeded property tests of the frame decoder: any bytes give messages or an error, never a panic.

use rex_protocol::{
    Call, DbCall, FrameError, FrameReader, FromWorker, Head, Outcome, RunId, ScriptId, write_frame,
};

const LIMIT: usize = 1 << 20;

/// SplitMix64.
struct Random(u64);

impl Random {
    fn next(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        mixed ^ (mixed >> 31)
    }

    fn below(&mut self, bound: usize) -> usize {
        (self.next() % bound as u64) as usize
    }

    fn bytes(&mut self, at_most: usize) -> Vec<u8> {
        (0..self.below(at_most + 1)).map(|_| self.next() as u8).collect()
    }

    fn message(&mut self) -> FromWorker {
        let id = RunId(self.next() >> self.below(64));
        let text = String::from_utf8_lossy(&self.bytes(40)).into_owned();
        let call = |call| FromWorker::Call {
            id,
            place: rex_protocol::Place::start_of(ScriptId(7)),
            call,
            read_files: false,
        };
        match self.below(5) {
            0 => FromWorker::Heartbeat,
            1 => FromWorker::Entering(id),
            2 => call(Call::Db(DbCall::Incr { key: text, by: self.next() as i64, ttl_ms: None })),
            3 => call(Call::Write { head: None, chunk: text.into() }),
            _ => {
                let head = Head { status: 200, headers: [("a", &b"b"[..])].into_iter().collect() };
                let size = if self.below(40) == 0 { 400_000 } else { 100 };
                let outcome = Outcome::Reply { head, body: self.bytes(size) };
                FromWorker::Done { id, gas: self.next(), outcome }
            }
        }
    }
}

fn stream_of(messages: &[FromWorker]) -> Vec<u8> {
    let mut stream = Vec::new();
    messages.iter().for_each(|message| write_frame(&mut stream, message));
    stream
}

fn framed(payload: &[u8]) -> Vec<u8> {
    [&(payload.len() as u32).to_le_bytes(), payload].concat()
}

/// Feeds the stream in pieces of random size, until it ends or is refused.
fn read(mut stream: &[u8], random: &mut Random) -> (Vec<FromWorker>, Option<FrameError>) {
    let mut reader = FrameReader::new(LIMIT);
    let mut messages = Vec::new();
    while !stream.is_empty() {
        let space = reader.space();
        let largest = [3, 100, 100_000][random.below(3)];
        let count = (1 + random.below(largest)).min(space.len()).min(stream.len());
        space[..count].copy_from_slice(&stream[..count]);
        stream = &stream[count..];
        reader.filled(count);
        loop {
            match reader.next_frame() {
                Ok(Some(message)) => messages.push(message),
                Ok(None) => break,
                Err(error) => return (messages, Some(error)),
            }
        }
    }
    (messages, None)
}

#[test]
fn messages_survive_any_split_of_the_stream() {
    for seed in 0..100 {
        let mut random = Random(seed);
        let sent: Vec<_> = (0..20).map(|_| random.message()).collect();
        let (received, error) = read(&stream_of(&sent), &mut random);
        assert!(error.is_none() && received == sent, "seed {seed}: {error:?}");
    }
}

#[test]
fn a_cut_stream_gives_only_its_whole_frames() {
    for seed in 0..300 {
        let mut random = Random(seed);
        let sent = [random.message(), random.message()];
        let (whole, stream) = (stream_of(&sent[..1]).len(), stream_of(&sent));
        let cut = whole + random.below(stream.len() - whole);
        let (received, error) = read(&stream[..cut], &mut random);
        assert!(error.is_none() && received == sent[..1], "seed {seed}: {error:?}");
    }
}

#[test]
fn damage_never_reaches_the_frames_before_it() {
    let mut refused = 0;
    for seed in 0..2000 {
        let mut random = Random(seed);
        let sent = [random.message(), random.message(), random.message()];
        let (intact, mut stream) = (stream_of(&sent[..1]).len(), stream_of(&sent));
        for _ in 0..=random.below(4) {
            let at = intact + random.below(stream.len() - intact);
            stream[at] = random.next() as u8;
        }
        let (received, error) = read(&stream, &mut random);
        assert_eq!(received.first(), sent.first(), "seed {seed}");
        refused += usize::from(error.is_some());
    }
    assert!(refused > 500, "only {refused} damaged streams were refused");
}

#[test]
fn a_whole_frame_of_noise_is_a_message_or_an_error() {
    for seed in 0..20_000 {
        let mut random = Random(seed);
        let (received, error) = read(&framed(&random.bytes(48)), &mut random);
        assert_eq!(received.len() + usize::from(error.is_some()), 1, "seed {seed}");
    }
}

#[test]
fn an_oversized_frame_is_refused_by_its_length_alone() {
    let (_, error) = read(&(LIMIT as u32 + 1).to_le_bytes(), &mut Random(0));
    assert!(matches!(error, Some(FrameError::TooLong { limit: LIMIT, .. })), "{error:?}");
}

#[test]
fn deep_nesting_and_huge_counts_are_refused() {
    // An unknown field is skipped whatever its shape, so that is where nesting could recurse.
    let nested = [&b"\x81\xa5Ready\x81\xa1x"[..], &[0x91; 500_000]].concat();
    let four_billion_errors = b"\x81\xa7Refused\xdd\xff\xff\xff\xff".to_vec();
    for payload in [nested, four_billion_errors] {
        let (_, error) = read(&framed(&payload), &mut Random(0));
        assert!(matches!(error, Some(FrameError::Malformed(_))), "{error:?}");
    }
}
