//! Opens listening sockets, and looks after the files of Unix ones.

mod reachability;

use std::{
    fs, io,
    net::SocketAddr,
    os::{
        fd::AsRawFd,
        unix::fs::{FileTypeExt, PermissionsExt},
    },
    path::{Path, PathBuf},
};

use reachability::{FileId, SocketPath};
use socket2::{Domain, SockAddr, Socket, Type};
use tokio::io::{Interest, unix::AsyncFd};

use super::activation;
use crate::{
    config::listen::Listen,
    disk,
    error::{Error, Result},
};

const BACKLOG: i32 = 4096;
/// As for /dev/log, anyone who can reach the socket may log. Each entry records who did.
const DEFAULT_MODE: u32 = 0o666;

/// Identifies a socket across reloads. Two tables with equal values mean the same socket.
#[derive(Clone, PartialEq)]
pub struct BindAddress {
    kind: Type,
    target: Target,
}

#[derive(Clone, PartialEq)]
enum Target {
    Activated {
        name: String,
        unix: bool,
    },
    Network {
        address: SocketAddr,
        /// The listener's name if the port is 0, which means a different port for each listener.
        owner: Option<String>,
    },
    File(PathBuf),
}

impl BindAddress {
    /// Finds the socket that a table means. One that systemd passed under the listener's name takes
    /// precedence over the table's path or address.
    pub fn of(table: &Listen) -> Result<Self> {
        let target = if !activation::named(&table.name).is_empty() {
            Target::Activated { name: table.name.clone(), unix: table.kind.is_unix() }
        } else if let Some(path) = &table.path {
            Target::File(path.clone())
        } else {
            let address = table.socket_address().map_err(Error::config)?;
            let owner = (address.port() == 0).then(|| table.name.clone());
            Target::Network { address, owner }
        };
        let kind = if table.kind.is_datagram() { Type::DGRAM } else { Type::STREAM };
        Ok(Self { kind, target })
    }
}

/// A non-blocking listening socket, registered with the runtime.
pub struct Endpoint {
    pub bind_address: BindAddress,
    /// The address that was really bound, with the port that the kernel chose.
    pub address: String,
    /// Dropped before the socket, which keeps the file's inode number from being given to another.
    file: Option<SocketFile>,
    /// The file through which senders reach a Unix socket, whether it is ours or systemd's.
    reached_through: Option<SocketPath>,
    pub socket: AsyncFd<Socket>,
}

impl Endpoint {
    /// Binds the socket, or takes it over from systemd, and applies the table's settings.
    pub fn open(bind_address: BindAddress, table: &Listen) -> Result<Self> {
        let wanted = match &table.path {
            Some(path) => path.display().to_string(),
            None => table.address.clone().unwrap_or_default(),
        };
        let failed = |cause: io::Error| {
            Error::io(format!(
                "cannot listen on {wanted} as {}: {cause}{}",
                table.name,
                cure(&cause, &bind_address.target)
            ))
        };
        let (socket, file) = match &bind_address.target {
            Target::Activated { name, unix } => (activated(name, bind_address.kind, *unix)?, None),
            Target::Network { address, .. } => {
                (bind_network(*address, bind_address.kind).map_err(failed)?, None)
            }
            Target::File(path) => {
                let (socket, file) = bind_file(path, bind_address.kind).map_err(failed)?;
                (socket, Some(file))
            }
        };
        let bound = socket.local_addr().map_err(failed)?;
        let address = if let Some(address) = bound.as_socket() {
            address.to_string()
        } else if let Some(path) = bound.as_pathname()
            && file.is_none()
        {
            path.display().to_string()
        } else {
            wanted.clone()
        };
        socket.set_nonblocking(true).map_err(failed)?;
        if bound.is_unix() && bind_address.kind == Type::DGRAM {
            socket.set_passcred(true).map_err(failed)?;
        }
        let socket = register(socket, Interest::READABLE).map_err(failed)?;
        let reached_through = match &file {
            Some(file) => Some(SocketPath::of_own(&file.path, file.id)),
            None => bound.as_pathname().and_then(SocketPath::of_passed),
        };
        let endpoint =
            Self { bind_address: bind_address.clone(), socket, address, file, reached_through };
        endpoint.apply_settings(table)?;
        Ok(endpoint)
    }

