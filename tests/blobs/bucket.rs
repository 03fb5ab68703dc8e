//! Blobs in S3.

use super::s3_server::S3;
use super::*;
use std::io::{self, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering::SeqCst};

/// Three parts, the last of them short.
const LARGE: usize = 20_000_000;

fn in_bucket(endpoint: SocketAddr) -> Project {
    // To the server, a slow download with full buffers looks like one that has stopped.
    let settings = format!(
        "blobs.url = 's3://files/site'\nblobs.endpoint = 'http://{endpoint}'\n\
         server.write_timeout_ms = 600_000"
    );
    project(&settings, &[])
}

fn launch(project: &Project) -> Launch {
    let launch = project.launch().env("AWS_SESSION_TOKEN", "").env("AWS_REGION", "us-east-1");
    launch.env("AWS_ACCESS_KEY_ID", "key").env("AWS_SECRET_ACCESS_KEY", "secret")
}

/// Carries requests to `server` until they have used up `allowance` bytes. Then it holds them, or
/// with a negative allowance hangs up.
fn relay(server: SocketAddr, allowance: Arc<AtomicI64>) -> SocketAddr {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    let carry = move |mut client: TcpStream| -> io::Result<()> {
        let mut server = TcpStream::connect(server)?;
        let (mut from, mut to, allowance) =
            (server.try_clone()?, client.try_clone()?, allowance.clone());
        std::thread::spawn(move || {
            io::copy(&mut from, &mut to).and_then(|_| to.shutdown(Shutdown::Both))
        });
        std::thread::spawn(move || {
            let mut buffer = vec![0; 1 << 16];
            while let Ok(count @ 1..) = client.read(&mut buffer) {
                until("the relay may go on", || allowance.load(SeqCst) != 0);
                let spend = |left: i64| (left >= 0).then(|| (left - count as i64).max(0));
                if allowance.fetch_update(SeqCst, SeqCst, spend).is_err()
                    || server.write_all(&buffer[..count]).is_err()
                {
                    break;
                }
            }
            server.shutdown(Shutdown::Both).and(client.shutdown(Shutdown::Both))
        });
        Ok(())
    };
    std::thread::spawn(move || {
        listener.incoming().flatten().for_each(|client| drop(carry(client)))
    });
    address
}

#[test]
fn supervisors_share_blobs_and_a_slow_download_outlives_its_blob() {
    let (s3, redis) = (S3::start(), Redis::start());
    let start = || launch(&in_bucket(s3.address())).flag("--db", redis.url()).start();
    let (writer, reader) = (start(), start());
    let content = noise(LARGE);
    for (key, size) in [("large", LARGE), ("parts", 16 << 20), ("small", 5), ("empty", 0)] {
        let put = writer.post(&format!("/put?key={key}"), &content[..size]).expect(200).json();
        assert_eq!(put["size"], size);
        assert!(
            reader.get(&format!("/get?key={key}")).expect(200).body == content[..size],
            "{key}"
        );
    }
    let range = reader.request("GET", "/get?key=large").header("range", "bytes=8388600-8388620");
    assert_eq!(range.send().expect(206).body, content[8_388_600..=8_388_620]);
    assert_eq!(s3.objects().len(), 4);
    assert!(!writer.project.path("blobs").exists());

    let mut download = reader.request("GET", "/get?key=large").begin_with_small_buffer();
    download.head().unwrap().expect(200);
    for key in ["large", "parts", "small"] {
        writer.get(&format!("/delete?key={key}")).expect(200);
    }
    let mut got = Vec::new();
    until("the others are swept", || {
        got.extend(download.bytes(64 << 10).unwrap());
        std::thread::sleep(std::time::Duration::from_millis(400));
        s3.objects().len() <= 2
    });
    assert_eq!(s3.objects().len(), 2, "what is being downloaded stays");
    got.extend(download.bytes(LARGE - got.len()).unwrap());
    assert!(got == content);
    until("it is swept too", || s3.objects().len() == 1);

    writer.project.rex(&["check"]).success();
    let (mut export, other) = (command(BINARY), project("", &[]));
    export.args(["db", "--db", &redis.url(), "export"]).arg(other.path("site.jsonl"));
    export.env("AWS_ACCESS_KEY_ID", "key").env("AWS_SECRET_ACCESS_KEY", "secret");
    writer.post("/put?key=moved", "moved").expect(200);
    run(export.env_remove("AWS_SESSION_TOKEN").current_dir(writer.project.root()), "").success();
    other.rex(&["db", "import", "site.jsonl"]).success();
    assert_eq!(other.serve().get("/get?key=moved").ok(), "moved");
}

#[test]
fn large_blob_passes_in_little_memory() {
    let s3 = S3::start();
    super::sources::assert_large_blob_takes_little_memory(
        &launch(&in_bucket(s3.address())).start(),
    );
}

#[test]
fn outage_and_kill_in_the_middle_of_an_upload_leave_no_part() {
    let (s3, allowance) = (S3::start(), Arc::new(AtomicI64::new(i64::MAX)));
    let project = in_bucket(relay(s3.address(), allowance.clone()));
    let mut server = launch(&project).start();
    server.post("/put?key=k", "old").expect(200);
    let begin_upload = |server: &Server| {
        allowance.store(10_000_000, SeqCst);
        let upload = server.request("PUT", "/put?key=k").body(noise(LARGE)).begin();
        until("the second part is on its way", || allowance.load(SeqCst) == 0);
        upload
    };

    let mut upload = begin_upload(&server);
    allowance.store(-1, SeqCst);
    upload.response().unwrap().failure(503, "blobs_unavailable");
    server.log_line("cannot write to s3://files/site/");
    server.get("/get?key=k").failure(503, "blobs_unavailable");
    assert_eq!(server.get("/meta?key=k").json()["size"], 3);

    let _upload = begin_upload(&server);
    assert!(!s3.uploads().is_empty());
    kill(&mut server);
    allowance.store(i64::MAX, SeqCst);
    let server = launch(&project).start();
    assert_eq!(server.get("/get?key=k").ok(), "old");
    until("the parts are swept", || s3.uploads().is_empty());
    assert_eq!(s3.objects().len(), 1);

    let wrong = launch(&project).env("AWS_SECRET_ACCESS_KEY", "wrong").start();
    wrong.post("/put?key=k", "new").failure(503, "blobs_unavailable");
    wrong.log_line("SignatureDoesNotMatch");
    assert_contains(&launch(&project).env("AWS_ACCESS_KEY_ID", "").refusal(), "AWS_ACCESS_KEY_ID");
}
