//! If one of these fails, a job that is under way at an upgrade would be kept as failed. Keep the
//! old encoding for what exists, and give anything new a variant of its own.

use super::*;
use rex_protocol::{Answer, DbCall, Exec, Fetch, FileCall, Head, HeaderBlock, HttpRequest};
use rex_protocol::{HttpResponse, KvCall, LogLevel, NewJob, Redirect, TransactionCall};

const SEED: [u8; 32] = [7; 32];

fn text() -> String {
    "é".to_owned()
}

fn bytes() -> Bytes {
    Bytes::from_static(b"\xff\0")
}

fn headers() -> HeaderBlock {
    [("a", &b"b"[..])].into_iter().collect()
}

/// Every call that a job can make.
fn calls() -> Vec<Call> {
    let request = HttpRequest { method: text(), url: text(), headers: headers(), body: bytes() };
    let fetch = Fetch { request, timeout_ms: Some(1), redirect: Redirect::Follow };
    let job = NewJob {
        name: text(),
        data: Some(text()),
        at_ms: Some(1),
        attempts: Some(2),
        key: Some(text()),
    };
    let env = vec![(text(), text())];
    vec![
        Call::Db(DbCall::Get { key: text() }),
        Call::Db(DbCall::GetMany { keys: vec![text()] }),
        Call::Db(DbCall::Set { key: text(), value: bytes(), ttl_ms: Some(1) }),
        Call::Db(DbCall::Delete { key: text() }),
        Call::Db(DbCall::Take { key: text() }),
        Call::Db(DbCall::List { prefix: text(), after: None, limit: Some(1), reverse: true }),
        Call::Db(DbCall::Incr { key: text(), by: -1, ttl_ms: None }),
        Call::Db(DbCall::Cas { key: text(), old: None, new: bytes(), ttl_ms: None }),
        Call::Transaction(TransactionCall::Begin),
        Call::Transaction(TransactionCall::Commit),
        Call::Transaction(TransactionCall::Rollback),
        Call::File(FileCall::Read(text())),
        Call::File(FileCall::ReadBytes(text())),
        Call::File(FileCall::Glob(text())),
        Call::File(FileCall::Meta(text())),
        Call::Kv(KvCall::Get { key: text() }),
        Call::Kv(KvCall::Set { key: text(), value: text(), ttl_ms: None }),
        Call::Kv(KvCall::Delete { key: text() }),
        Call::Kv(KvCall::Keys { prefix: text() }),
        Call::Kv(KvCall::Incr { key: text() }),
        Call::Kv(KvCall::Publish { channel: text(), data: text() }),
        Call::Log { level: LogLevel::Info, text: text() },
        Call::Log { level: LogLevel::Warning, text: text() },
        Call::Log { level: LogLevel::Error, text: text() },
        Call::Sleep { ms: 1 },
        Call::Fetch(fetch.clone()),
        Call::FetchAll(vec![Fetch { redirect: Redirect::Manual, ..fetch }]),
        Call::Publish { channel: text(), data: text() },
        Call::Enqueue(job),
        Call::Exec(Exec {
            path: text(),
            args: vec![text()],
            stdin: bytes(),
            env,
            timeout_ms: None,
        }),
        Call::PasswordHash { password: text().into() },
        Call::PasswordVerify { password: text().into(), hash: text() },
    ]
}

/// Every answer that a job can get.
fn answers() -> Vec<Answer> {
    let response = HttpResponse { head: Head { status: 200, headers: headers() }, body: bytes() };
    vec![
        Answer::None,
        Answer::True,
        Answer::Integer(-1),
        Answer::Text(text()),
        Answer::Bytes(bytes()),
        Answer::Values(vec![None, Some(bytes())]),
        Answer::Rows(vec![(text(), bytes())]),
        Answer::Paths(vec![text()]),
        Answer::Meta { size: 1, modified_ms: 2 },
        Answer::Response(response.clone()),
        Answer::Responses(vec![None, Some(response)]),
        Answer::Exited { status: 1, stdout: bytes(), stderr: bytes() },
        Answer::Error(text()),
    ]
}

#[test]
fn fingerprints_are_those_of_the_first_version() {
    let start_of = |call: &Call| hex::encode(&Fingerprint::of(call, &SEED).0[..3]);
    let starts: Vec<String> = calls().iter().map(start_of).collect();
    assert_eq!(
        starts.join(" "),
        "e6168d 2193a6 fbbdd5 315ea9 4bd056 c60cbd f35d15 87367e 25ebf1 513a32 \
         069130 1fec72 9495c1 940749 fe74fb 866dc7 0a00fd 1e9941 1cac79 9e91f8 \
         68bc3c 6cef55 bcf0ce 1aa574 fdb30b 5de2da 17ccfb b51ae7 f0de73 30082c \
         32f970 dd4bd7"
    );
    assert_eq!(hex::encode(&Fingerprint([1; 16]).part(2).0[..3]), "005126");
}

#[test]
fn answers_are_encoded_as_in_the_first_version() {
    let start_of = |answer: &Answer| hex::encode(&Sha256::digest(encode(answer))[..3]);
    let starts: Vec<String> = answers().iter().map(start_of).collect();
    assert_eq!(
        starts.join(" "),
        "8c6bfc 17e34d 0d780a a27d95 5d6435 58f417 f0e056 a84b45 762f60 f6946e \
         00003f 067e8c 2097cb"
    );
}

#[test]
fn row_of_the_first_version_is_read_with_its_writes_result() {
    let call = Fingerprint([1; 16]);
    let read = Entry { call, now_ms: None, answer: encode_exactly(&Answer::True) };
    let mut write = Entry { call, now_ms: Some(5), answer: Bytes::new() };
    let row = encode_row([&read, &write].into_iter());
    assert_eq!(
        hex::encode(&row),
        "320000009293c41001010101010101010101010101010101c0c405a45472756593c410\
         0101010101010101010101010101010105c400"
    );

    write.answer = encode_exactly(&Answer::Integer(42));
    assert_eq!(decode_row(&[&row[..], b"S42"].concat()), Some(vec![read, write]));
    assert_eq!(decode_row(&[&row[..], b"?"].concat()), None);
    assert_eq!(decode_row(&row[..row.len() - 1]), None);
}
