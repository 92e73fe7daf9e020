//! The real binary, as a node on loopback.

use std::io::{BufRead, BufReader};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::{Arc, Mutex};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::TempDir;

use super::{Connection, Message, eventually};

pub const TOKEN: &str = "test-token";

/// `RENDITION_BINARY` names another build to test, such as the release one.
pub fn rendition() -> Command {
    Command::new(
        std::env::var_os("RENDITION_BINARY").unwrap_or(env!("CARGO_BIN_EXE_rendition").into()),
    )
}

pub struct Node {
    pub address: SocketAddr,
    pub admin: SocketAddr,
    /// Holds the config, so relative paths in that start here.
    pub folder: TempDir,
    /// What the next start runs.
    pub binary: PathBuf,
    settings: String,
    variables: Vec<(String, String)>,
    process: Child,
    log: Arc<Mutex<Vec<String>>>,
}

impl Node {
    /// `settings` is YAML. The listeners, the admin token and a JSON log are added.
    pub fn start(settings: &str) -> Self {
        Self::start_in(tempfile::tempdir().unwrap(), settings)
    }

    pub fn start_in(folder: TempDir, settings: &str) -> Self {
        Self::launch(rendition().get_program().into(), folder, Vec::new(), settings)
    }

    /// Runs another build, such as an earlier release.
    #[allow(dead_code, reason = "not every binary of tests uses it")]
    pub fn start_binary(binary: PathBuf, settings: &str) -> Self {
        Self::launch(binary, tempfile::tempdir().unwrap(), Vec::new(), settings)
    }

    /// With these environment variables.
    pub fn start_with(variables: &[(&str, &str)], settings: &str) -> Self {
        let variables =
            variables.iter().map(|&(name, value)| (name.to_owned(), value.to_owned())).collect();
        Self::launch(
            rendition().get_program().into(),
            tempfile::tempdir().unwrap(),
            variables,
            settings,
        )
    }

    fn launch(
        binary: PathBuf,
        folder: TempDir,
        variables: Vec<(String, String)>,
        settings: &str,
    ) -> Self {
        // An address of its own, so that no other test takes its ports while it restarts.
        let host = if cfg!(target_os = "linux") {
            [127, fastrand::u8(1..255), fastrand::u8(..), fastrand::u8(1..255)]
        } else {
            [127, 0, 0, 1]
        };
        let any = SocketAddr::from((host, 0));
        write_config(&folder, any, any, &patient(settings));
        let (process, log) = spawn(&binary, &folder, &variables);
        let mut node = Self {
            address: any,
            admin: any,
            folder,
            binary,
            settings: settings.to_owned(),
            variables,
            process,
            log,
        };
        node.await_serving();
        node.configure(settings);
        node
    }

    pub fn before(origin: &super::Origin) -> Self {
        Self::before_with(origin, "")
    }

    pub fn before_with(origin: &super::Origin, settings: &str) -> Self {
        Self::start(&format!("origin: {}\n{settings}", origin.url()))
    }

    pub fn below(parent: &Self, settings: &str) -> Self {
        Self::start(&format!("parents: [\"{}\"]\n{settings}", parent.url()))
    }

    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    pub fn config(&self) -> PathBuf {
        self.folder.path().join("node.yaml")
    }

    pub fn connect(&self) -> Connection {
        Connection::to(self.address).unwrap()
    }

    #[track_caller]
    pub fn get(&self, target: &str, fields: &[&str]) -> Message {
        self.send("GET", target, fields, b"")
    }

    #[track_caller]
    pub fn send(&self, method: &str, target: &str, fields: &[&str], body: &[u8]) -> Message {
        self.connect().exchange(method, target, fields, body).unwrap()
    }

    pub fn admin(&self, method: &str, target: &str, fields: &[&str]) -> Message {
        Connection::to(self.admin).unwrap().exchange(method, target, fields, b"").unwrap()
    }

    #[track_caller]
    pub fn purge(&self, query: &str) -> Value {
        let reply = self.admin(
            "POST",
            &format!("/purge?{query}"),
            &[&format!("authorization: Bearer {TOKEN}")],
        );
        serde_json::from_slice(&reply.body).unwrap_or_else(|_| panic!("{reply:?}"))
    }

    /// One series, named as a scrape shows it but without `rendition_`.
    #[track_caller]
    pub fn metric(&self, series: &str) -> f64 {
        let scrape = self.admin("GET", "/metrics", &[]).text();
        let value = scrape.lines().find_map(|line| {
            line.trim_start_matches("rendition_").strip_prefix(series)?.strip_prefix(' ')
        });
        value.unwrap_or_else(|| panic!("there is no {series}")).parse().unwrap()
    }

    pub fn answered(&self, result: &str) -> usize {
        self.metric(&format!("requests_total{{result=\"{result}\"}}")) as usize
    }

    pub fn await_peers(&self, role: &str, count: usize) {
        eventually("its peers are connected", || {
            self.metric(&format!("peers{{role=\"{role}\",state=\"connected\"}}")) == count as f64
        });
    }

    pub fn log(&self) -> String {
        self.log.lock().unwrap().join("\n")
    }

