//! Pebble, a certificate authority for tests, with a name server that gives 127.0.0.1 for any name.
//! It really checks each challenge. Everything is on loopback.

use crate::harness::{Port, Process, Project, command, json, run};
use std::path::PathBuf;

const MISSING: &str = "these tests need Pebble on PATH: run `sudo apt-get install pebble`";

pub(super) struct Pebble {
    /// Where it checks challenges.
    pub(super) http: Port,
    pub(super) tls: Port,
    api: Port,
    management: Port,
    dns: Port,
    folder: Project,
    process: Option<Process>,
    _name_server: Process,
}

impl Pebble {
    /// It is down until it is started.
    pub(super) fn new() -> Self {
        let folder = Project::new(&[]);
        let own = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
        folder.write("cert.pem", own.cert.pem());
        folder.write("key.pem", own.signing_key.serialize_pem());
        let [http, tls, api, management, dns, control] = [(); 6].map(|()| Port::reserve());
        let mut name_server = command("pebble-challtestsrv");
        name_server.args(["-http01=", "-https01=", "-tlsalpn01=", "-defaultIPv6="]);
        name_server
            .args([format!("-dns01={}", dns.address), format!("-management={}", control.address)]);
        let _name_server = Process::spawn(&mut name_server).expect(MISSING);
        dns.until_open();
        control.until_open();
        Self { http, tls, api, management, dns, folder, process: None, _name_server }
    }

    /// It remembers nothing of an earlier start, not even accounts.
    pub(super) fn start(&mut self, lifetime_seconds: u64) {
        let settings = json!({"pebble": {
            "listenAddress": self.api.address,
            "managementListenAddress": self.management.address,
            "certificate": "cert.pem",
            "privateKey": "key.pem",
            "httpPort": self.http.number(),
            "tlsPort": self.tls.number(),
            "certificateValidityPeriod": lifetime_seconds,
        }});
        self.folder.write("pebble.json", settings.to_string());
        let mut pebble = command("pebble");
        pebble.args(["-config", "pebble.json", "-dnsserver", &self.dns.address.to_string()]);
        // By default it refuses some requests at random, and skips some checks.
        pebble.envs([
            ("PEBBLE_VA_NOSLEEP", "1"),
            ("PEBBLE_WFE_NONCEREJECT", "0"),
            ("PEBBLE_AUTHZREUSE", "0"),
        ]);
        self.process = Some(Process::spawn(pebble.current_dir(self.folder.root())).expect(MISSING));
        self.api.until_open();
        self.management.until_open();
        let mut curl = command("curl");
        curl.args(["-sSf", "--noproxy", "*", "--cacert", "cert.pem"])
            .current_dir(self.folder.root());
        let root = run(curl.arg(format!("https://{}/roots/0", self.management.address)), "");
        self.folder.write("root.pem", root.success());
    }

    pub(super) fn stop(&mut self) {
        self.process = None;
    }

    pub(super) fn directory(&self) -> String {
        format!("https://{}/dir", self.api.address)
    }

    /// The certificate of its own API.
    pub(super) fn own_certificate(&self) -> PathBuf {
        self.folder.path("cert.pem")
    }

    /// What the certificates of its latest start lead up to.
    pub(super) fn root(&self) -> PathBuf {
        self.folder.path("root.pem")
    }

    pub(super) fn orders(&self) -> usize {
        self.process.as_ref().unwrap().stdout().matches("Added order").count()
    }
}
