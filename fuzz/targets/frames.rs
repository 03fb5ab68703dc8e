//! What a worker that was taken over could send to the supervisor.
#![no_main]

use rex_protocol::{FrameReader, FromWorker, decode, encode, write_frame};

const MAX_FRAME_BYTES: usize = 1 << 20;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    assert_eq!(messages(input, 7), messages(input, usize::MAX), "however the stream is cut");

    // Also as one message, so that the fuzzer need not get a length right.
    if let Ok(message) = decode::<FromWorker>(input) {
        let mut stream = Vec::new();
        write_frame(&mut stream, &message);
        assert_eq!(messages(&stream, 7), [encode(&message)], "it survives being sent");
    }
});

/// The messages before the first error, each encoded again.
fn messages(mut stream: &[u8], bytes_per_read: usize) -> Vec<Vec<u8>> {
    let mut reader = FrameReader::new(MAX_FRAME_BYTES);
    let mut messages = Vec::new();
    loop {
        match reader.next_frame::<FromWorker>() {
            Ok(Some(message)) => messages.push(encode(&message)),
            Ok(None) if !stream.is_empty() => {
                let space = reader.space();
                let count = stream.len().min(space.len()).min(bytes_per_read);
                space[..count].copy_from_slice(&stream[..count]);
                reader.filled(count);
                stream = &stream[count..];
            }
            Ok(None) | Err(_) => return messages,
        }
    }
}
