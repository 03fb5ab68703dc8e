//! A headless Chromium, driven by the DevTools protocol: JSON messages, each ended by a NUL.

use crate::harness::{PATIENCE, Process, Project, Value, command, json, until};
use std::cell::{Cell, RefCell};
use std::io::{BufRead, BufReader, Write};
use std::os::fd::OwnedFd;
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::UnixStream;

const MISSING: &str = "these tests need Chromium on PATH: run `sudo apt-get install chromium`";

const FLAGS: &[&str] = &[
    "--headless",
    "--remote-debugging-pipe",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    "--ignore-certificate-errors",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
];

pub(crate) struct Browser {
    link: RefCell<BufReader<UnixStream>>,
    last_id: Cell<u64>,
    process: Process,
    _profile: Project,
}

impl Browser {
    pub(crate) fn start() -> Self {
        let path = std::env::var_os("PATH").unwrap_or_default();
        let program = std::env::split_paths(&path)
            .flat_map(|folder| ["chromium", "chromium-browser"].map(|name| folder.join(name)))
            .find(|program| program.is_file())
            .expect(MISSING);
        let profile = Project::new(&[]);
        let (ours, theirs) = UnixStream::pair().unwrap();
        ours.set_read_timeout(Some(PATIENCE)).unwrap();

        // Chromium reads descriptor 3 and writes descriptor 4. The shell puts the socket on both.
        let mut shell = command("sh");
        shell.args(["-c", r#"exec "$@" 3<&0 4>&0 </dev/null"#, "sh"]).arg(program).args(FLAGS);
        shell.arg(format!("--user-data-dir={}", profile.root().display()));
        // Chromium refuses to start its own sandbox as root.
        if profile.root().metadata().unwrap().uid() == 0 {
            shell.arg("--no-sandbox");
        }
        let process = Process::spawn(shell.stdin(OwnedFd::from(theirs))).unwrap();
        let link = RefCell::new(BufReader::new(ours));
        Self { link, last_id: Cell::new(0), process, _profile: profile }
    }

    /// Opens a new tab, and waits until the page has loaded.
    pub(crate) fn open(&self, url: &str) -> Tab<'_> {
        let target = self.call(None, "Target.createTarget", json!({"url": url})).unwrap();
        let attach = json!({"targetId": target["targetId"], "flatten": true});
        let attached = self.call(None, "Target.attachToTarget", attach).unwrap();
        let tab = Tab { browser: self, session: attached["sessionId"].clone() };
        tab.until("location.protocol.startsWith('http') && document.readyState === 'complete'");
        tab
    }

    /// Sends a command, and gives its result or its error. Events are passed over.
    fn call(&self, session: Option<&Value>, method: &str, params: Value) -> Result<Value, Value> {
        let id = self.last_id.get() + 1;
        self.last_id.set(id);
        let mut message = json!({"id": id, "method": method, "params": params});
        if let Some(session) = session {
            message["sessionId"] = session.clone();
        }
        let mut link = self.link.borrow_mut();
        link.get_mut().write_all(format!("{message}\0").as_bytes()).ok();
        loop {
            let mut bytes = Vec::new();
            link.read_until(0, &mut bytes).ok();
            assert_eq!(bytes.pop(), Some(0), "no answer to {method}:\n{}", self.process.stderr());
            let mut answer: Value = serde_json::from_slice(&bytes).unwrap();
            if answer["id"] == id {
                return answer.get_mut("result").map(Value::take).ok_or(answer);
            }
        }
    }
}

impl Drop for Browser {
    /// Asks it to close, so that its helper processes end before the profile is deleted.
    fn drop(&mut self) {
        let link = self.link.get_mut();
        link.get_mut().write_all(b"{\"id\":0,\"method\":\"Browser.close\"}\0").ok();
        std::io::copy(link, &mut std::io::sink()).ok();
    }
}

pub(crate) struct Tab<'a> {
    browser: &'a Browser,
    session: Value,
}

impl Tab<'_> {
    /// The value of a JavaScript expression, awaited if it is a promise.
    #[track_caller]
    pub(crate) fn evaluate(&self, expression: &str) -> Value {
        self.try_evaluate(expression).unwrap_or_else(|error| panic!("{expression}: {error}"))
    }

    /// Waits until a JavaScript expression is `true`, across any reloads of the page.
    #[track_caller]
    pub(crate) fn until(&self, condition: &str) {
        until(condition, || self.try_evaluate(condition) == Ok(Value::Bool(true)));
    }

    /// Waits until the first element that `selector` finds shows `part`.
    #[track_caller]
    pub(crate) fn until_shows(&self, selector: &str, part: &str) {
        let (selector, part) = (json!(selector), json!(part));
        self.until(&format!("document.querySelector({selector}).innerText.includes({part})"));
    }

    /// As on a phone, a page that doesn't fit makes the window wider than this.
    pub(crate) fn resize(&self, width: u32) {
        let screen = json!({"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": true});
        self.browser
            .call(Some(&self.session), "Emulation.setDeviceMetricsOverride", screen)
            .unwrap();
    }

    fn try_evaluate(&self, expression: &str) -> Result<Value, Value> {
        let params = json!({"expression": expression, "returnByValue": true, "awaitPromise": true});
        let mut outcome = self.browser.call(Some(&self.session), "Runtime.evaluate", params)?;
        match outcome.get("exceptionDetails") {
            Some(exception) => Err(exception.clone()),
            None => Ok(outcome["result"]["value"].take()),
        }
    }
}
