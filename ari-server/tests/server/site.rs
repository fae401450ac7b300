//! An operator's directory, and the real `ari-server` binary run against it.

use std::io::{BufRead, BufReader};
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use ari_server::config::Config;
use ari_server::ledger::Ledger;
use serde_json::Value;
use tempfile::TempDir;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

pub struct Site {
    dir: TempDir,
}

impl Site {
    pub fn new(config: &str) -> Self {
        let site = Self { dir: tempfile::tempdir().unwrap() };
        site.write("ari.toml", config);
        site
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.dir.path().join(name)
    }

    /// Replaces a file in one step.
    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::write(self.path("new"), contents).unwrap();
        std::fs::rename(self.path("new"), self.path(name)).unwrap();
    }

    pub fn config(&self) -> Config {
        Config::load(&self.path("ari.toml")).unwrap()
    }

    pub async fn ledger(&self) -> Ledger {
        self.config().open_ledger().await.unwrap()
    }

    /// It runs in another directory, and with none of the developer's keys.
    pub fn command(&self, args: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_ari-server"));
        command.args(args).arg("--config").arg(self.path("ari.toml")).env_clear().current_dir("/");
        command
    }

    /// What a command that succeeds prints.
    pub fn run(&self, args: &[&str]) -> String {
        let output = self.command(args).output().unwrap();
        assert!(output.status.success(), "{args:?}: {}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    }

    pub fn json(&self, args: &[&str]) -> Value {
        serde_json::from_str(&self.run(&[args, &["--json"]].concat())).unwrap()
    }

    /// What a command that fails says, without the directory's name.
    pub fn fail(&self, args: &[&str]) -> String {
        let output = self.command(args).output().unwrap();
        assert!(matches!(output.status.code(), Some(1 | 2)), "{args:?}: {output:?}");
        String::from_utf8(output.stderr).unwrap().replace(&self.path("").display().to_string(), "")
    }

    pub fn key(&self, name: &str, credit: &str) -> String {
        self.run(&["keys", "create", "--name", name, "--credit", credit]).trim().into()
    }

    pub async fn serve(&self) -> Process {
        let mut child = self.command(&["serve"]).stderr(Stdio::piped()).spawn().unwrap();
        let (lines, log) =
            (BufReader::new(child.stderr.take().unwrap()).lines(), Arc::<Mutex<String>>::default());
        let mut process = Process { child, log: log.clone(), url: String::new() };
        std::thread::spawn(move || {
            lines.map_while(Result::ok).for_each(|line| *log.lock().unwrap() += &(line + "\n"))
        });
        process.url = until("the server to listen", async || {
            assert!(process.child.try_wait().unwrap().is_none(), "the server exited");
            Some(process.log().split('"').find(|part| part.starts_with("ws"))?.into())
        })
        .await;
        process
    }
}

/// A running `ari-server serve`. Dropping it kills it without warning.
pub struct Process {
    child: Child,
    log: Arc<Mutex<String>>,
    pub url: String,
}

impl Process {
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn address(&self) -> &str {
        self.url.split_once("://").unwrap().1
    }

    pub fn log(&self) -> String {
        self.log.lock().unwrap().clone()
    }

    pub async fn logs(&self, text: &str) {
        until(text, async || self.log().contains(text).then_some(())).await;
    }

    /// The whole response to a request with these further header lines.
    pub async fn get(&self, path: &str, headers: &str) -> String {
        get(self.address(), path, &format!("Host: localhost\r\n{headers}")).await
    }

    pub fn terminate(&self) {
        terminate(self.id());
    }

    pub fn signal(&self, name: &str) {
        signal(self.id(), name);
    }

    pub async fn exit(&mut self) -> ExitStatus {
        until("the server to exit", async || self.child.try_wait().unwrap()).await
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("the server's log:\n{}", self.log());
        }
        // It may have exited already.
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}

pub fn terminate(process: u32) {
    signal(process, "TERM");
}

fn signal(process: u32, name: &str) {
    assert!(
        Command::new("sh")
            .args(["-c", &format!("kill -{name} {process}")])
            .status()
            .unwrap()
            .success()
    );
}

pub async fn get(address: &str, path: &str, headers: &str) -> String {
    let mut stream = TcpStream::connect(address).await.unwrap();
    stream
        .write_all(format!("GET {path} HTTP/1.1\r\nConnection: close\r\n{headers}\r\n").as_bytes())
        .await
        .unwrap();
    let mut response = String::new();
    stream.read_to_string(&mut response).await.unwrap();
    response
}

/// Polls until `probe` gives something. The limit is there to end a hung test, not to time anything.
pub async fn until<T>(what: &str, mut probe: impl AsyncFnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(found) = probe().await {
            return found;
        }
        assert!(start.elapsed() < Duration::from_secs(120), "waited in vain for {what}");
        tokio::time::sleep(Duration::from_millis(25)).await;
    }
}

#[track_caller]
pub fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "{part:?} is not in:\n{text}");
}
