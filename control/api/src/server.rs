//! The router's side of the socket. An answer is fetched page by page as the client reads, so a
//! long or a slow one holds up nothing.

use std::fs::{self, DirBuilder, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{DirBuilderExt, FileTypeExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{UnixListener, UnixSocket, UnixStream};
use tokio::sync::{Semaphore, mpsc, oneshot};
use tokio::time::{Instant, sleep, timeout};

use crate::{Request, Row};

const MAX_CLIENTS: usize = 32;
/// Room for the longest filter.
const MAX_REQUEST: u64 = 64 << 10;
const REQUEST_TIME: Duration = Duration::from_secs(10);
/// How long a tap that has had nothing is left alone.
const TAP_PAUSE: Duration = Duration::from_millis(10);
/// How long a tap stays on for a client that does not read.
const TAP_STALL: Duration = Duration::from_secs(5);
/// The longest that a client hears nothing while a filter matches nothing.
const SILENCE: Duration = Duration::from_secs(1);

/// A request for the next page of an answer. `C` is the router's note of where it stopped.
#[derive(Debug)]
pub struct Query<C> {
    /// What the client asked.
    pub request: Request,
    /// When.
    pub asked_at: std::time::Instant,
    /// What came with the page before.
    pub cursor: Option<C>,
    /// Takes the page, with a cursor if more may follow.
    pub reply: oneshot::Sender<(Vec<Row>, Option<C>)>,
}

/// Why the socket could not be made.
#[derive(Debug, thiserror::Error)]
pub enum BindError {
    /// Another router has it.
    #[error("another router answers on {0:?}. Give this one a socket of its own with --socket")]
    InUse(PathBuf),
    /// Something else has the name.
    #[error("{0:?} exists and is not a socket. Name another path with --socket")]
    NotASocket(PathBuf),
    /// The system refused.
    #[error("cannot make the socket {0:?}: {1}. Name another path with --socket")]
    Io(PathBuf, io::Error),
}

/// A listening socket, whose file is removed when this is dropped.
#[derive(Debug)]
pub struct Server {
    listener: UnixListener,
    path: PathBuf,
}

impl Server {
    /// Listens at a path, in place of the socket that a dead router may have left there.
    pub fn bind(path: &Path) -> Result<Self, BindError> {
        let failed = |error| BindError::Io(path.into(), error);
        if let Ok(existing) = fs::symlink_metadata(path) {
            if !existing.file_type().is_socket() {
                return Err(BindError::NotASocket(path.into()));
            }
            match std::os::unix::net::UnixStream::connect(path) {
                Ok(_) => return Err(BindError::InUse(path.into())),
                Err(error) if error.kind() == ErrorKind::ConnectionRefused => fs::remove_file(path),
                Err(error) => Err(error),
            }
            .map_err(failed)?;
        }
        let listener = claim(path).and_then(|socket| socket.listen(MAX_CLIENTS as u32));
        Ok(Self { listener: listener.map_err(failed)?, path: path.into() })
    }

    /// Serves clients until the future is dropped.
    pub async fn serve<C: Send + 'static>(self, queries: mpsc::Sender<Query<C>>) {
        let seats = Arc::new(Semaphore::new(MAX_CLIENTS));
        while let Ok(seat) = seats.clone().acquire_owned().await {
            match self.listener.accept().await {
                Ok((stream, _)) => {
                    let queries = queries.clone();
                    tokio::spawn(async move {
                        if let Err(error) = answer(stream, queries).await {
                            tracing::debug!(%error, "a client of the control socket went away");
                        }
                        drop(seat);
                    });
                }
                Err(error) => {
                    tracing::warn!(%error, "cannot accept a client of the control socket");
                    sleep(Duration::from_secs(1)).await;
                }
            }
        }
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        fs::remove_file(&self.path).ok();
    }
}

/// Makes the file and narrows its permissions. Nobody can connect before the socket listens, so
/// the umask's do no harm meanwhile.
fn claim(path: &Path) -> io::Result<UnixSocket> {
    let make = |folder| DirBuilder::new().recursive(true).mode(0o755).create(folder);
    path.parent().map_or(Ok(()), make)?;
    let socket = UnixSocket::new_stream()?;
    socket.bind(path)?;
    fs::set_permissions(path, Permissions::from_mode(0o660))?;
    Ok(socket)
}

async fn answer<C>(mut stream: UnixStream, queries: mpsc::Sender<Query<C>>) -> io::Result<()> {
    let mut line = Vec::new();
    timeout(
        REQUEST_TIME,
        BufReader::new((&mut stream).take(MAX_REQUEST)).read_until(b'\n', &mut line),
    )
    .await??;
    let request: Request = match serde_json::from_slice(&line) {
        Ok(request) => request,
        Err(error) => return send(&mut stream, &[Row::Error(error.to_string())]).await,
    };
    let asked_at = std::time::Instant::now();
    let (mut cursor, mut spoke_at) = (None, Instant::now());
    loop {
        let (reply, page) = oneshot::channel();
        let query = Query { request: request.clone(), asked_at, cursor, reply };
        queries.send(query).await.map_err(|_| io::Error::from(ErrorKind::Interrupted))?;
        let (mut rows, mut next) = page.await.map_err(io::Error::other)?;
        if matches!(request, Request::Trace(_) | Request::Capture(_)) {
            rows = send_tapped(&mut stream, &rows, &mut next).await?;
        } else if rows.is_empty() && spoke_at.elapsed() >= SILENCE {
            rows.push(Row::Pending);
        }
        if !rows.is_empty() {
            send(&mut stream, &rows).await?;
            spoke_at = Instant::now();
        }
        if matches!(rows.last(), Some(Row::Error(_))) {
            return Ok(());
        }
        cursor = next;
        if cursor.is_none() {
            return send(&mut stream, &[Row::End]).await;
        }
    }
}

/// Sends a page of a trace or a capture, whose tap is on while its cursor lives. Returns what is
/// left to send.
async fn send_tapped<C>(
    stream: &mut UnixStream,
    rows: &[Row],
    cursor: &mut Option<C>,
) -> io::Result<Vec<Row>> {
    match rows {
        [] => sleep(TAP_PAUSE).await,
        [Row::Error(_)] => return Ok(rows.into()),
        _ => {}
    }
    let mut sending = std::pin::pin!(send(stream, rows));
    if let Ok(outcome) = timeout(TAP_STALL, &mut sending).await {
        return outcome.map(|()| Vec::new());
    }
    let was_on = cursor.take().is_some();
    sending.await?;
    let reason =
        format!("the tap was turned off, as it was not read for {} s", TAP_STALL.as_secs());
    Ok(was_on.then_some(Row::Error(reason)).into_iter().collect())
}

async fn send(stream: &mut UnixStream, rows: &[Row]) -> io::Result<()> {
    let mut bytes = Vec::new();
    for row in rows {
        serde_json::to_writer(&mut bytes, row)?;
        bytes.push(b'\n');
    }
    stream.write_all(&bytes).await
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_socket_is_private_before_it_takes_a_connection() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("new/socket");
        let _socket = claim(&path).unwrap();
        assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, 0o660);
        let refusal = std::os::unix::net::UnixStream::connect(&path).unwrap_err();
        assert_eq!(refusal.kind(), ErrorKind::ConnectionRefused);
    }
}
