//! A real S3 server of the test's own: SeaweedFS, on loopback, with its usage reports off.

use crate::examples::repository;
use crate::harness::*;
use std::net::{SocketAddr, TcpListener};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

const MISSING: &str = "these tests need SeaweedFS in target/seaweedfs: scripts/test installs it";
const KEYS: &str = r#"{"identities": [{"name": "test", "actions": ["Admin"],
    "credentials": [{"accessKey": "key", "secretKey": "secret"}]}]}"#;
/// Each has one port for HTTP and one for gRPC.
const SERVICES: [&str; 4] = ["s3", "master", "volume", "filer"];

/// It has the bucket `files`.
pub(super) struct S3 {
    process: Process,
    ports: [[u16; 2]; 4],
    _folder: Project,
}

impl S3 {
    pub(super) fn start() -> Self {
        let folder = Project::new(&[("keys.json", KEYS)]);
        let ports = SERVICES.map(|_| [free_port(), free_port()]);
        let mut weed = command(repository().join("target/seaweedfs/bin/weed"));
        weed.args(["server", "-dir=.", "-ip=127.0.0.1", "-ip.bind=127.0.0.1"]);
        weed.args([
            "-master.telemetry=false",
            "-master.telemetry.url=",
            "-master.electionTimeout=1s",
        ]);
        weed.args(["-master.volumeSizeLimitMB=256", "-volume.max=50", "-volume.minFreeSpace=0"]);
        weed.args(["-s3", "-s3.config=keys.json", "-s3.port.iceberg=0"]);
        weed.args(["-s3.localSocket=s3.sock", "-filer.localSocket=filer.sock"]);
        for (service, [http, grpc]) in SERVICES.iter().zip(ports) {
            weed.args([format!("-{service}.port={http}"), format!("-{service}.port.grpc={grpc}")]);
        }
        weed.current_dir(folder.root()).env_clear().env("HOME", folder.root());
        let mut s3 =
            Self { process: Process::spawn(&mut weed).expect(MISSING), ports, _folder: folder };
        for target in ["", "/first"] {
            until("SeaweedFS takes writes", || {
                assert!(
                    s3.process.exited().is_none(),
                    "SeaweedFS exited:\n{}",
                    s3.process.stderr()
                );
                s3.curl(&["-X", "PUT", "-d", if target.is_empty() { "" } else { "x" }], target).code
                    == Some(0)
            });
        }
        s3
    }

    pub(super) fn address(&self) -> SocketAddr {
        ([127, 0, 0, 1], self.ports[0][0]).into()
    }

    /// The names of the objects under the prefix `site/`.
    pub(super) fn objects(&self) -> Vec<String> {
        self.keys("?list-type=2").into_iter().filter(|key| key.starts_with("site/")).collect()
    }

    /// The names of the uploads that are neither finished nor aborted.
    pub(super) fn uploads(&self) -> Vec<String> {
        self.keys("?uploads=")
    }

    fn keys(&self, query: &str) -> Vec<String> {
        let xml = self.curl(&[], query).success();
        xml.split('<').filter_map(|tag| tag.strip_prefix("Key>")).map(str::to_owned).collect()
    }

    fn curl(&self, options: &[&str], target: &str) -> Outcome {
        let mut curl = command("curl");
        curl.args([
            "-sSf",
            "--noproxy",
            "*",
            "--aws-sigv4",
            "aws:amz:us-east-1:s3",
            "-u",
            "key:secret",
        ]);
        curl.args(["-H", "x-amz-content-sha256: UNSIGNED-PAYLOAD"]).args(options);
        run(curl.arg(format!("http://{}/files{target}", self.address())), "")
    }
}

impl Drop for S3 {
    /// It puts these in `/tmp`, whatever it is told.
    fn drop(&mut self) {
        for (service, [_, grpc]) in SERVICES.iter().zip(self.ports) {
            std::fs::remove_file(format!("/tmp/seaweedfs-{service}-grpc-{grpc}.sock")).ok();
        }
    }
}

/// Below the ports that the kernel hands out, so no other test takes it before the server does.
fn free_port() -> u16 {
    static TRIED: AtomicU32 = AtomicU32::new(0);
    until_some("a port is free", || {
        let number = std::process::id() % 100 * 100 + TRIED.fetch_add(1, Relaxed);
        let port = 20_000 + (number % 10_000) as u16;
        TcpListener::bind(("127.0.0.1", port)).ok().map(|_| port)
    })
}
