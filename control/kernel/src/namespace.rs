//! The network namespace of a VRF.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::Path;

use nix::mount::{MsFlags, mount};
use nix::sched::{CloneFlags, setns, unshare};

use crate::error::{Error, cannot};

/// Where `ip netns` keeps names.
pub(crate) const FOLDER: &str = "/run/netns";
const CURRENT: &str = "/proc/thread-self/ns/net";
const NONE: Option<&str> = None;

/// A network namespace beside the one that this value was made in.
#[derive(Debug)]
pub struct Namespace {
    inside: File,
    outside: File,
}

impl Namespace {
    /// One that no other program can find, and that ends with all that was made in it.
    pub fn private() -> Result<Self, Error> {
        Self::create(|| Ok(())).map_err(refused("make a network namespace".into()))
    }

    /// The one that `ip netns` knows by this name, which is made if there is none. It outlasts us,
    /// so that a daemon in it can too.
    pub fn named(name: &str) -> Result<Self, Error> {
        let path = Path::new(FOLDER).join(name);
        let need = format!("open the network namespace {path:?}");
        match Self::at(&path) {
            // The file is absent, or only a mount point.
            Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::InvalidInput) => {
                Self::publish(&path).map_err(|cause| match cause.kind() {
                    // As in a service's sandbox, whose mounts no other program would see.
                    ErrorKind::ReadOnlyFilesystem | ErrorKind::PermissionDenied => {
                        Error::CannotName(name.to_owned())
                    }
                    _ => cannot(need)(cause),
                })
            }
            outcome => outcome.map_err(refused(need)),
        }
    }

    /// The one behind a file.
    pub(crate) fn at(path: &Path) -> io::Result<Self> {
        let found = Self { inside: File::open(path)?, outside: File::open(CURRENT)? };
        found.enter(|| ()).map(|()| found)
    }

    fn publish(path: &Path) -> io::Result<Self> {
        fs::create_dir_all(FOLDER)?;
        File::options().create(true).append(true).open(path)?;
        share_folder()?;
        Self::create(|| Ok(mount(Some(CURRENT), path, NONE, MsFlags::MS_BIND, NONE)?))
    }

    fn create(publish: impl FnOnce() -> io::Result<()>) -> io::Result<Self> {
        let outside = File::open(CURRENT)?;
        unshare(CloneFlags::CLONE_NEWNET)?;
        let inside = publish().and_then(|()| File::open(CURRENT));
        leave(&outside);
        Ok(Self { inside: inside?, outside })
    }

    /// Runs a closure on this thread inside the namespace. What it makes there stays there.
    pub fn enter<T>(&self, work: impl FnOnce() -> T) -> io::Result<T> {
        setns(&self.inside, CloneFlags::CLONE_NEWNET)?;
        let outcome = work();
        leave(&self.outside);
        Ok(outcome)
    }
}

/// A thread that stayed behind would give a tenant the underlay's sockets.
fn leave(outside: &File) {
    setns(outside, CloneFlags::CLONE_NEWNET).expect("a thread can return to its own namespace");
}

/// Makes the folder a shared mount, as `ip netns` would later do on top of our names.
fn share_folder() -> io::Result<()> {
    let share = || mount(NONE, FOLDER, NONE, MsFlags::MS_SHARED | MsFlags::MS_REC, NONE);
    let bind = || mount(Some(FOLDER), FOLDER, NONE, MsFlags::MS_BIND | MsFlags::MS_REC, NONE);
    Ok(share().or_else(|_| bind().and_then(|()| share()))?)
}

fn refused(need: String) -> impl FnOnce(io::Error) -> Error {
    move |cause| match cause.kind() {
        ErrorKind::PermissionDenied => Error::NoNamespace { need, cause },
        _ => cannot(need)(cause),
    }
}
