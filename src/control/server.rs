//! The control socket: a line of JSON in, a line of JSON out. Only the data folder's owner and root
//! can reach it, and both could write the files anyway.

use std::{io, os::unix::fs::PermissionsExt, path::PathBuf};

use serde_json::json;
use tokio::{
    io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader},
    net::{UnixListener, UnixStream},
    task::JoinHandle,
};

use super::{
    address::socket_address,
    handler::serve,
    protocol::{Reply, Request},
};
use crate::{
    accept::{self, AcceptOutcome, Acceptor, ConnectionLimit, Permit},
    chain::line,
    clock,
    context::Context,
    disk,
    entry::json,
    error::{Error, FileContext, Result},
    store::{Batch, DataDir},
};

const MAX_CONNECTIONS: u32 = 32;
const MAX_REQUEST_BYTES: u64 = 4 << 20;
const MAX_APPEND_BYTES: usize = 64 << 20;

/// The running control socket. Dropping it stops accepting, and removes the socket's file.
pub struct Server {
    task: JoinHandle<()>,
    path: PathBuf,
}

impl Server {
    /// Binds the socket and serves it. The caller holds the folder's lock, so a socket file that is
    /// there already is stale.
    pub fn start(context: Context) -> Result<Self> {
        let path = context.log.dir().control_socket();
        let listener = bind(context.log.dir()).cannot("open the control socket", &path)?;
        let mut acceptor = ControlAcceptor { listener, context };
        let limit = ConnectionLimit::new(MAX_CONNECTIONS);
        let task = tokio::spawn(async move { accept::run(&mut acceptor, Some(&limit)).await });
        Ok(Self { task, path })
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.task.abort();
        // A file left behind is replaced at the next start.
        let _ = std::fs::remove_file(&self.path);
    }
}

fn bind(dir: &DataDir) -> io::Result<UnixListener> {
    let (address, _folder) = socket_address(dir)?;
    disk::if_present(std::fs::remove_file(&address))?;
    let listener = UnixListener::bind(&address)?;
    std::fs::set_permissions(&address, std::fs::Permissions::from_mode(disk::PRIVATE))?;
    Ok(listener)
}

struct ControlAcceptor {
    listener: UnixListener,
    context: Context,
}

impl Acceptor for ControlAcceptor {
    type Connection = UnixStream;

    async fn accept(&mut self) -> AcceptOutcome<UnixStream> {
        self.listener.accept().await.map(|(stream, _)| stream).into()
    }

    fn spawn(&mut self, stream: UnixStream, permit: Permit) {
        let context = self.context.clone();
        permit.spawn(async move { handle_connection(stream, &context).await });
    }
}

async fn handle_connection(stream: UnixStream, context: &Context) -> io::Result<()> {
    // The file's mode is set a moment after it appears; this closes that moment.
    let uid = stream.peer_cred()?.uid();
    if uid != 0 && uid != rustix::process::geteuid().as_raw() {
        return Ok(());
    }
    let mut stream = BufReader::new(stream);
    loop {
        let mut line = Vec::new();
        (&mut stream).take(MAX_REQUEST_BYTES).read_until(b'\n', &mut line).await?;
        if !line.ends_with(b"\n") {
            return Ok(());
        }
        let answer = match serde_json::from_slice(&line) {
            Ok(Request::Append { bytes }) if bytes <= MAX_APPEND_BYTES => {
                let mut bodies = vec![0; bytes];
                stream.read_exact(&mut bodies).await?;
                append(context, &bodies).await
            }
            Ok(request) => serve(context, request).await,
            Err(cause) => Err(Error::usage(format!(
                "the daemon does not know this request ({cause}); restart it so that it is \
                 this version"
            ))),
        };
        stream.write_all(format!("{}\n", json!(answer)).as_bytes()).await?;
    }
}

async fn append(context: &Context, bodies: &[u8]) -> Result<Reply> {
    let mut batch = Batch::with_capacity(bodies.len());
    let now = clock::now();
    for body in line::split(bodies) {
        if body.len() > Batch::MAX_BODY_BYTES
            || !str::from_utf8(body).is_ok_and(json::is_one_object)
        {
            return Err(Error::usage(
                "a body is not one JSON object; nothing of its batch was stored",
            ));
        }
        batch.push(now, |out| out.extend_from_slice(body));
    }
    let blocks = context.log.import_durably(batch).await?;
    Ok(Reply::Appended(blocks.end - blocks.start))
}
