//! A scratch folder with a configuration file and a data folder, and commands run against it.

use std::{
    fs,
    io::Write,
    path::{Path, PathBuf},
    process::{Command, Output, Stdio},
};

use serde_json::Value;

use super::{BINARY, Daemon, wait_for};

/// A TCP listener named `tcp` on a port that the kernel picks.
pub const TCP: &str = "[[listen]]\nname = 'tcp'\ntype = 'tcp'\naddress = '127.0.0.1:0'\n";

pub struct Site {
    folder: tempfile::TempDir,
}

/// A finished command.
pub struct Ran {
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

impl From<Output> for Ran {
    fn from(output: Output) -> Self {
        let text = |bytes: Vec<u8>| String::from_utf8_lossy(&bytes).into_owned();
        Self { code: output.status.code().unwrap_or(-1), stdout: text(output.stdout), stderr: text(output.stderr) }
    }
}

impl Ran {
    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, code, "stdout: {:.4000}\nstderr: {}", self.stdout, self.stderr);
        self
    }

    /// Asserts that either stream holds `words`.
    #[track_caller]
    pub fn says(self, words: &str) -> Self {
        assert!(
            self.stdout.contains(words) || self.stderr.contains(words),
            "no {words:?} in\n{:.4000}\n{}",
            self.stdout,
            self.stderr
        );
        self
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|error| panic!("{error}: {}\n{}", self.stdout, self.stderr))
    }

    pub fn json_lines(&self) -> Vec<Value> {
        self.stdout.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }
}

impl Site {
    /// `config` follows a `data_dir` line.
    pub fn new(config: &str) -> Self {
        let site = Self { folder: tempfile::tempdir().unwrap() };
        site.configure(config);
        site
    }

    pub fn configure(&self, config: &str) {
        self.write("sealspool.toml", format!("data_dir = 'data'\n{config}"));
    }

    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> PathBuf {
        fs::write(self.path(name), content).unwrap();
        self.path(name)
    }

    /// `sealspool ARGS --config ...`, to be run in the site's folder, after `wrapper` if that is not empty.
    pub fn command_under(&self, wrapper: &[&str], args: &[&str]) -> Command {
        let words = [wrapper, &[BINARY], args, &["--config", "sealspool.toml"]].concat();
        let mut command = Command::new(words[0]);
        command.args(&words[1..]).current_dir(self.path("")).env_remove("SUDO_USER").stdin(Stdio::null());
        command
    }

    pub fn command(&self, args: &[&str]) -> Command {
        self.command_under(&[], args)
    }

    pub fn run(&self, args: &[&str]) -> Ran {
        self.command(args).output().unwrap().into()
    }

    pub fn run_with_input(&self, args: &[&str], input: impl AsRef<[u8]>) -> Ran {
        let mut child =
            self.command(args).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let (mut stdin, input) = (child.stdin.take().unwrap(), input.as_ref().to_vec());
        std::thread::spawn(move || stdin.write_all(&input));
        child.wait_with_output().unwrap().into()
    }

    pub fn start(&self) -> Daemon {
        Daemon::start(self.command(&["run"]))
    }

    /// One run of the daemon that takes `lines` on the listener `tcp`.
    pub fn collect(&self, lines: &[String]) {
        let daemon = self.start();
        daemon.send("tcp", lines);
        daemon.stop();
    }

    /// `verify --json` with these flags, recording nothing. It must exit with `code`.
    #[track_caller]
    pub fn verify(&self, flags: &[&str], code: i32) -> Value {
        let report = self.run(&[&["verify", "--json", "--no-record"], flags].concat()).exits(code).json();
        assert_eq!(report["isValid"], code == 0);
        report
    }

    pub fn segments(&self) -> Vec<PathBuf> {
        let files = fs::read_dir(self.path("data/segments")).into_iter().flatten().map(|file| file.unwrap().path());
        let mut segments: Vec<_> = files.filter(|path| path.extension().is_some_and(|it| it == "zst")).collect();
        segments.sort();
        segments
    }

    /// Every whole line on disk, read without the product.
    pub fn lines(&self) -> Vec<Value> {
        let mut text = Vec::new();
        for segment in self.segments() {
            // A live or crashed segment may end in half a frame.
            let _ = zstd::stream::copy_decode(fs::File::open(segment).unwrap(), &mut text);
            text.truncate(text.iter().rposition(|byte| *byte == b'\n').map_or(0, |at| at + 1));
        }
        serde_json::Deserializer::from_slice(&text).into_iter().map(Result::unwrap).collect()
    }

    /// The bodies of the events that senders sent, without the collector's own.
    pub fn events(&self) -> Vec<Value> {
        let bodies = self.lines().into_iter().filter_map(|mut line| line.get_mut("entry").map(Value::take));
        bodies.filter(|body| body["source"]["listener"] != "sealspool").collect()
    }

    /// The lines of the collector's own entries, control or event, that have this action.
    pub fn own(&self, action: &str) -> Vec<Value> {
        let is_wanted =
            |line: &Value| line["entry"]["action"] == action && line["entry"]["source"]["listener"] == "sealspool";
        self.lines().into_iter().filter(is_wanted).collect()
    }

    #[track_caller]
    pub fn wait_for_events(&self, count: usize) -> Vec<Value> {
        wait_for(&format!("{count} events"), || Some(self.events()).filter(|events| events.len() >= count))
    }
}
