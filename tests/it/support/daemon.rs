//! A running sealspool process, killed when the test ends.

use std::{
    io::{BufRead, BufReader, Read, Write},
    net::{Shutdown, TcpStream},
    process::{Child, Command, Stdio},
    sync::{Arc, Mutex},
    thread::JoinHandle,
};

use rustix::process::{Pid, Signal, kill_process_group};

use super::{wait_for, wait_until};

pub struct Daemon {
    child: Child,
    output: Arc<Mutex<String>>,
    readers: Vec<JoinHandle<()>>,
}

impl Daemon {
    /// Starts the command in a process group of its own, so that signals also reach it under a
    /// wrapper.
    pub fn spawn(mut command: Command) -> Self {
        std::os::unix::process::CommandExt::process_group(&mut command, 0);
        let mut child = command
            .env_remove("JOURNAL_STREAM")
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let output = Arc::new(Mutex::new(String::new()));
        let streams: [Box<dyn Read + Send>; 2] =
            [Box::new(child.stdout.take().unwrap()), Box::new(child.stderr.take().unwrap())];
        let readers = streams.map(|stream| {
            let output = output.clone();
            let lines = BufReader::new(stream).lines().map_while(Result::ok);
            std::thread::spawn(move || {
                lines.for_each(|line| output.lock().unwrap().push_str(&format!("{line}\n")))
            })
        });
        Self { child, output, readers: readers.into() }
    }

    #[track_caller]
    pub fn start(command: Command) -> Self {
        let mut daemon = Self::spawn(command);
        assert!(daemon.becomes_ready(), "it ended before it was ready:\n{}", daemon.output());
        daemon
    }

    /// False if it ends first.
    pub fn becomes_ready(&mut self) -> bool {
        wait_for("the daemon to be ready", || {
            if self.output().contains("ready; ") {
                Some(true)
            } else {
                self.exit_code().map(|_| false)
            }
        })
    }

    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    /// All that it has printed so far, on both streams.
    pub fn output(&self) -> String {
        self.output.lock().unwrap().clone()
    }

    #[track_caller]
    pub fn wait_for_output(&self, words: &str) {
        wait_until(&format!("the daemon to say {words:?}"), || self.output().contains(words));
    }

    /// Where the listener of this name was last bound, from the line "listening on TYPE ADDRESS as
    /// NAME".
    #[track_caller]
    pub fn address(&self, name: &str) -> String {
        wait_for(&format!("the listener {name}"), || {
            let address = |line: &str| {
                Some(
                    line.split_once("listening on ")?
                        .1
                        .strip_suffix(&format!(" as {name}"))?
                        .split_once(' ')?
                        .1
                        .to_owned(),
                )
            };
            self.output().lines().rev().find_map(address)
        })
    }

    /// Sends lines over one TCP connection, and returns once the daemon has read them all.
    pub fn send(&self, listener: &str, lines: &[String]) {
        let mut stream = TcpStream::connect(self.address(listener)).unwrap();
        stream
            .write_all(lines.iter().flat_map(|line| [line, "\n"]).collect::<String>().as_bytes())
            .unwrap();
        stream.shutdown(Shutdown::Write).unwrap();
        stream.read_to_end(&mut Vec::new()).unwrap();
    }

    pub fn signal(&self, signal: Signal) {
        // It may have ended already, which the caller finds out next.
        let _ = kill_process_group(Pid::from_child(&self.child), signal);
    }

    /// `Some` once it has ended; -1 stands for a signal.
    pub fn exit_code(&mut self) -> Option<i32> {
        let status = self.child.try_wait().unwrap()?;
        self.readers.drain(..).for_each(|reader| reader.join().unwrap());
        Some(status.code().unwrap_or(-1))
    }

    #[track_caller]
    pub fn wait_for_exit(&mut self) -> i32 {
        wait_for("the daemon to end", || self.exit_code())
    }

    /// SIGTERM, which must end in exit code 0. Returns what it printed.
    #[track_caller]
    pub fn stop(mut self) -> String {
        self.signal(Signal::TERM);
        assert_eq!(self.wait_for_exit(), 0, "{}", self.output());
        self.output()
    }

    /// `kill -9`.
    pub fn kill(self) {}
}

impl Drop for Daemon {
    fn drop(&mut self) {
        // Once it is reaped, its id may be another process's.
        if !self.readers.is_empty() {
            self.signal(Signal::KILL);
            let _ = self.child.wait();
            // The pipes close when the last process of the group is gone, and its lock with it.
            self.readers.drain(..).for_each(|reader| drop(reader.join()));
        }
    }
}
