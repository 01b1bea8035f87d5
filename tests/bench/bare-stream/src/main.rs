//! Times round trips on a bare tonic stream between two processes: the floor under one hop through the broker.
//!
//! The messages are those of a hop, a grant with one input and a report with one output, but nothing reads them.
//! With several peers, the round trips go to each in turn, as in a ring.

use std::{
    env,
    error::Error,
    process::{Command, ExitCode},
    time::{Duration, Instant},
};

use devsbridge_proto::v1::{
    Grant, Input, JoinRequest, JoinResponse, NestRequest, NestResponse, Output, Report, Tag, join_request,
    join_response,
    simulation_service_client::SimulationServiceClient,
    simulation_service_server::{SimulationService, SimulationServiceServer},
};
use tokio::{net::TcpListener, sync::mpsc};
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::{
    Request, Response, Status, Streaming,
    transport::{Server, server::TcpIncoming},
};

const JOIN_LIMIT: Duration = Duration::from_secs(30);

type Outcome = Result<(), Box<dyn Error>>;

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    let arguments: Vec<String> = env::args().skip(1).collect();
    let outcome = match &arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["dial", port] => dial(port).await,
        [round_trips] => serve(round_trips, "1").await,
        [round_trips, peers] => serve(round_trips, peers).await,
        _ => Err("usage: devsbridge-bare-stream ROUND_TRIPS [PEERS]".into()),
    };
    if let Err(error) = outcome {
        eprintln!("{error}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}

/// The broker's end. Starts each peer as a process, and prints the time that the round trips took, as JSON.
async fn serve(round_trips: &str, peers: &str) -> Outcome {
    let (round_trips, peers): (usize, usize) = (round_trips.parse()?, peers.parse()?);
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let mut dialler = Command::new(env::current_exe()?);
    dialler.args(["dial", &listener.local_addr()?.port().to_string()]);
    let (joined, mut joining) = mpsc::unbounded_channel();
    let incoming = TcpIncoming::from(listener).with_nodelay(Some(true));
    tokio::spawn(Server::builder().serve_with_incoming(SimulationServiceServer::new(Granter(joined)), incoming));
    let (mut processes, mut streams) = (Vec::new(), Vec::new());
    for _ in 0..peers {
        processes.push(dialler.spawn()?);
        streams.extend(tokio::time::timeout(JOIN_LIMIT, joining.recv()).await?);
    }
    // A task costs one system call less to wake than the runtime's own future.
    let seconds = tokio::spawn(take_turns(streams, round_trips)).await??;
    println!(r#"{{"round_trips":{round_trips},"run_seconds":{seconds}}}"#);
    for mut process in processes {
        tokio::task::spawn_blocking(move || process.wait()).await??;
    }
    Ok(())
}

async fn take_turns(mut streams: Vec<Peer>, round_trips: usize) -> Result<f64, Status> {
    let started = Instant::now();
    for turn in (0..streams.len()).cycle().take(round_trips) {
        let (grants, reports) = &mut streams[turn];
        let _ = grants.send(Ok(grant()));
        reports.message().await?.ok_or_else(|| Status::aborted("a stream ended early"))?;
    }
    Ok(started.elapsed().as_secs_f64())
}

/// A domain's end. Answers every grant with a report.
async fn dial(port: &str) -> Outcome {
    let mut client = SimulationServiceClient::connect(format!("http://127.0.0.1:{}", port.parse::<u16>()?)).await?;
    let (reports, requests) = mpsc::unbounded_channel();
    let mut grants = client.join(UnboundedReceiverStream::new(requests)).await?.into_inner();
    while grants.message().await?.is_some() {
        reports.send(report())?;
    }
    Ok(())
}

type Peer = (mpsc::UnboundedSender<Result<JoinResponse, Status>>, Streaming<JoinRequest>);

/// Passes on the two sides of each stream.
struct Granter(mpsc::UnboundedSender<Peer>);

#[tonic::async_trait]
impl SimulationService for Granter {
    type JoinStream = UnboundedReceiverStream<Result<JoinResponse, Status>>;

    async fn join(&self, request: Request<Streaming<JoinRequest>>) -> Result<Response<Self::JoinStream>, Status> {
        let (grants, responses) = mpsc::unbounded_channel();
        let _ = self.0.send((grants, request.into_inner()));
        Ok(Response::new(responses.into()))
    }

    type NestStream = tokio_stream::Empty<Result<NestResponse, Status>>;

    async fn nest(&self, _request: Request<Streaming<NestRequest>>) -> Result<Response<Self::NestStream>, Status> {
        Err(Status::unimplemented("this server only answers on one stream"))
    }
}

fn grant() -> JoinResponse {
    let input = Input { tag: Some(Tag::at(1.0)), value: Some(1.into()), ..Default::default() };
    let grant = Grant { horizon: Some(Tag::NEVER), inputs: vec![input], ..Default::default() };
    JoinResponse { message: Some(join_response::Message::Grant(grant)) }
}

fn report() -> JoinRequest {
    let output = Output { tag: Some(Tag::at(2.0)), value: Some(2.into()), ..Default::default() };
    let report = Report { last: output.tag, outputs: vec![output], ..Default::default() };
    JoinRequest { message: Some(join_request::Message::Report(report)) }
}
