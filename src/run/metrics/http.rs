//! As much HTTP as a scrape needs: one GET on each connection.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use prometheus_client::encoding::prometheus_text::CONTENT_TYPE;
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};

/// Further ones wait in the kernel's backlog.
const MAX_CLIENTS: usize = 8;
const MAX_REQUEST: u64 = 8192;
const REQUEST_TIME: Duration = Duration::from_secs(3);
const RESPONSE_TIME: Duration = Duration::from_secs(10);

/// `scrape` blocks the thread, so there is only ever one under way.
pub async fn serve(
    listener: TcpListener,
    scrape: impl Fn() -> anyhow::Result<String> + Clone + Send + 'static,
) {
    let seats = Arc::new(Semaphore::new(MAX_CLIENTS));
    while let Ok(seat) = seats.clone().acquire_owned().await {
        let Ok((stream, _)) = listener.accept().await else {
            sleep(Duration::from_secs(1)).await;
            continue;
        };
        let scrape = scrape.clone();
        tokio::spawn(async move {
            if let Err(error) = answer(stream, scrape).await {
                tracing::debug!(%error, "a client of the metrics went away");
            }
            drop(seat);
        });
    }
}

async fn answer(
    mut stream: impl AsyncRead + AsyncWrite + Unpin,
    scrape: impl FnOnce() -> anyhow::Result<String>,
) -> io::Result<()> {
    let request = timeout(REQUEST_TIME, request_line(&mut stream)).await??;
    let words: Vec<_> = request.split_ascii_whitespace().collect();
    let (status, body) = match words[..] {
        ["GET" | "HEAD", target, _] if target.split('?').next() == Some("/metrics") => {
            match scrape() {
                Ok(text) => ("200 OK", text),
                Err(error) => ("503 Service Unavailable", format!("{error:#}\n")),
            }
        }
        ["GET" | "HEAD", _, _] => ("404 Not Found", "plait's metrics are at /metrics\n".into()),
        [_, _, _] => ("405 Method Not Allowed", "only GET and HEAD are served\n".into()),
        _ => ("400 Bad Request", "that is no HTTP request, or too long a one\n".into()),
    };
    let head = format!(
        "HTTP/1.1 {status}\r\nContent-Type: {CONTENT_TYPE}\r\nContent-Length: {}\r\n\
         Allow: GET, HEAD\r\nConnection: close\r\n\r\n",
        body.len()
    );
    let body = if words.first() == Some(&"HEAD") { "" } else { &body };
    let send = async {
        stream.write_all(head.as_bytes()).await?;
        stream.write_all(body.as_bytes()).await?;
        stream.shutdown().await
    };
    timeout(RESPONSE_TIME, send).await?
}

/// Reads the headers too. Empty if they do not end within the limit.
async fn request_line(stream: impl AsyncRead + Unpin) -> io::Result<String> {
    let mut lines = BufReader::new(stream.take(MAX_REQUEST)).split(b'\n');
    let first = lines.next_segment().await?.unwrap_or_default();
    while let Some(line) = lines.next_segment().await? {
        if line.trim_ascii().is_empty() {
            return Ok(String::from_utf8_lossy(&first).into_owned());
        }
    }
    Ok(String::new())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn each_request_gets_its_status() {
        let endless = format!("GET /metrics HTTP/1.1\r\nX: {}\r\n\r\n", "x".repeat(9000));
        for (request, status, end) in [
            ("GET /metrics HTTP/1.1\r\nHost: a\r\n\r\n", "200", "\r\n\r\nup 1\n"),
            ("GET /metrics?a=b HTTP/1.0\n\n", "200", "up 1\n"),
            ("HEAD /metrics HTTP/1.1\r\n\r\n", "200", "close\r\n\r\n"),
            ("GET / HTTP/1.1\r\n\r\n", "404", "/metrics\n"),
            ("POST /metrics HTTP/1.1\r\n\r\n", "405", ""),
            ("hello\n\n", "400", ""),
            (&endless, "400", ""),
        ] {
            let (mut client, server) = tokio::io::duplex(1 << 16);
            client.write_all(request.as_bytes()).await.unwrap();
            answer(server, || Ok("up 1\n".into())).await.unwrap();
            let mut response = String::new();
            client.read_to_string(&mut response).await.unwrap();
            assert!(response[9..].starts_with(status) && response.ends_with(end), "{response}");
        }
    }
}
