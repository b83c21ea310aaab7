//! Plain stand-ins for a SIEM and for a RELP sender.

use std::{
    io::{self, BufRead, BufReader, Read, Write},
    net::{TcpListener, TcpStream},
    sync::{Arc, Mutex},
    time::Duration,
};

use super::wait_for;

/// A port for a server that has to be named before it starts, or to come back on the same one.
/// It lies below the kernel's own range, so no other test's connection can take it meanwhile.
pub fn free_port() -> u16 {
    static NEXT: std::sync::atomic::AtomicU32 = std::sync::atomic::AtomicU32::new(0);
    let candidates =
        std::iter::repeat_with(|| NEXT.fetch_add(1, std::sync::atomic::Ordering::Relaxed))
            .take(1000);
    let mut ports =
        candidates.map(|count| 10_000 + ((std::process::id() * 199 + count) % 20_000) as u16);
    ports.find(|port| TcpListener::bind(("127.0.0.1", *port)).is_ok()).unwrap()
}

/// A TCP server that keeps every line it is sent.
pub struct Receiver {
    pub address: String,
    lines: Arc<Mutex<Vec<String>>>,
}

impl Receiver {
    pub fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let receiver =
            Self { address: listener.local_addr().unwrap().to_string(), lines: Arc::default() };
        let lines = receiver.lines.clone();
        std::thread::spawn(move || {
            for stream in listener.incoming().map_while(Result::ok) {
                let lines = lines.clone();
                std::thread::spawn(move || {
                    BufReader::new(stream)
                        .lines()
                        .map_while(Result::ok)
                        .for_each(|line| lines.lock().unwrap().push(line))
                });
            }
        });
        receiver
    }

    /// A `[[forward]]` table that points here.
    pub fn table(&self, name: &str, format: &str) -> String {
        format!(
            "[[forward]]\nname = '{name}'\ntype = 'tcp'\naddress = '{}'\nformat = '{format}'\n",
            self.address
        )
    }

    pub fn lines(&self) -> Vec<String> {
        self.lines.lock().unwrap().clone()
    }

    /// All lines, once one of them holds `words`.
    #[track_caller]
    pub fn wait_for(&self, words: &str) -> Vec<String> {
        wait_for(&format!("the receiver to get {words:?}"), || {
            Some(self.lines()).filter(|lines| lines.iter().rev().any(|line| line.contains(words)))
        })
    }
}

pub struct RelpSender {
    stream: BufReader<TcpStream>,
    next: u64,
}

impl RelpSender {
    pub fn open(address: &str) -> io::Result<Self> {
        let stream = TcpStream::connect(address)?;
        stream.set_read_timeout(Some(Duration::from_secs(60)))?;
        stream.set_nodelay(true)?;
        let mut sender = Self { stream: BufReader::new(stream), next: 1 };
        sender.command("open", "relp_version=0\ncommands=syslog")?;
        sender.reply().map(|_| sender)
    }

    pub fn command(&mut self, command: &str, data: &str) -> io::Result<()> {
        let space = if data.is_empty() { "" } else { " " };
        self.next += 1;
        self.stream.get_mut().write_all(
            format!("{} {command} {}{space}{data}\n", self.next - 1, data.len()).as_bytes(),
        )
    }

    /// The next reply's transaction number and data. Anything but a 200 is an error.
    pub fn reply(&mut self) -> io::Result<(u64, String)> {
        let mut word = || {
            let bytes =
                self.stream.by_ref().bytes().take_while(|byte| !matches!(byte, Ok(b' ' | b'\n')));
            bytes
                .collect::<io::Result<Vec<_>>>()
                .map(|bytes| String::from_utf8_lossy(&bytes).into_owned())
        };
        let number = word()?.parse().map_err(io::Error::other)?;
        let _ = word()?;
        let length = word()?.parse::<usize>().map_err(io::Error::other)?;
        let mut data = vec![0; length + usize::from(length > 0)];
        self.stream.read_exact(&mut data)?;
        let data = String::from_utf8_lossy(&data[..length]).into_owned();
        if data.starts_with("200") { Ok((number, data)) } else { Err(io::Error::other(data)) }
    }
}
