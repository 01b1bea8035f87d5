//! The options of `serve`. Each has a variable too, for containers.

use std::{path::PathBuf, time::Duration};

use clap::{Args, ValueEnum};
use devsbridge_runner::quantities::Size;
use devsbridge_server::{Limits, SyncInterval};

use super::{
    DEFAULT_ADDRESS, PeerArgs, Switch,
    quantities::{parse_duration, parse_duration_or_off},
};

#[derive(Args)]
pub(crate) struct ServeArgs {
    /// The address to listen on
    #[arg(long, value_name = "ADDRESS", env = "DEVSBRIDGE_LISTEN", default_value = DEFAULT_ADDRESS)]
    pub listen: String,
    /// The folder for sessions, their files and results, and users
    #[arg(long, value_name = "DIR", env = "DEVSBRIDGE_DATA", default_value = "devsbridge-data")]
    pub data: PathBuf,
    /// A second address, in plain HTTP, with nothing but health and /metrics
    #[arg(long, value_name = "ADDRESS", env = "DEVSBRIDGE_PROBE_LISTEN")]
    pub probe_listen: Option<String>,
    /// How long a peer's machine may be silent before it is taken for gone, or `off`
    #[arg(long, value_name = "T", env = "DEVSBRIDGE_KEEPALIVE", default_value = "60s", value_parser = parse_duration_or_off)]
    pub keepalive: Duration,
    /// How long sessions get to finish after SIGTERM; the rest resume at the next start
    #[arg(long, value_name = "T", env = "DEVSBRIDGE_DRAIN", default_value = "20s", value_parser = parse_duration)]
    pub drain: Duration,
    /// How often journals are synced to the disk; 0 syncs every record, and `off` leaves it to the operating system
    #[arg(long, value_name = "T", env = "DEVSBRIDGE_SYNC_INTERVAL", default_value = "1s", value_parser = parse_sync_interval)]
    pub sync_interval: SyncInterval,
    /// How many CD++ partitions the broker runs at a time; 0 leaves them to workers
    #[arg(long, value_name = "N", env = "DEVSBRIDGE_CDPP_SLOTS", default_value_t = 64)]
    pub cdpp_slots: u32,
    /// Share memory with the domains on this machine that offer to
    #[arg(long, value_name = "SWITCH", env = "DEVSBRIDGE_SHARED_MEMORY", default_value = "on")]
    pub shared_memory: Switch,
    /// The form of the log on standard error, whose level is DEVSBRIDGE_LOG
    #[arg(long, value_name = "FORMAT", env = "DEVSBRIDGE_LOG_FORMAT", default_value = "text")]
    pub log_format: LogFormat,
    /// A host that the broker may call as a SOAP or RISE peer; repeat it, or separate several with commas
    #[arg(long, value_name = "HOST[:PORT]", env = "DEVSBRIDGE_ALLOW_PEER", value_delimiter = ',')]
    pub allow_peer: Vec<String>,
    #[command(flatten)]
    pub peers: PeerArgs,
    #[command(flatten)]
    pub tls: TlsArgs,
    #[command(flatten)]
    pub limits: LimitArgs,
}

fn parse_sync_interval(text: &str) -> Result<SyncInterval, String> {
    if text == "off" {
        return Ok(SyncInterval::Never);
    }
    let interval = parse_duration(text)?;
    Ok(if interval.is_zero() { SyncInterval::EveryRecord } else { SyncInterval::Every(interval) })
}

#[derive(Args)]
#[command(next_help_heading = "TLS")]
pub(crate) struct TlsArgs {
    /// The broker's certificate chain
    #[arg(long, value_name = "FILE.pem", env = "DEVSBRIDGE_TLS_CERT", requires = "tls_key")]
    pub tls_cert: Option<PathBuf>,
    /// Its private key
    #[arg(long, value_name = "FILE.pem", env = "DEVSBRIDGE_TLS_KEY", requires = "tls_cert")]
    pub tls_key: Option<PathBuf>,
    /// Take only clients with a certificate from this authority
    #[arg(long, value_name = "FILE.pem", env = "DEVSBRIDGE_TLS_CLIENT_CA", requires = "tls_cert")]
    pub tls_client_ca: Option<PathBuf>,
}

