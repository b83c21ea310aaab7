//! Where the control socket is.

use std::{fs::File, io, os::fd::AsRawFd, path::PathBuf};

use crate::store::DataDir;

/// Returns a path to the control socket that fits a socket address, however deep the data folder
/// lies. The path is valid only while the returned folder stays open.
pub(super) fn socket_address(dir: &DataDir) -> io::Result<(PathBuf, File)> {
    let path = dir.control_socket();
    let folder = File::open(dir.path())?;
    if path.as_os_str().len() < 100 {
        return Ok((path, folder));
    }
    let short = DataDir::new(format!("/proc/self/fd/{}", folder.as_raw_fd()));
    Ok((short.control_socket(), folder))
}
