//! If one of these fails, a job that is under way at an upgrade would be kept as failed. Keep the
//! encoding of what exists, and give anything new a name or a variant of its own.

use super::*;
use rex_protocol::{Answer, DbCall, Exec, Fetch, FileCall, Head, HeaderBlock, HttpRequest};
use rex_protocol::{Checkpoint, JobCall};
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

/// Every call that a job of the first version could make.
fn calls() -> Vec<Call> {
    let request = HttpRequest { method: text(), url: text(), headers: headers(), body: bytes() };
    let fetch = Fetch { request, timeout_ms: Some(1), redirect: Redirect::Follow };
    let job = NewJob {
        name: text(),
        data: Some(text()),
        at_ms: Some(1),
        attempts: Some(2),
        key: Some(text()),
        trace: None,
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
        Call::Publish { channel: text(), data: text(), keep_ms: None },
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

/// Every answer that it could get.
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

fn start_of(fingerprint: Fingerprint) -> String {
    let (Fingerprint::Whole(hash) | Fingerprint::Identity(hash)) = fingerprint;
    hex::encode(&hash.0[..3])
}

/// Also asserts that the answer is read back as it was.
fn start_of_stored(answer: Answer) -> String {
    let stored = rmp_serde::to_vec(&StoredAnswer::of(answer.clone()).unwrap()).unwrap();
    assert_eq!(Answer::from(rmp_serde::from_slice::<StoredAnswer>(&stored).unwrap()), answer);
    hex::encode(&Sha256::digest(stored)[..3])
}

#[test]
fn fingerprints_are_those_of_the_first_version() {
    let of_call = |call: &Call| start_of(Fingerprint::whole(call, &SEED).unwrap());
    let starts: Vec<String> = calls().iter().map(of_call).collect();
    assert_eq!(
        starts.join(" "),
        "e6168d 2193a6 fbbdd5 315ea9 4bd056 c60cbd f35d15 87367e 25ebf1 513a32 \
         069130 1fec72 9495c1 940749 fe74fb 866dc7 0a00fd 1e9941 1cac79 9e91f8 \
         68bc3c 6cef55 bcf0ce 1aa574 fdb30b 5de2da 17ccfb b51ae7 f0de73 30082c \
         32f970 dd4bd7"
    );
    assert_eq!(start_of(Fingerprint::Whole(Identity([1; 16])).part(2)), "005126");
}

#[test]
fn answers_are_encoded_as_in_the_first_version() {
    let starts: Vec<String> = answers().into_iter().map(start_of_stored).collect();
    assert_eq!(
        starts.join(" "),
        "8c6bfc 17e34d 0d780a a27d95 5d6435 58f417 f0e056 a84b45 762f60 f6946e \
         00003f 067e8c 2097cb"
    );
}

#[test]
fn row_of_the_first_version_is_read_with_its_writes_result() {
    let row = hex::decode(
        "320000009293c41001010101010101010101010101010101c0c405a45472756593c410\
         0101010101010101010101010101010105c400",
    );
    let row = row.unwrap();
    let entries = decode_row(&[&row[..], b"S42"].concat()).unwrap();
    let call = Fingerprint::Whole(Identity([1; 16]));
    assert_eq!(
        Vec::from_iter(entries.iter().map(|it| (it.call, it.now_ms, decode(&it.answer).unwrap()))),
        [(call, None, Answer::True), (call, Some(5), Answer::Integer(42))]
    );
    assert_eq!(decode_row(&[&row[..], b"?"].concat()), None);
    assert_eq!(decode_row(&row[..row.len() - 1]), None);
}

#[test]
fn identities_and_answers_are_those_of_the_second_version() {
    let added = [
        Call::Db(DbCall::Add { key: text(), by: 1, ttl_ms: None }),
        Call::Job(JobCall::Signal { id: text(), name: text(), data: text() }),
        Call::Job(JobCall::Get { id: text() }),
        Call::Job(JobCall::Cancel { id: text() }),
        Call::Job(JobCall::Wait { name: text(), timeout_ms: None }),
        Call::Job(JobCall::Checkpoint),
    ];
    let of_call = |call: Call| start_of(Fingerprint::of(&call, &SEED));
    let starts: Vec<String> = calls().into_iter().chain(added).map(of_call).collect();
    assert_eq!(
        starts.join(" "),
        "7abfb6 23a82a 694b27 1ba6f0 0d0e9d e6fb70 9ca20d 38b7f4 dc649f 2fe53c \
         76ffd2 8a29d5 d8bc64 a65faa f8742a 1e3d41 11525f ed0ef6 947a80 ef50aa \
         f98303 b82218 b82218 b82218 941f8f 5073ab e4d7ac b9cc87 b95069 c8e181 \
         209c8a f3ec32 7c90d0 67fbfc c56293 27235f d52127 af2463"
    );

    let checkpoint = Checkpoint { attempt: 1, attempts: 2, seed: SEED, signal: Some(text()) };
    let added = [Answer::Json(text()), Answer::Checkpoint(Box::new(checkpoint))];
    assert_eq!(added.map(start_of_stored), ["9bf765", "b4cb37"]);
}

#[test]
fn only_a_calls_name_and_key_are_compared() {
    let fits = |call: DbCall, recorded: DbCall| {
        Fingerprint::of(&Call::Db(recorded), &SEED).fits(&Call::Db(call), &SEED)
    };
    let incr = |key: &str, by| DbCall::Incr { key: key.to_owned(), by, ttl_ms: None };
    let add = || DbCall::Add { key: "a".to_owned(), by: 1, ttl_ms: None };
    assert!(fits(incr("a", 1), incr("a", 2)) && !fits(incr("a", 1), incr("b", 1)));
    assert!(!fits(DbCall::Get { key: text() }, DbCall::Take { key: text() }));
    assert!(
        fits(add(), incr("a", 1)) && !fits(incr("a", 1), add()),
        "the sum must be there if used"
    );
}

#[test]
fn row_of_the_second_version_is_read_back_and_a_later_one_is_not() {
    let entry = Entry {
        call: Fingerprint::Identity(Identity([1; 16])),
        made: MadeCall { name: "f".to_owned(), place: "a:1".to_owned() },
        changes_outside: true,
        now_ms: Some(5),
        answer: encode_exactly(&Answer::True),
    };
    let unanswered = Entry { answer: Bytes::new(), now_ms: None, ..entry.clone() };
    let row = encode_row([&entry, &unanswered]);
    assert_eq!(
        hex::encode(&row),
        "00000000023d0000009296c41001010101010101010101010101010101a166a3613a31c305a454727565\
         96c41001010101010101010101010101010101a166a3613a31c3c0c0"
    );
    assert_eq!(decode_row(&row), Some(vec![entry, unanswered]));
    assert_eq!(decode_row(&[&[0, 0, 0, 0, 3], &row[5..]].concat()), None);
}
