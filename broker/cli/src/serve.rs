//! `devsbridge serve`: the broker, and beside it a worker for the built-in CD++ engine.

use std::path::Path;

use devsbridge_runner::{Error, Runner, platform::create_private_folder, server::TOKEN_FILE, worker::Worker};
use devsbridge_sdk::internal::read_pem;
use devsbridge_server::{Config, Server, Storage, Tls};

use crate::{
    args::{LogFormat, ServeArgs, Switch},
    logging,
    output::{say, tell},
    secrets::{stored_token, token_from_env},
    signals::Interrupts,
};

/// Is used in place of a token file that is damaged or unreadable.
const SPARE_TOKEN_FILE: &str = "spare-admin.token";
const WORK_FOLDER: &str = "work";

pub(crate) fn serve(runner: Runner, args: ServeArgs) -> Result<(), Error> {
    logging::start(args.log_format);
    let work_folder = args.data.join(WORK_FOLDER);
    let slots = args.cdpp_slots;
    let config = config(&runner, args)?;
    let scheme = if config.tls.is_some() { "https" } else { "http" };
    tokio::runtime::Runtime::new().map_err(Error::other)?.block_on(async {
        let mut interrupts = Interrupts::new()?;
        let server = Server::bind(config).await.map_err(Error::bad_input)?;
        let (url, token) = server.built_in_worker();
        let mut worker =
            (slots > 0).then(|| Worker::built_in(runner, &url, &token, slots, &work_folder)).transpose()?;
        say(format!("listening on {scheme}://{}", server.address().map_err(Error::other)?));
        let outcome = tokio::select! {
            served = server.serve(interrupts.next()) => served.map_err(Error::other),
            Some(error) = async { Some(worker.as_mut()?.serve().await) } => Err(error),
        };
        if let Some(worker) = worker {
            // The broker is not told of the domains' end, since they have not crashed. It starts them again later.
            worker.abandon().await;
        }
        outcome
    })
}

fn config(runner: &Runner, args: ServeArgs) -> Result<Config, Error> {
    let pem = |path: &Path| {
        let unreadable = |error| Error::bad_input(format!("cannot read {}: {error}", path.display()));
        read_pem(path).map(String::into_bytes).map_err(unreadable)
    };
    let tls = match args.tls.tls_cert.as_deref().zip(args.tls.tls_key.as_deref()) {
        Some((certificate, key)) => {
            let client_authority = args.tls.tls_client_ca.as_deref().map(pem).transpose()?;
            Some(Tls { certificate: pem(certificate)?, key: pem(key)?, client_authority })
        }
        None => None,
    };
    let token = administrators_token(&args.data, args.log_format)
        .map_err(|error| Error::bad_input(format!("cannot use {} for data: {error}", args.data.display())))?;
    let mut config = Config::new(args.listen, token, Storage::Data(args.data));
    config.tls = tls;
    config.probe_listen = args.probe_listen;
    config.keepalive = Some(args.keepalive).filter(|interval| !interval.is_zero());
    config.drain = args.drain;
    config.shared_memory = args.shared_memory == Switch::On;
    config.sync_interval = args.sync_interval;
    config.limits = args.limits.into();
    config.peers = args.peers.policy(args.allow_peer.into_iter().filter(|host| !host.is_empty()).collect())?;
    let job = runner.helper(&["cdpp-job"]);
    config.cdpp_command = [vec![job.path.to_string_lossy().into_owned()], job.arguments].concat();
    Ok(config)
}

fn administrators_token(data: &Path, format: LogFormat) -> std::io::Result<String> {
    create_private_folder(data)?;
    if let Some(token) = token_from_env("DEVSBRIDGE_TOKEN") {
        return Ok(token);
    }
    let mut path = data.join(TOKEN_FILE);
    let token = match stored_token(&path) {
        Ok(token) => token,
        Err(error) if path.symlink_metadata().is_ok() => {
            tracing::error!("{} is left as it is, and not used: {error}", path.display());
            path = data.join(SPARE_TOKEN_FILE);
            stored_token(&path)?
        }
        Err(error) => return Err(error),
    };
    let notice = format!("The administrator's token is in {}", path.display());
    match format {
        LogFormat::Text => tell(notice),
        LogFormat::Json => tracing::info!("{notice}"),
    }
    Ok(token)
}
