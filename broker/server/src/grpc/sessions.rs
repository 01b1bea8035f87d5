//! `SessionService`.

use devsbridge_proto::v1::{session_service_server::SessionService, *};
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Request, Response, Status};

use super::{Reply, Services, reading};
use crate::{error::Error, results};

#[tonic::async_trait]
impl SessionService for Services {
    type WatchSessionStream = ReceiverStream<Result<WatchSessionResponse, Status>>;
    type DownloadFileStream = ReceiverStream<Result<DownloadFileResponse, Status>>;

    async fn create_session(&self, request: Request<CreateSessionRequest>) -> Reply<CreateSessionResponse> {
        let CreateSessionRequest { experiment, name } = request.into_inner();
        let session = self.registry.create(name, experiment.unwrap_or_default())?;
        let domain_tokens = self.registry.issue_tokens(&session);
        Ok(Response::new(CreateSessionResponse { session: Some(session.status()), domain_tokens }))
    }

    async fn list_sessions(&self, request: Request<ListSessionsRequest>) -> Reply<ListSessionsResponse> {
        let ListSessionsRequest { page_size, page_token } = request.into_inner();
        let count = page_length(page_size, 100, 1000);
        let mut page = self.registry.page(reading::position(&page_token, "page_token")?, count + 1);
        let next_page_token = if page.len() > count { page[count - 1].0.to_string() } else { String::new() };
        page.truncate(count);
        let sessions = page.iter().map(|(_, session)| Session { domains: Vec::new(), ..session.status() }).collect();
        Ok(Response::new(ListSessionsResponse { sessions, next_page_token }))
    }

    async fn get_session(&self, request: Request<GetSessionRequest>) -> Reply<GetSessionResponse> {
        let session = self.registry.get(&request.get_ref().session_id)?;
        Ok(Response::new(GetSessionResponse { session: Some(session.status()) }))
    }

    async fn start_session(&self, request: Request<StartSessionRequest>) -> Reply<StartSessionResponse> {
        let session = self.registry.get(&request.get_ref().session_id)?;
        session.start(request.get_ref().check_only)?;
        Ok(Response::new(StartSessionResponse { session: Some(session.status()) }))
    }

    async fn stop_session(&self, request: Request<StopSessionRequest>) -> Reply<StopSessionResponse> {
        let StopSessionRequest { session_id, failure } = request.into_inner();
        let session = self.registry.get(&session_id)?;
        session.stop(failure);
        session.ended().await;
        Ok(Response::new(StopSessionResponse { session: Some(session.status()) }))
    }

    async fn close_session(&self, request: Request<CloseSessionRequest>) -> Reply<CloseSessionResponse> {
        let session = self.registry.get(&request.get_ref().session_id)?;
        session.stop(None);
        session.ended().await;
        results::delete(session.folder()).map_err(Error::from)?;
        self.registry.forget(session.id());
        Ok(Response::new(CloseSessionResponse {}))
    }

    async fn insert_events(&self, request: Request<InsertEventsRequest>) -> Reply<InsertEventsResponse> {
        let InsertEventsRequest { session_id, events, last } = request.into_inner();
        let tags = self.registry.get(&session_id)?.insert(events, last).await?;
        Ok(Response::new(InsertEventsResponse { tags }))
    }

    async fn watch_session(&self, request: Request<WatchSessionRequest>) -> Reply<Self::WatchSessionStream> {
        let WatchSessionRequest { session_id, position, status_only } = request.into_inner();
        let session = self.registry.get(&session_id)?;
        let start = reading::position(&position, "position")?;
        Ok(Response::new(reading::watch(session, (!status_only).then_some(start))))
    }

    async fn list_events(&self, request: Request<ListEventsRequest>) -> Reply<ListEventsResponse> {
        let ListEventsRequest { session_id, page_size, page_token } = request.into_inner();
        let session = self.registry.get(&session_id)?;
        let (start, length) = (reading::position(&page_token, "page_token")?, session.marks().borrow().length);
        let page = reading::page(&session, start, length, page_length(page_size, 1000, 10_000), "page_token").await?;
        let next_page_token = if page.end < length { page.end.to_string() } else { String::new() };
        Ok(Response::new(ListEventsResponse { events: page.events, next_page_token }))
    }

    async fn download_file(&self, request: Request<DownloadFileRequest>) -> Reply<Self::DownloadFileStream> {
        let DownloadFileRequest { session_id, name } = request.into_inner();
        let (session, name) =
            (self.registry.get(&session_id)?, if name.is_empty() { results::EVENTS_FILE.to_owned() } else { name });
        let files = session.status().files;
        if !files.contains(&name) {
            let hint = devsbridge_proto::names::suggestion(&name, files.iter().map(String::as_str));
            return Err(Error::NotFound(format!("the session has no file {name:?}; {hint}")).into());
        }
        Ok(Response::new(reading::download(session, name)))
    }
}

fn page_length(asked: u32, default: usize, most: usize) -> usize {
    if asked == 0 { default } else { most.min(asked as usize) }
}
