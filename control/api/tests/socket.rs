//! The client and the server, over a real socket.

use std::io::{Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::PathBuf;

use plait_api::{BindError, ClientError, Counter, Query, Request, Row, Server, Topic, request};
use tokio::sync::mpsc;
use tokio::task::spawn_blocking;

/// A router that answers with three pages, or dies after the first.
fn serve(path: &std::path::Path, dies: bool) {
    let (queries, mut asked) = mpsc::channel::<Query<u64>>(1);
    tokio::spawn(Server::bind(path).unwrap().serve(queries));
    tokio::spawn(async move {
        while let Some(query) = asked.recv().await {
            let page = query.cursor.unwrap_or(0);
            if !dies || page == 0 {
                query
                    .reply
                    .send((vec![Counter::row("a", "b", page)], (page < 2).then_some(page + 1)))
                    .unwrap();
            }
        }
    });
}

async fn ask(path: PathBuf) -> Result<Vec<Row>, ClientError> {
    let show = Request::Show(Topic::Counters.into());
    spawn_blocking(move || request(&path, &show)?.collect()).await.unwrap()
}

#[tokio::test]
async fn pages_arrive_in_order_through_a_socket_that_replaced_a_stale_one() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("socket");
    drop(UnixListener::bind(&path).unwrap());
    assert!(matches!(ask(path.clone()).await, Err(ClientError::NotRunning(_))));
    serve(&path, false);
    assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, 0o660);
    assert!(matches!(Server::bind(&path), Err(BindError::InUse(_))));
    assert_eq!(ask(path).await.unwrap(), [0, 1, 2].map(|page| Counter::row("a", "b", page)));
}

#[tokio::test]
async fn an_answer_that_breaks_off_is_an_error() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("socket");
    serve(&path, true);
    assert!(matches!(ask(path).await, Err(ClientError::Unfinished)));
}

#[tokio::test]
async fn a_file_is_not_taken_for_a_stale_socket() {
    let file = tempfile::NamedTempFile::new().unwrap();
    assert!(matches!(Server::bind(file.path()), Err(BindError::NotASocket(_))));
    assert!(file.path().exists());
}

#[tokio::test]
async fn an_unknown_request_is_told_the_known_ones() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("socket");
    serve(&path, false);
    let talk = move || {
        let (mut stream, mut answer) = (UnixStream::connect(path).unwrap(), String::new());
        stream.write_all(b"{\"show\": \"weather\"}\n").unwrap();
        stream.read_to_string(&mut answer).unwrap();
        answer
    };
    let answer = spawn_blocking(talk).await.unwrap();
    assert!(answer.starts_with("{\"error\":") && answer.contains("`segments`"), "{answer}");
}

#[tokio::test]
async fn the_33rd_client_waits_until_another_has_its_answer() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("socket");
    let (queries, mut asked) = mpsc::channel::<Query<()>>(1);
    tokio::spawn(Server::bind(&path).unwrap().serve(queries));
    let mut unanswered = Vec::new();
    for _ in 0..32 {
        tokio::spawn(ask(path.clone()));
        unanswered.push(asked.recv().await.unwrap());
    }
    let mut last = UnixStream::connect(path).unwrap();
    last.write_all(b"{\"show\": {\"topic\": \"usage\"}}\n").unwrap();
    // Another server on this thread gives a later client three pages, so the first had its turn.
    let other = folder.path().join("other");
    serve(&other, false);
    ask(other).await.unwrap();
    assert!(asked.try_recv().is_err());

    unanswered.remove(0).reply.send((Vec::new(), None)).unwrap();
    let Request::Show(show) = asked.recv().await.unwrap().request else { panic!("no `show`") };
    assert_eq!(show.topic, Topic::Usage);
}
