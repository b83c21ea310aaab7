//! Whether the path of a Unix socket still leads to it.
//!
//! A change of the file shows in its device and inode. But systemd's socket is older than the
//! daemon, so its file may be another program's from the start. That is probed once.

use std::{
    fs, io,
    os::{fd::AsFd, unix::fs::MetadataExt},
    path::{Path, PathBuf},
    sync::OnceLock,
};

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use rustix::io::Errno;
use socket2::{Domain, SockAddr, Socket, Type};

/// Tells a file from all others that exist at the same time.
#[derive(Clone, Copy, PartialEq)]
pub struct FileId {
    device: u64,
    inode: u64,
}

impl FileId {
    /// Identifies the file that `path` leads to now.
    pub fn at(path: &Path) -> io::Result<Self> {
        fs::metadata(path).map(|found| Self { device: found.dev(), inode: found.ino() })
    }
}

/// The path through which senders reach a socket.
pub struct SocketPath {
    path: PathBuf,
    /// The file that was there when the daemon got the socket.
    file: Option<FileId>,
    /// Whether that file was this socket's. It is empty until the probe has run.
    was_ours: OnceLock<bool>,
}

impl SocketPath {
    /// Watches a file that the daemon has just made.
    pub fn of_own(path: &Path, file: FileId) -> Self {
        Self { path: path.into(), file: Some(file), was_ours: OnceLock::from(true) }
    }

    /// Watches the path of a socket that was passed to the daemon, unless it cannot be looked up.
    pub fn of_passed(path: &Path) -> Option<Self> {
        let file = match FileId::at(path) {
            Ok(file) => Some(file),
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => return None,
            // It starts at the working folder of whoever bound the socket.
            Err(_) if path.is_relative() => return None,
            Err(_) => None,
        };
        Some(Self { path: path.into(), file, was_ours: OnceLock::new() })
    }

    /// Whether a sender that uses the path would now miss the socket.
    pub fn is_lost(&self) -> bool {
        self.was_ours.get() == Some(&false)
            || self.file.is_none()
            || FileId::at(&self.path).ok() != self.file
    }

    /// Runs the probe if it is still due and `socket` has nothing queued. Only the socket's reader
    /// may call this, so that nobody takes the probe out of the queue meanwhile.
    pub fn probe_once(&self, socket: &Socket, kind: Type) {
        if self.was_ours.get().is_some() || is_readable(socket) {
            return;
        }
        let is_ours = match send_probe(&self.path, kind).map_err(|it| Errno::from_io_error(&it)) {
            Ok(()) | Err(Some(Errno::AGAIN)) => is_readable(socket),
            Err(Some(Errno::CONNREFUSED | Errno::PROTOTYPE)) => false,
            // The daemon may not be allowed to send there, which says nothing about the file.
            Err(_) => true,
        };
        self.was_ours.get_or_init(|| is_ours);
    }
}

/// Makes an empty connection, or sends an empty datagram. Neither is a record to any receiver.
fn send_probe(path: &Path, kind: Type) -> io::Result<()> {
    let probe = Socket::new(Domain::UNIX, kind, None)?;
    probe.set_nonblocking(true)?;
    probe.connect(&SockAddr::unix(path)?)?;
    if kind == Type::DGRAM {
        probe.send(&[])?;
    }
    Ok(())
}

/// A failed poll counts as readable, so that it raises no alarm.
fn is_readable(socket: &Socket) -> bool {
    poll(&mut [PollFd::new(socket.as_fd(), PollFlags::POLLIN)], PollTimeout::ZERO) != Ok(0)
}
