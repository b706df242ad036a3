//! From a file to a [`Config`].

use std::fs::File;
use std::io::Read;
use std::path::Path;

use toml::de::DeTable;

use crate::read::{Log, Table, syntax};
use crate::{Config, Error, encoding, section};

const MAX_MEBIBYTES: usize = 64;
const MAX_BYTES: usize = MAX_MEBIBYTES << 20;

/// A file as it was read.
pub struct Source {
    name: String,
    pub(crate) bytes: Vec<u8>,
}

impl Source {
    /// Reads a file.
    pub fn read(path: &Path) -> Result<Self, Error> {
        let (name, mut bytes) = (path.to_string_lossy().into_owned(), Vec::new());
        File::open(path)
            .and_then(|file| file.take(MAX_BYTES as u64 + 1).read_to_end(&mut bytes))
            .map_err(|error| Error::of_file(&name, &format!("cannot read the file: {error}")))?;
        Ok(Self { name, bytes })
    }

    /// Validates it.
    pub fn parse(&self) -> Result<Config, Error> {
        Config::parse(&self.name, &self.bytes)
    }
}

impl Config {
    /// Reads and validates a file. Nothing else on the machine is looked at.
    pub fn load(path: &Path) -> Result<Config, Error> {
        Source::read(path)?.parse()
    }

    /// Validates the contents of a file, which errors call `name`.
    pub fn parse(name: &str, bytes: &[u8]) -> Result<Config, Error> {
        if bytes.len() > MAX_BYTES {
            let problem = format!("a configuration is at most {MAX_MEBIBYTES} MiB; this is larger");
            return Err(Error::of_file(name, &problem));
        }
        let text = encoding::decode(bytes);
        let log = Log::default();
        let config = DeTable::parse(&text)
            .map_err(|first| syntax::report(&text, first, &log))
            .and_then(|root| section::read(&Table::root(root.get_ref(), section::KEYS, &log)));
        match config {
            Ok(config) if log.is_empty() => Ok(config),
            _ => Err(Error::of_mistakes(name, &text, log.into_findings())),
        }
    }
}