#[derive(Args)]
#[command(next_help_heading = "Limits")]
pub(crate) struct LimitArgs {
    /// The largest value that a model may send
    #[arg(long, value_name = "SIZE", env = "DEVSBRIDGE_MAX_VALUE_SIZE")]
    #[arg(default_value_t = Size(Limits::default().value_bytes))]
    max_value_size: Size,
    /// The largest upload, as it is sent
    #[arg(long, value_name = "SIZE", env = "DEVSBRIDGE_MAX_UPLOAD_SIZE")]
    #[arg(default_value_t = Size(Limits::default().upload_bytes))]
    max_upload_size: Size,
    /// The most that a session's model files may hold once unpacked
    #[arg(long, value_name = "SIZE", env = "DEVSBRIDGE_MAX_UNPACKED_SIZE")]
    #[arg(default_value_t = Size(Limits::default().unpacked_bytes))]
    max_unpacked_size: Size,
    /// How much of a domain's log is kept
    #[arg(long, value_name = "SIZE", env = "DEVSBRIDGE_MAX_LOG_SIZE")]
    #[arg(default_value_t = Size(Limits::default().log_bytes))]
    max_log_size: Size,
    /// The most that a session's results may hold; a run that writes more fails
    #[arg(long, value_name = "SIZE", env = "DEVSBRIDGE_MAX_RESULTS_SIZE")]
    #[arg(default_value_t = Size(Limits::default().result_bytes))]
    max_results_size: Size,
    /// The most that a session's journal may hold; a run that writes more fails
    #[arg(long, value_name = "SIZE", env = "DEVSBRIDGE_MAX_JOURNAL_SIZE")]
    #[arg(default_value_t = Size(Limits::default().journal_bytes))]
    max_journal_size: Size,
    /// The memory of all sessions together [default: half of what the process can have]
    #[arg(long, value_name = "SIZE", env = "DEVSBRIDGE_MAX_MEMORY")]
    max_memory: Option<Size>,
    /// How much of the disk is kept free, to end runs cleanly
    #[arg(long, value_name = "SIZE", env = "DEVSBRIDGE_DISK_RESERVE")]
    #[arg(default_value_t = Size(Limits::default().disk_reserve_bytes))]
    disk_reserve: Size,
    /// Model files in a session
    #[arg(long, value_name = "N", env = "DEVSBRIDGE_MAX_FILES", default_value_t = Limits::default().files)]
    max_files: usize,
    /// Domains in a session
    #[arg(long, value_name = "N", env = "DEVSBRIDGE_MAX_DOMAINS", default_value_t = Limits::default().domains)]
    max_domains: usize,
    /// Unfinished sessions in a workspace
    #[arg(long, value_name = "N", env = "DEVSBRIDGE_MAX_SESSIONS", default_value_t = Limits::default().sessions)]
    max_sessions: usize,
    /// Events from outside in a session
    #[arg(long, value_name = "N", env = "DEVSBRIDGE_MAX_QUEUED_EVENTS")]
    #[arg(default_value_t = Limits::default().queued_events)]
    max_queued_events: usize,
    /// Failed logins from one address in a minute
    #[arg(long, value_name = "N", env = "DEVSBRIDGE_MAX_FAILED_LOGINS")]
    #[arg(default_value_t = Limits::default().failed_logins)]
    max_failed_logins: usize,
}

impl From<LimitArgs> for Limits {
    fn from(args: LimitArgs) -> Self {
        Self {
            value_bytes: args.max_value_size.0,
            upload_bytes: args.max_upload_size.0,
            unpacked_bytes: args.max_unpacked_size.0,
            log_bytes: args.max_log_size.0,
            result_bytes: args.max_results_size.0,
            journal_bytes: args.max_journal_size.0,
            memory_bytes: args.max_memory.map(|size| size.0),
            disk_reserve_bytes: args.disk_reserve.0,
            files: args.max_files,
            domains: args.max_domains,
            sessions: args.max_sessions,
            queued_events: args.max_queued_events,
            failed_logins: args.max_failed_logins,
        }
    }
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(crate) enum LogFormat {
    Text,
    Json,
}
