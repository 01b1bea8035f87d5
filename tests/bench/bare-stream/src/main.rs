//! Times round trips on a bare tonic stream between two processes: the floor under one hop through the broker.
//!
//! The messages are those of a hop, a grant with one input and a report with one output, but nothing reads them.

use std::{
    env,
    error::Error,
    pin::Pin,
    process::{Command, ExitCode},
    time::Instant,
};

use devsbridge_proto::v1::{
    Grant, Input, JoinRequest, JoinResponse, NestRequest, NestResponse, Output, Report, Tag, join_request,
    join_response,
    simulation_service_client::SimulationServiceClient,
    simulation_service_server::{SimulationService, SimulationServiceServer},
};
use tokio::{net::TcpListener, sync::mpsc};
use tokio_stream::{Stream, StreamExt, wrappers::UnboundedReceiverStream};
use tonic::{
    Request, Response, Status, Streaming,
    transport::{Server, server::TcpIncoming},
};

type Outcome = Result<(), Box<dyn Error>>;

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    let arguments: Vec<String> = env::args().skip(1).collect();
    let outcome = match arguments.as_slice() {
        [round_trips] => serve(round_trips).await,
        [round_trips, port] => dial(round_trips, port).await,
        _ => Err("usage: devsbridge-bare-stream ROUND_TRIPS".into()),
    };
    if let Err(error) = outcome {
        eprintln!("{error}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}

/// The broker's end. Starts the other end as a second process, and serves until that has exited.
async fn serve(round_trips: &str) -> Outcome {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let mut dialler = Command::new(env::current_exe()?);
    dialler.args([round_trips, &listener.local_addr()?.port().to_string()]);
    let incoming = TcpIncoming::from(listener).with_nodelay(Some(true));
    tokio::spawn(Server::builder().serve_with_incoming(SimulationServiceServer::new(Granter), incoming));
    let status = tokio::task::spawn_blocking(move || dialler.status()).await??;
    if status.success() { Ok(()) } else { Err(format!("the dialling process ended with {status}").into()) }
}

/// The domain's end. Prints the time that the round trips took, as JSON.
async fn dial(round_trips: &str, port: &str) -> Outcome {
    let (round_trips, port): (u32, u16) = (round_trips.parse()?, port.parse()?);
    let mut client = SimulationServiceClient::connect(format!("http://127.0.0.1:{port}")).await?;
    let (reports, requests) = mpsc::unbounded_channel();
    let mut grants = client.join(UnboundedReceiverStream::new(requests)).await?.into_inner();
    let started = Instant::now();
    for _ in 0..round_trips {
        reports.send(report())?;
        grants.message().await?.ok_or("the stream ended early")?;
    }
    println!(r#"{{"round_trips":{round_trips},"run_seconds":{}}}"#, started.elapsed().as_secs_f64());
    Ok(())
}

/// Answers every report with a grant.
struct Granter;

#[tonic::async_trait]
impl SimulationService for Granter {
    type JoinStream = Pin<Box<dyn Stream<Item = Result<JoinResponse, Status>> + Send>>;

    async fn join(&self, request: Request<Streaming<JoinRequest>>) -> Result<Response<Self::JoinStream>, Status> {
        Ok(Response::new(Box::pin(request.into_inner().map(|report| report.map(|_| grant())))))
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