    /// Applies the settings that can change while the socket is open. Those of an activated socket
    /// are its unit's.
    pub fn apply_settings(&self, table: &Listen) -> Result<()> {
        if matches!(
            self.bind_address,
            BindAddress { kind: Type::DGRAM, target: Target::Network { .. } }
        ) {
            // The kernel grants what it can, up to net.core.rmem_max.
            let _ = self.socket.get_ref().set_recv_buffer_size(table.receive_buffer());
        }
        let Some(SocketFile { path, .. }) = &self.file else { return Ok(()) };
        let (owner, group) = table.ids().map_err(|invalid| Error::config(invalid.message))?;
        if owner.is_some() || group.is_some() {
            std::os::unix::fs::lchown(path, owner, group).map_err(|cause| {
                let cure = "only root may give it away, or to a group that it is not in; let a \
                     systemd socket unit make it";
                Error::io(format!("cannot set the owner of {}: {cause}; {cure}", path.display()))
            })?;
        }
        let mode = fs::Permissions::from_mode(table.mode.map_or(DEFAULT_MODE, |mode| mode.0));
        fs::set_permissions(path, mode)
            .map_err(|cause| Error::file("set the mode of", path, &cause))
    }

    /// Refuses new Unix senders, so that none takes its write for delivered. What is queued can
    /// still be read. An activated socket is left alone: senders queue in it for the next start.
    pub fn refuse_new_senders(&self) {
        if let Some(file) = &self.file {
            file.remove();
            let _ = self.socket.get_ref().shutdown(std::net::Shutdown::Read);
        }
    }

    /// Has the kernel refuse new TCP connections, which nobody would accept any more.
    pub fn stop_listening(&self) {
        if matches!(self.bind_address.target, Target::Network { .. }) {
            let _ = self.socket.get_ref().shutdown(std::net::Shutdown::Read);
        }
    }

    /// Whether the socket's file has been removed or replaced, so that no new sender can reach it.
    pub fn has_lost_its_file(&self) -> bool {
        self.reached_through.as_ref().is_some_and(SocketPath::is_lost)
    }

    /// Finds out whether systemd's socket had lost its file before the daemon started. The socket's
    /// reader calls this before each wait, and it does nothing once the answer is known.
    pub fn probe_path_once(&self) {
        if let Some(path) = &self.reached_through {
            path.probe_once(self.socket.get_ref(), self.bind_address.kind);
        }
    }

    /// Whether systemd opened this socket, which then outlives the daemon.
    pub fn is_activated(&self) -> bool {
        matches!(self.bind_address.target, Target::Activated { .. })
    }
}

/// Has the runtime report when a socket is ready, whatever its family and type.
pub fn register(socket: Socket, interest: Interest) -> io::Result<AsyncFd<Socket>> {
    #[expect(
        unsafe_code,
        reason = "a `Socket` owns one descriptor for life, and nothing here takes it out mutably"
    )]
    Ok(unsafe { AsyncFd::register_with_interest(socket, interest) }?)
}

fn cure(cause: &io::Error, target: &Target) -> &'static str {
    match (cause.kind(), target) {
        (io::ErrorKind::AddrInUse, Target::File(_)) => {
            "; stop the program that listens there, or choose another path"
        }
        (io::ErrorKind::AddrInUse, _) => {
            "; stop the program that uses this port, or choose another"
        }
        (io::ErrorKind::AddrNotAvailable, _) => {
            "; give an address of this machine, or 0.0.0.0 for all"
        }
        (io::ErrorKind::PermissionDenied, Target::Network { .. }) => {
            "; a port below 1024 needs a systemd socket unit, or root"
        }
        (io::ErrorKind::ReadOnlyFilesystem, _)
            if crate::error::service::service_unit().is_some() =>
        {
            "; choose a path in /run/sealspool, or add its folder with ReadWritePaths= in \
             `systemctl edit sealspool.service`"
        }
        (io::ErrorKind::PermissionDenied | io::ErrorKind::NotFound, _) => {
            "; choose a folder that exists and is writable"
        }
        _ => "",
    }
}

