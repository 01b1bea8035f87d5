//! `devsbridge sessions`: what can be done to the sessions of a standing broker.

mod show;
mod watch;

use std::collections::BTreeSet;

use devsbridge_proto::{
    names,
    v1::{InputEvent, ListSessionsRequest, Session},
};
use devsbridge_sdk::Client;
use devsbridge_server::{FILES, write_summary};
use serde_json::{Value, json};

use crate::{
    args::{ClientOptions, InjectArgs, ResultsArgs, SessionsCommand},
    experiment::{Source, read_input_events},
    problem::{Problem, say_json, tell},
    remote::{Downloads, connect},
    run::{Folder, counted},
};

/// The length of a UUID.
const ID_BYTES: usize = 36;

pub(crate) async fn sessions(command: SessionsCommand, options: ClientOptions) -> Result<(), Problem> {
    let client = connect(&options.broker)?;
    match command {
        SessionsCommand::List if options.json => {
            say_json(list(&client).await?.iter().map(show::json).collect::<Value>())
        }
        SessionsCommand::List => show::list(&list(&client).await?),
        SessionsCommand::Inspect(session) => {
            let session = client.get(&find(&client, &session.id).await?).await?;
            if options.json { say_json(show::json(&session)) } else { show::details(&session) }
        }
        SessionsCommand::Watch { session, status_only } => {
            watch::watch(&client, &find(&client, &session.id).await?, status_only, options.json).await?;
        }
        SessionsCommand::Inject(args) => inject(&client, args, &options).await?,
        SessionsCommand::Stop(session) => {
            let session = client.stop(&find(&client, &session.id).await?).await?;
            options.answer(show::json(&session), format!("Session {} is {}.", session.id, show::standing(&session)));
        }
        SessionsCommand::Fetch { session, results } => {
            fetch(&client, &find(&client, &session.id).await?, &results, &options).await?;
        }
        SessionsCommand::Delete(session) => {
            let id = find(&client, &session.id).await?;
            client.close(&id).await?;
            options.answer(json!({ "id": id, "deleted": true }), format!("Deleted session {id}."));
        }
    }
    Ok(())
}

async fn list(client: &Client) -> Result<Vec<Session>, Problem> {
    let (mut sessions, mut page_token) = (Vec::new(), String::new());
    loop {
        let page =
            client.sessions().list_sessions(ListSessionsRequest { page_size: 1000, page_token }).await?.into_inner();
        sessions.extend(page.sessions);
        page_token = page.next_page_token;
        if page_token.is_empty() {
            return Ok(sessions);
        }
    }
}

/// The one id that begins with `start`.
async fn find(client: &Client, start: &str) -> Result<String, Problem> {
    let start = start.to_ascii_lowercase();
    if start.len() == ID_BYTES {
        return Ok(start);
    }
    let sessions = list(client).await?;
    let ids: Vec<&str> =
        sessions.iter().map(|session| session.id.as_str()).filter(|id| id.starts_with(&start)).collect();
    match ids[..] {
        [id] => Ok(id.to_owned()),
        [] => Err(Problem::bad_input(format!("no session's id starts with `{start}`; see `devsbridge sessions list`"))),
        _ => Err(Problem::bad_input(format!("`{start}` starts the ids of several sessions: {}", names::list(ids)))),
    }
}

async fn inject(client: &Client, args: InjectArgs, options: &ClientOptions) -> Result<(), Problem> {
    let mut events = Vec::new();
    if let Some(path) = &args.events {
        events.extend(read_input_events(&Source::read(path)?)?.into_iter().map(|(event, _)| event));
    }
    if let Some(port) = args.port {
        let (time, microstep) = args.at.unzip();
        events.push(InputEvent { time, port, value: args.value, microstep: microstep.unwrap_or(0) });
    }
    let tags = client.insert(&find(client, &args.session.id).await?, events, args.last).await?;
    let text = match tags[..] {
        [] if args.last => "No more events will follow.".to_owned(),
        [tag] => format!("Inserted at {tag}."),
        _ => format!("Inserted {}.", counted(tags.len() as u64, "event")),
    };
    options.answer(json!({ "tags": tags.into_iter().map(show::tag_json).collect::<Value>() }), text);
    Ok(())
}

async fn fetch(client: &Client, id: &str, results: &ResultsArgs, options: &ClientOptions) -> Result<(), Problem> {
    let session = client.get(id).await?;
    let downloads = Downloads::of(&session);
    let names = downloads.names();
    // Whoever made the session chose its name, so it becomes a folder's only if it is a plain one.
    let title = if devsbridge_kernel::check_name(&session.name).is_ok() { &session.name } else { "session" };
    let all: BTreeSet<String> = FILES.map(str::to_owned).into_iter().chain(names.clone()).collect();
    let folder = Folder::new(results, title, all.into_iter().collect())?;
    let path = folder.path().display().to_string();
    downloads.copy(client, folder.path()).await.inspect_err(|_| folder.discard())?;
    write_summary(folder.path(), &session)
        .map_err(|error| Problem::failed(format!("cannot write to {path}: {error}")))?;
    if !session.state().is_final() {
        tell("note: the session has not ended, so these are its results so far");
    }
    let json = json!({ "id": id, "status": session.state().name(), "folder": path, "files": names });
    options.answer(json, format!("Results: {path} (the session is {})", show::standing(&session)));
    Ok(())
}
