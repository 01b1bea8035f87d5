//! `devsbridge serve`.

use std::{
    env, fs,
    io::{self, Write},
    os::unix::fs::OpenOptionsExt,
    path::Path,
};

use devsbridge_server::{Config, Location, Server, new_token};
use tracing_subscriber::{EnvFilter, filter::LevelFilter};

use crate::{
    args::ServeArgs,
    launch::raise_file_limit,
    problem::{Problem, say, tell},
    signals::Interrupts,
};

pub(crate) fn serve(args: ServeArgs) -> Result<(), Problem> {
    let filter = EnvFilter::builder().with_default_directive(LevelFilter::INFO.into()).with_env_var("DEVSBRIDGE_LOG");
    tracing_subscriber::fmt()
        .with_env_filter(filter.from_env_lossy())
        .with_target(false)
        .with_writer(io::stderr)
        .init();
    raise_file_limit();
    let unusable = |error| Problem::bad_input(format!("cannot use {} for data: {error}", args.data.display()));
    let sessions = args.data.join("sessions");
    fs::create_dir_all(&sessions).map_err(unusable)?;
    let token = match token_from_env("DEVSBRIDGE_TOKEN") {
        Some(token) => token,
        None => stored_token(&args.data.join("admin.token")).map_err(unusable)?,
    };
    tokio::runtime::Runtime::new().map_err(Problem::failed)?.block_on(async {
        let mut interrupts = Interrupts::new()?;
        let server = bind(Config { listen: args.listen, token, results: Location::Under(sessions) }).await?;
        say(format!("listening on http://{}", server.address().map_err(Problem::failed)?));
        server.serve(interrupts.next()).await.map_err(Problem::failed)
    })
}

pub(crate) async fn bind(config: Config) -> Result<Server, Problem> {
    let address = config.listen.clone();
    Server::bind(config).await.map_err(|error| Problem::bad_input(format!("cannot listen on {address}: {error}")))
}

pub(crate) fn token_from_env(variable: &str) -> Option<String> {
    env::var(variable).ok().map(|token| token.trim().to_owned()).filter(|token| !token.is_empty())
}

/// Creates a file that only its owner can read.
pub(crate) fn write_secret(path: &Path, text: &str) -> io::Result<()> {
    fs::File::options().write(true).create_new(true).mode(0o600).open(path)?.write_all(text.as_bytes())
}

fn stored_token(path: &Path) -> io::Result<String> {
    if !path.exists() {
        write_secret(path, &format!("{}\n", new_token()))?;
    }
    let token = fs::read_to_string(path)?.trim().to_owned();
    if token.is_empty() {
        return Err(io::Error::other(format!("{} is empty; delete it to get a new token", path.display())));
    }
    tell(format!("The administrator's token is in {}", path.display()));
    Ok(token)
}
