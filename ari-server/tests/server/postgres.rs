//! A real PostgreSQL on loopback, which lives as long as its handle.

use std::ffi::OsStr;
use std::net::TcpListener;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

/// The password of the tests' database user.
pub const PASSWORD: &str = "correct-horse-battery";

/// PostgreSQL refuses to run as root, so root runs it as `nobody`.
const NOBODY: u32 = 65534;

pub struct Postgres {
    dir: TempDir,
    port: u16,
}

impl Postgres {
    pub fn start() -> Self {
        let dir = tempfile::tempdir().unwrap();
        std::fs::set_permissions(&dir, PermissionsExt::from_mode(0o777)).unwrap();
        std::fs::write(dir.path().join("password"), PASSWORD).unwrap();
        let server = Self { dir, port: free_port() };
        server.run(
            "initdb",
            &[
                "-D",
                "data",
                "-U",
                "ari",
                "-A",
                "password",
                "--pwfile=password",
                "-E",
                "UTF8",
                "--no-locale",
                "-N",
            ],
        );
        server.resume();
        server
    }

    pub fn url(&self) -> String {
        format!("postgres://ari:{PASSWORD}@127.0.0.1:{}/postgres", self.port)
    }

    pub fn port(&self) -> u16 {
        self.port
    }

    /// Writes a file that only the server's user can read, into the directory in which its programs run.
    pub fn write(&self, name: &str, text: &str) {
        let path = self.dir.path().join(name);
        std::fs::write(&path, text).unwrap();
        std::fs::set_permissions(&path, PermissionsExt::from_mode(0o600)).unwrap();
        std::os::unix::fs::chown(&path, self.user(), None).unwrap();
    }

    pub fn sql(&self, statements: &str) {
        self.run("psql", &["-c", statements, &self.url()]);
    }

    /// Stops the server as a crash would.
    pub fn crash(&self) {
        self.run("pg_ctl", &["stop", "-D", "data", "-m", "immediate"]);
    }

    pub fn resume(&self) {
        let options =
            format!("-h 127.0.0.1 -p {} -k '' -c fsync=off -c shared_buffers=16MB", self.port);
        self.run("pg_ctl", &["start", "-D", "data", "-l", "log", "-o", &options]);
    }

    pub fn run(&self, program: &str, args: &[&str]) {
        let output = self.command(program).args(args).output().unwrap();
        assert!(output.status.success(), "{program}: {}", String::from_utf8_lossy(&output.stderr));
    }

    fn command(&self, program: &str) -> Command {
        self.unprivileged(binaries().join(program))
    }

    /// A program that runs as the server does.
    pub fn unprivileged(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(program);
        command.current_dir(&self.dir);
        if let Some(user) = self.user() {
            command.uid(user).gid(user);
        }
        command
    }

    fn user(&self) -> Option<u32> {
        (self.dir.path().metadata().unwrap().uid() == 0).then_some(NOBODY)
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        // It may have been stopped already.
        let _ = self.command("pg_ctl").args(["stop", "-D", "data", "-m", "immediate"]).output();
    }
}

/// A port that was free a moment ago.
pub fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

/// Debian and Homebrew keep the server's programs off the `PATH`.
fn binaries() -> PathBuf {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let installed = ["/usr/lib/postgresql", "/opt/homebrew/opt", "/usr/local/opt"]
        .into_iter()
        .flat_map(|parent| Path::new(parent).read_dir().into_iter().flatten().flatten())
        .map(|entry| entry.path().join("bin"));
    std::env::split_paths(&path)
        .chain(installed)
        .find(|dir| dir.join("initdb").exists() && dir.join("pg_ctl").exists())
        .and_then(|dir| Some(dir.join("initdb").canonicalize().ok()?.parent()?.into()))
        .expect("PostgreSQL is not installed; `make test` installs it")
}
