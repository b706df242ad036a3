//! The socket files that memif and vhost ports listen on.

use std::os::unix::fs::FileTypeExt;
use std::os::unix::net::UnixDatagram;
use std::path::Path;
use std::{fs, io, path};

use nix::errno::Errno;
use nix::unistd::{AccessFlags, eaccess};
use plait_net::Device;

use crate::error::PortError;

/// The path from the root, which stays right if the working folder changes.
pub(crate) fn absolute(path: &Path) -> Result<String, PortError> {
    let path = path::absolute(path).map_err(PortError::SocketPath)?;
    // The working folder may have made it too long, or added one of DPDK's separators.
    let path = path.to_string_lossy().into_owned();
    match format!("memif:{path}").parse::<Device>() {
        Ok(_) => Ok(path),
        Err(expected) => Err(PortError::SocketPath(io::Error::other(expected))),
    }
}

/// Refuses a path that we must not or cannot listen on. Returns whether a dead socket has it.
pub(crate) fn check(path: &Path) -> Result<bool, PortError> {
    let path = absolute(path)?;
    let folder = Path::new(&path).parent().unwrap_or(Path::new("/"));
    eaccess(folder, AccessFlags::W_OK).map_err(|errno| PortError::SocketPath(errno.into()))?;
    match fs::symlink_metadata(&path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(false),
        Err(error) => return Err(PortError::SocketPath(error)),
        Ok(file) if !file.file_type().is_socket() => return Err(PortError::NotASocket),
        Ok(_) => {}
    }
    // A listener is of another socket type, so the kernel answers without disturbing it.
    match UnixDatagram::unbound().and_then(|probe| probe.connect(&path)) {
        Err(error) if error.kind() == io::ErrorKind::ConnectionRefused => Ok(true),
        Err(error) if error.raw_os_error() != Some(Errno::EPROTOTYPE as i32) => {
            Err(PortError::SocketPath(error))
        }
        _ => Err(PortError::SocketInUse),
    }
}

/// Removes the socket that a dead process left behind, if there is one.
pub(crate) fn clear(path: &Path) -> Result<(), PortError> {
    if check(path)? {
        fs::remove_file(path).map_err(PortError::SocketPath)?;
    }
    Ok(())
}
