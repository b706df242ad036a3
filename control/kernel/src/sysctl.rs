//! The settings of one device under `/proc/sys/net`.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

use crate::error::{Error, cannot};

/// The folder of a setting.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Family {
    Ipv4,
    Ipv6,
}

/// One setting. The open file ties it to its namespace and device.
#[derive(Debug)]
pub(crate) struct Sysctl {
    file: File,
    path: String,
}

impl Sysctl {
    /// `None` for an IPv6 setting of a device without IPv6.
    pub(crate) fn open(family: Family, device: &str, key: &str) -> Result<Option<Self>, Error> {
        let folder = match family {
            Family::Ipv4 => "ipv4",
            Family::Ipv6 => "ipv6",
        };
        let path = format!("/proc/sys/net/{folder}/conf/{device}/{key}");
        match (File::options().read(true).write(true).open(&path), family) {
            (Ok(file), _) => Ok(Some(Self { file, path })),
            (Err(error), Family::Ipv6) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            (Err(error), _) => Err(cannot(format!("open {path:?}"))(error)),
        }
    }

    pub(crate) fn get(&self) -> Result<String, Error> {
        let mut text = [0; 32];
        let len =
            self.file.read_at(&mut text, 0).map_err(cannot(format!("read {:?}", self.path)))?;
        Ok(String::from_utf8_lossy(&text[..len]).trim().to_owned())
    }

    pub(crate) fn set(&self, value: &str) -> Result<(), Error> {
        let need = format!("set {:?} to {value}", self.path);
        self.file.write_all_at(value.as_bytes(), 0).map_err(cannot(need))
    }
}
