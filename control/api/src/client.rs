//! The client's side of the socket.

use std::io::{self, BufRead, BufReader, ErrorKind, Write};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::Duration;

use crate::{Request, Row};

/// The longest wait for the next row.
const PATIENCE: Duration = Duration::from_secs(30);

/// Why there is no answer, or only part of one.
#[derive(Debug, thiserror::Error)]
pub enum ClientError {
    /// Nothing listens on the socket.
    #[error(
        "no router answers on {0:?}. Start one with `plait run`, or name its socket with --socket"
    )]
    NotRunning(PathBuf),
    /// The socket is another user's.
    #[error("the socket {0:?} is for its owner and group only. Try again with sudo")]
    Forbidden(PathBuf),
    /// The router refused the request.
    #[error("the router refused the request: {0}")]
    Refused(String),
    /// The answer broke off.
    #[error("the router did not finish its answer")]
    Unfinished,
    /// The answer is not in our protocol.
    #[error("the router's answer is unreadable: {0}")]
    Unreadable(#[from] serde_json::Error),
    /// The socket failed.
    #[error("cannot talk to the router: {0}")]
    Io(#[from] io::Error),
}

/// Sends a request, and returns the rows of the answer as they come.
pub fn request(
    socket: &Path,
    request: &Request,
) -> Result<impl Iterator<Item = Result<Row, ClientError>> + use<>, ClientError> {
    let mut stream = UnixStream::connect(socket).map_err(|error| match error.kind() {
        ErrorKind::NotFound | ErrorKind::ConnectionRefused => {
            ClientError::NotRunning(socket.into())
        }
        ErrorKind::PermissionDenied => ClientError::Forbidden(socket.into()),
        _ => error.into(),
    })?;
    // A reload takes as long as the tables make it.
    stream.set_read_timeout((!matches!(request, Request::Reload { .. })).then_some(PATIENCE))?;
    stream.write_all((serde_json::to_string(request)? + "\n").as_bytes())?;

    let mut lines = Some(BufReader::new(stream).lines());
    Ok(std::iter::from_fn(move || {
        let mut rows = std::iter::repeat_with(|| read_row(lines.as_mut()?.next()).transpose());
        let row = rows.find(|row| !matches!(row, Some(Ok(Row::Pending)))).flatten();
        if !matches!(row, Some(Ok(_))) {
            lines = None;
        }
        row
    }))
}

fn read_row(line: Option<io::Result<String>>) -> Result<Option<Row>, ClientError> {
    match serde_json::from_str(&line.ok_or(ClientError::Unfinished)??)? {
        Row::End => Ok(None),
        Row::Error(reason) => Err(ClientError::Refused(reason)),
        row => Ok(Some(row)),
    }
}