    /// The first log line that has `text`.
    #[track_caller]
    pub fn await_log(&self, text: &str) -> Value {
        let find = || self.log.lock().unwrap().iter().find(|line| line.contains(text)).cloned();
        eventually(&format!("the log says {text}"), || find().is_some());
        serde_json::from_str(&find().unwrap()).unwrap()
    }

    /// Rewrites the config file, for the next reload or start.
    pub fn configure(&mut self, settings: &str) {
        self.settings = settings.to_owned();
        write_config(&self.folder, self.address, self.admin, &patient(settings));
    }

    pub fn pid(&self) -> Pid {
        Pid::from_child(&self.process)
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(self.pid(), signal).unwrap();
    }

    pub fn stop(&mut self, signal: Signal) -> ExitStatus {
        self.signal(signal);
        self.await_exit()
    }

    pub fn await_exit(&mut self) -> ExitStatus {
        eventually("it exits", || self.process.try_wait().unwrap().is_some());
        self.process.wait().unwrap()
    }

    /// Starts a stopped node on the same addresses.
    pub fn start_again(&mut self) {
        assert!(!self.log().contains("panicked"), "{}", self.log());
        (self.process, self.log) = spawn(&self.binary, &self.folder, &self.variables);
        self.await_serving();
    }

    fn await_serving(&mut self) {
        eventually("it serves", || {
            self.log().contains("\"serving\"")
                || self.process.try_wait().unwrap().is_some() && self.log().contains("error: ")
        });
        assert!(self.log().contains("\"serving\""), "{}\n{}", self.log(), self.settings);
        let line = self.await_log("\"serving\"");
        [self.address, self.admin] =
            ["listen", "admin"].map(|key| line[key].as_str().unwrap().parse().unwrap());
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        self.process.kill().ok();
        self.process.wait().ok();
        if std::thread::panicking() {
            eprintln!("log of {}:\n{}", self.address, self.log());
        } else {
            assert!(!self.log().contains("panicked"), "{}", self.log());
        }
    }
}

/// Lifts `images.max_time`, which an unoptimised build on a busy machine can pass on any picture.
/// The upgrade tests' configs must also suit the last release, which lacks that setting.
fn patient(settings: &str) -> String {
    if env!("CARGO_CRATE_NAME") == "upgrade" || settings.contains("max_time") {
        settings.to_owned()
    } else if settings.contains("images:") {
        settings.replacen("images: {", "images: { max_time: 1m,", 1)
    } else {
        format!("{settings}\nimages: {{ max_time: 1m }}")
    }
}

fn write_config(folder: &TempDir, listen: SocketAddr, admin: SocketAddr, settings: &str) {
    let log = if settings.contains("\nlog:") { "" } else { "log: { format: json }\n" };
    let config = format!(
        "listen: {listen}\nadmin: {{ listen: \"{admin}\", token: {TOKEN} }}\n{log}{settings}\n"
    );
    std::fs::write(folder.path().join("node.yaml"), config).unwrap();
}

fn spawn(
    binary: &Path,
    folder: &TempDir,
    variables: &[(String, String)],
) -> (Child, Arc<Mutex<Vec<String>>>) {
    let mut command = Command::new(binary);
    // The keys and endpoints of whoever runs the tests are none of their business.
    for (name, _) in
        std::env::vars_os().filter(|(name, _)| name.as_encoded_bytes().starts_with(b"AWS_"))
    {
        command.env_remove(name);
    }
    let mut process = command
        .envs(variables.iter().cloned())
        .args(["serve", "--config"])
        .arg(folder.path().join("node.yaml"))
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let (log, lines) = (
        Arc::<Mutex<Vec<String>>>::default(),
        BufReader::new(process.stderr.take().unwrap()).lines(),
    );
    let written = log.clone();
    std::thread::spawn(move || {
        lines.map_while(Result::ok).for_each(|line| written.lock().unwrap().push(line))
    });
    (process, log)
}

pub struct Chain {
    pub edge: Node,
    pub regional: Node,
    pub shield: Node,
}

impl Chain {
    /// Three nodes with no secret. `origin` is a URL or a folder, and every node gets `settings`.
    pub fn start(origin: &str, settings: &str) -> Self {
        let shield = Node::start(&format!("name: shield\norigin: {origin}\n{settings}"));
        let regional = Node::below(&shield, &format!("name: regional\n{settings}"));
        Self { edge: Node::below(&regional, &format!("name: edge\n{settings}")), regional, shield }
    }

    /// The same with a secret, once their streams are up.
    pub fn cooperating(origin: &str, settings: &str) -> Self {
        let chain =
            Self::start(origin, &format!("cluster: {{ secret: chain-secret-1 }}\n{settings}"));
        chain.await_streams();
        chain
    }

    pub fn await_streams(&self) {
        [&self.edge, &self.regional].iter().for_each(|node| node.await_peers("parent", 1));
        [&self.regional, &self.shield].iter().for_each(|node| node.await_peers("child", 1));
    }

    pub fn nodes(&self) -> [&Node; 3] {
        [&self.edge, &self.regional, &self.shield]
    }
}