fn activated(name: &str, kind: Type, unix: bool) -> Result<Socket> {
    let refuse = |why: &str| Error::config(format!("systemd's socket named {name:?} {why}"));
    let [passed] = activation::named(name)[..] else {
        return Err(refuse(
            "is not the only one of that name; give each its own socket unit and listener",
        ));
    };
    let socket = Socket::from(
        passed.try_clone().map_err(|cause| refuse(&format!("cannot be used: {cause}")))?,
    );
    let fits = socket.r#type().is_ok_and(|it| it == kind)
        && socket.local_addr().is_ok_and(|it| it.is_unix() == unix);
    if !fits {
        return Err(refuse(
            "is not of that listener's type; udp and unix need ListenDatagram=, the others \
             ListenStream=",
        ));
    }
    Ok(socket)
}

fn bind_network(address: SocketAddr, kind: Type) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), kind, None)?;
    // For UDP this would let two programs share the port, each getting a part of the messages.
    socket.set_reuse_address(kind == Type::STREAM)?;
    socket.bind(&address.into())?;
    if kind == Type::STREAM {
        socket.listen(BACKLOG)?;
    }
    Ok(socket)
}

fn bind_file(path: &Path, kind: Type) -> io::Result<(Socket, SocketFile)> {
    let folder = path.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."));
    fs::create_dir_all(folder)?;
    // A socket address holds about a hundred bytes, so a longer path is reached through its open
    // folder.
    let open_folder =
        if path.as_os_str().len() >= 100 { Some(fs::File::open(folder)?) } else { None };
    let address = match &open_folder {
        Some(folder) => {
            let folder = Path::new("/proc/self/fd").join(folder.as_raw_fd().to_string());
            SockAddr::unix(folder.join(path.file_name().unwrap_or_default()))?
        }
        None => SockAddr::unix(path)?,
    };

    if let Some(found) = disk::if_present(fs::metadata(path))? {
        if !found.file_type().is_socket() {
            return Err(io::Error::other(
                "a file that is no socket is in the way; move it, or choose another path",
            ));
        }
        // Only a socket that nobody answers is stale. A datagram probe learns that without making a
        // connection.
        match Socket::new(Domain::UNIX, Type::DGRAM, None)?.connect(&address) {
            Err(error) if error.kind() == io::ErrorKind::ConnectionRefused => {
                fs::remove_file(path)?
            }
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => return Err(error),
            _ => return Err(io::ErrorKind::AddrInUse.into()),
        }
    }
    let socket = Socket::new(Domain::UNIX, kind, None)?;
    // The file takes the socket's mode, so nobody else gets in before the configured one is set.
    let _ = rustix::fs::fchmod(&socket, rustix::fs::Mode::from_raw_mode(disk::PRIVATE));
    socket.bind(&address)?;
    let file = SocketFile { path: path.into(), id: FileId::at(path)? };
    if kind == Type::STREAM {
        socket.listen(BACKLOG)?;
    }
    Ok((socket, file))
}

/// A socket's file, which goes when the socket does.
struct SocketFile {
    path: PathBuf,
    id: FileId,
}

impl SocketFile {
    fn remove(&self) {
        if FileId::at(&self.path).is_ok_and(|found| found == self.id) {
            // One that stays is stale, and the next start replaces it.
            let _ = fs::remove_file(&self.path);
        }
    }
}

impl Drop for SocketFile {
    fn drop(&mut self) {
        self.remove();
    }
}
