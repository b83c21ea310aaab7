//! A command's way to the log's writer: through the daemon if it runs, and directly if it does not.

use std::{
    io::{self, BufRead, BufReader, Write},
    os::unix::net::UnixStream,
    sync::Arc,
    time::{Duration, Instant},
};

use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use tokio::runtime::Runtime;

use super::{
    address::socket_address,
    handler::{serve, store_settings},
    protocol::{Call, Request},
};
use crate::{
    config::Config,
    context::Context,
    error::{Error, FileContext, Result},
    store::{self, Batch, DataDir, OpenMode, Snapshot, Space},
};

/// How long a command waits for a daemon that is starting or stopping, or for another command.
const LOCK_TIMEOUT: Duration = Duration::from_secs(15);
/// Erasure and pruning rewrite many files before they answer.
const REPLY_TIMEOUT: Duration = Duration::from_secs(6 * 3600);
const QUICK_REPLY_TIMEOUT: Duration = Duration::from_secs(30);

/// A connection to the log's writer. Requests have the same effect through either variant.
pub enum ControlClient {
    /// A running daemon, reached through its control socket.
    Daemon(BufReader<UnixStream>, DataDir),
    /// The log, opened by this process, which holds the folder's lock.
    Direct(Box<Context>, Runtime),
}

impl ControlClient {
    /// Connects to the daemon's control socket. Returns `None` if no daemon listens.
    pub fn connect(dir: &DataDir) -> Result<Option<Self>> {
        let connected =
            socket_address(dir).and_then(|(address, _folder)| UnixStream::connect(address));
        match connected {
            Ok(stream) => Ok(Some(Self::Daemon(BufReader::new(stream), dir.clone()))),
            Err(error)
                if matches!(
                    error.kind(),
                    io::ErrorKind::NotFound | io::ErrorKind::ConnectionRefused
                ) =>
            {
                Ok(None)
            }
            Err(error) => Err(Error::file("reach the daemon at", &dir.control_socket(), &error)),
        }
    }

    /// Connects to the daemon, or opens the log for `purpose` if none runs. The caller must call
    /// `close`, or what it appended may not be durable.
    pub fn open(config: &Config, purpose: &OpenMode) -> Result<Self> {
        let dir = config.data_dir();
        let began = Instant::now();
        if *purpose != OpenMode::Collect {
            Snapshot::open(&dir)?;
        }
        let lock = loop {
            if let Some(client) = Self::connect(&dir)? {
                return Ok(client);
            }
            // This comes before the lock, which a daemon holds while it waits for room to start.
            Space::check_writable(dir.path())?;
            match dir.try_lock()? {
                Some(lock) => break lock,
                None if began.elapsed() > LOCK_TIMEOUT => break dir.lock()?,
                None => std::thread::sleep(Duration::from_millis(50)),
            }
        };
        let runtime = crate::runtime::on_this_thread()?;
        let opened = store::open(lock, store_settings(config), purpose)?;
        if let Some(alarm) = opened.alarm()
            && *purpose != OpenMode::Amend
        {
            eprintln!("sealspool: {}", crate::text::visible(&alarm.description));
            runtime.block_on(opened.log.record_event(&alarm))?;
        }
        let (_, config) = tokio::sync::watch::channel(Arc::new(config.clone()));
        Ok(Self::Direct(Box::new(Context::new(opened.log, config, None)), runtime))
    }

    /// Connects, makes one request, and closes. Without a daemon, the log must be one that can be
    /// continued.
    pub fn call_once<T: DeserializeOwned>(config: &Config, call: Call<T>) -> Result<T> {
        let mut client = Self::open(config, &OpenMode::Amend)?;
        let reply = client.call(call);
        client.close().and(reply)
    }

    /// Makes one request, and blocks the thread until its reply arrives.
    pub fn call<T: DeserializeOwned>(&mut self, call: Call<T>) -> Result<T> {
        let request = call.into_request();
        let reply = match self {
            Self::Daemon(stream, dir) => exchange(stream, dir, &request, &[])?,
            Self::Direct(context, runtime) => json!(runtime.block_on(serve(context, request))?),
        };
        serde_json::from_value(reply).map_err(|cause| {
            Error::io(format!("the daemon's answer is not understood ({cause}); restart it"))
        })
    }

    /// Chains a batch of events. They are durable once `close` has returned.
    pub fn append(&mut self, batch: Batch) -> Result<()> {
        match self {
            Self::Daemon(stream, dir) => {
                let bodies =
                    batch.bodies().flat_map(|body| [body, b"\n"]).collect::<Vec<_>>().concat();
                exchange(stream, dir, &Request::Append { bytes: bodies.len() }, &bodies)?;
                Ok(())
            }
            Self::Direct(context, runtime) => runtime.block_on(context.log.import(batch)),
        }
    }

    /// Makes everything durable and signed, and releases the lock. A daemon does that by itself.
    pub fn close(self) -> Result<()> {
        let Self::Direct(context, runtime) = self else { return Ok(()) };
        runtime.block_on(context.log.stop(None))?;
        context.log.unlock();
        Ok(())
    }
}

fn exchange(
    stream: &mut BufReader<UnixStream>,
    dir: &DataDir,
    request: &Request,
    bodies: &[u8],
) -> Result<Value> {
    let quick = matches!(request, Request::Status | Request::Verified(_) | Request::Record(_));
    let timeout = if quick { QUICK_REPLY_TIMEOUT } else { REPLY_TIMEOUT };
    let mut round_trip = || {
        stream.get_ref().set_read_timeout(Some(timeout))?;
        let message = [json!(request).to_string().as_bytes(), b"\n", bodies].concat();
        stream.get_mut().write_all(&message)?;
        let mut line = String::new();
        stream.read_line(&mut line).map_err(|cause| match cause.kind() {
            io::ErrorKind::WouldBlock => io::Error::other(format!(
                "none came within {} seconds, and it may still carry out the request",
                timeout.as_secs()
            )),
            _ => cause,
        })?;
        serde_json::from_str::<Result<Value>>(&line).map_err(|_| {
            io::Error::other("it stopped before it answered; check its state and try again")
        })
    };
    round_trip().cannot("get an answer from the daemon at", &dir.control_socket())?
}

/// Names the person behind this command for the log: whoever ran sudo, or else the account.
pub fn operator() -> String {
    let uid = nix::unistd::getuid();
    let account = match nix::unistd::User::from_uid(uid) {
        Ok(Some(user)) => user.name,
        _ => format!("uid {uid}"),
    };
    match std::env::var("SUDO_USER") {
        Ok(person) if !person.is_empty() && person != account => {
            format!("{} as {account}", crate::text::visible(&person))
        }
        _ => account,
    }
}
