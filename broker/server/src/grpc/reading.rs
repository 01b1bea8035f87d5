//! Streams a session's results from disk, at the reader's own pace.

use std::{
    io,
    path::Path,
    sync::Arc,
    time::{Duration, Instant},
};

use devsbridge_proto::v1::{DownloadFileResponse, DownloadModelFilesResponse, FileChunk, WatchSessionResponse};
use tokio::{io::AsyncReadExt, sync::mpsc};
use tokio_stream::wrappers::ReceiverStream;
use tonic::Status;

use crate::{
    error::Error,
    model_files,
    results::{EVENTS_FILE, Page, read_page},
    session::Session,
};

const STATUS_INTERVAL: Duration = Duration::from_millis(100);
const WATCH_PAGE_ROWS: usize = 1000;
const CHUNK_BYTES: u64 = 1 << 20;

type Sender<T> = mpsc::Sender<Result<T, Status>>;

pub(super) fn position(text: &str, field: &str) -> Result<u64, Error> {
    if text.is_empty() { Ok(0) } else { text.parse().map_err(|_| unknown_position(field)) }
}

fn unknown_position(field: &str) -> Error {
    Error::invalid(field, "this did not come from an earlier response")
}

pub(super) async fn page(session: &Session, start: u64, length: u64, count: usize, field: &str) -> Result<Page, Error> {
    let folder = session.folder().to_owned();
    let page = tokio::task::spawn_blocking(move || read_page(&folder, start, length, count));
    page.await.map_err(io::Error::other)??.ok_or_else(|| unknown_position(field))
}

/// Runs `produce` until it is done or the reader has gone.
fn stream<T: Send + 'static, F: Future<Output = Result<(), Error>> + Send + 'static>(
    produce: impl FnOnce(Sender<T>) -> F,
) -> ReceiverStream<Result<T, Status>> {
    let (sender, receiver) = mpsc::channel(1);
    let producing = produce(sender.clone());
    tokio::spawn(async move {
        tokio::select! {
            () = sender.closed() => {}
            outcome = producing => if let Err(error) = outcome {
                let _ = sender.send(Err(error.into())).await;
            },
        }
    });
    ReceiverStream::new(receiver)
}

/// Without a `position`, only the session's status is sent.
pub(super) fn watch(
    session: Arc<Session>,
    mut position: Option<u64>,
) -> ReceiverStream<Result<WatchSessionResponse, Status>> {
    stream(|sender| async move {
        let (mut marks, mut last_status) = (session.marks(), None::<(Instant, _)>);
        loop {
            let mark = *marks.borrow_and_update();
            let mut response = WatchSessionResponse::default();
            if let Some(position) = &mut position {
                if *position != mark.length {
                    let page = page(&session, *position, mark.length, WATCH_PAGE_ROWS, "position").await?;
                    (*position, response.events) = (page.end, page.events);
                }
                response.position = position.to_string();
            }
            let caught_up = position.is_none_or(|position| position == mark.length);
            let finished = caught_up && mark.state.is_final();
            if finished
                || last_status
                    .is_none_or(|(at, known)| at.elapsed() >= STATUS_INTERVAL || known != (mark.state, mark.paused))
            {
                let mut status = session.status();
                if status.state().is_final() && !finished {
                    // A reader takes a final state for the end, and there are events still to come.
                    status.set_state(devsbridge_proto::v1::SessionState::Stopping);
                }
                (response.session, last_status) = (Some(status), Some((Instant::now(), (mark.state, mark.paused))));
            }
            if response.session.is_some() || !response.events.is_empty() {
                let _ = sender.send(Ok(response)).await;
            }
            if finished || (caught_up && marks.changed().await.is_err()) {
                return Ok(());
            }
        }
    })
}

pub(super) fn download(session: Arc<Session>, name: String) -> ReceiverStream<Result<DownloadFileResponse, Status>> {
    stream(|sender| async move {
        let length = if name == EVENTS_FILE { session.marks().borrow().length } else { u64::MAX };
        send_file(&session.folder().join(name), length, &sender, |data| DownloadFileResponse { data }).await
    })
}

pub(super) fn download_model(session: Arc<Session>) -> ReceiverStream<Result<DownloadModelFilesResponse, Status>> {
    stream(|sender| async move {
        // The folder of a local run is the user's own, and what is in it is not the session's.
        let Some(folder) = session.model_folder() else { return Ok(()) };
        for mut path in model_files::list(&folder)?.into_keys() {
            let file = folder.join(&path);
            let wrap =
                |data| DownloadModelFilesResponse { chunk: Some(FileChunk { path: std::mem::take(&mut path), data }) };
            send_file(&file, u64::MAX, &sender, wrap).await?;
        }
        Ok(())
    })
}

/// Sends up to `length` bytes, in at least one chunk.
async fn send_file<T>(
    path: &Path,
    length: u64,
    sender: &Sender<T>,
    mut wrap: impl FnMut(Vec<u8>) -> T,
) -> Result<(), Error> {
    let mut file = tokio::fs::File::open(path).await?.take(length);
    loop {
        let mut chunk = Vec::new();
        let is_last = ((&mut file).take(CHUNK_BYTES).read_to_end(&mut chunk).await? as u64) < CHUNK_BYTES;
        let _ = sender.send(Ok(wrap(chunk))).await;
        if is_last {
            return Ok(());
        }
    }
}
