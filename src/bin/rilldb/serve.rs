//! `rilldb serve`

mod dashboards;

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::{Args, ValueHint};
use rilldb::Server;

use crate::args::{Access, Source, is_missing, is_url};
use crate::failure::{Failure, Outcome};
use crate::output;

const TOKEN_VARIABLE: &str = "RILLDB_TOKEN";

#[derive(Debug, Args)]
pub struct Serve {
    /// The address or name to listen on; anything but loopback needs a token
    #[arg(long, default_value = "127.0.0.1")]
    host: String,
    /// The port to listen on; 0 picks a free one
    #[arg(long, default_value_t = 7455, default_value_if("json_server", "true", "3000"))]
    port: u16,
    /// Also answer as json-server 0.17 does: at the root, on port 3000 unless told, and to pages
    /// on any port of this machine unless --allow-origin is given
    #[arg(long)]
    json_server: bool,
    /// Require this bearer token. Other users can see arguments: prefer RILLDB_TOKEN or --token-file
    #[arg(long)]
    token: Option<String>,
    /// Read the token from a file
    #[arg(long, value_name = "PATH", conflicts_with = "token", value_hint = ValueHint::FilePath)]
    token_file: Option<PathBuf>,
    /// Also answer to this name in the Host header; may be repeated
    #[arg(long, value_name = "NAME")]
    allow_host: Vec<String>,
    /// Also answer pages from this origin, such as http://localhost:5173, or null for local
    /// files; may be repeated
    #[arg(long, value_name = "ORIGIN", value_parser = origin)]
    allow_origin: Vec<String>,
    /// Refuse every write
    #[arg(long)]
    read_only: bool,
    /// Serve the API without the dashboard
    #[arg(long)]
    no_dashboard: bool,
    /// The file for saved dashboards [default: NAME.dashboards.json, beside FILE]
    #[arg(long, value_name = "PATH", conflicts_with = "no_dashboard", value_hint = ValueHint::FilePath)]
    dashboards: Option<PathBuf>,
    /// The largest request body or WebSocket message [default: 4194304]
    #[arg(long, value_name = "BYTES")]
    max_body_size: Option<usize>,
    /// How many live queries all clients together may hold [default: 10000]
    #[arg(long, value_name = "N")]
    max_subscriptions: Option<usize>,
    /// How many documents the joins of one query may attach [default: 100000]
    #[arg(long, value_name = "N")]
    max_joined: Option<usize>,
    /// How long one request may search before it is refused, in milliseconds [default: 2000]
    #[arg(long, value_name = "MS", value_parser = clap::value_parser!(u64).range(1..))]
    max_query_time: Option<u64>,
    /// How much one request may add to the documents that it reads [default: 67108864]
    #[arg(long, value_name = "BYTES")]
    max_query_bytes: Option<usize>,
    /// How many connections may be open at once [default: 4096]
    #[arg(long, value_name = "N")]
    max_connections: Option<usize>,
    #[command(flatten)]
    source: Source,
}

fn origin(text: &str) -> Result<String, &'static str> {
    let is_origin = text.split_once("://").is_some_and(|(scheme, rest)| {
        !scheme.is_empty() && !rest.is_empty() && !rest.trim_end_matches('/').contains('/')
    });
    if is_origin || text == "*" || text == "null" {
        Ok(text.to_owned())
    } else {
        Err(
            "an origin is a scheme, a host and perhaps a port, such as http://localhost:5173; a local file's is null",
        )
    }
}

impl Serve {
    pub async fn run(self) -> Outcome {
        let (address, token) = (self.address().await?, self.token()?);
        if token.is_none() && !address.ip().to_canonical().is_loopback() {
            return Err(Failure::Usage(format!(
                "other machines can reach {}, so it needs a token: set {TOKEN_VARIABLE}, or use \
                 --token-file or --token",
                self.host
            )));
        }
        let access = if self.read_only { Access::Read } else { Access::Create };
        let db = self.source.open(access).await?;
        if is_missing(&self.source.file) {
            output::note(format_args!(
                "{}: no such file yet; a write creates it",
                self.source.name()
            ));
        }
        let mut server = Server::new(db)
            .title(&self.title())
            .read_only(self.read_only)
            .dashboard(!self.no_dashboard)
            .json_server(self.json_server)
            .on_refusal(|reason| output::note(format_args!("refused a request: {reason}")));
        if !self.no_dashboard {
            let named = self.dashboards.as_deref();
            if let Some(saved) = dashboards::open(&self.source.file, named, access).await? {
                server = server.dashboards(saved);
            }
        }
        server = token.iter().fold(server, |server, token| server.token(token));
        server =
            self.allow_host.iter().chain([&self.host]).fold(server, |s, host| s.allow_host(host));
        server =
            self.allow_origin.iter().fold(server, |server, origin| server.allow_origin(origin));
        server = self.max_body_size.into_iter().fold(server, Server::max_body_size);
        server = self.max_subscriptions.into_iter().fold(server, Server::max_subscriptions);
        server = self.max_joined.into_iter().fold(server, Server::max_joined);
        server = self.max_connections.into_iter().fold(server, Server::max_connections);
        server = self.max_query_bytes.into_iter().fold(server, Server::max_query_bytes);
        if let Some(milliseconds) = self.max_query_time {
            server = server.max_query_time(Duration::from_millis(milliseconds));
        }

        let server = server.bind(address).await?;
        output::line(format_args!("http://{}", reachable(server.address())))?;
        // A signal closes the database and ends the process.
        server.run(std::future::pending()).await;
        Ok(())
    }

    async fn address(&self) -> Outcome<SocketAddr> {
        let unknown = |why: String| Failure::Failed(format!("cannot find `{}`: {why}", self.host));
        let found = tokio::net::lookup_host((self.host.trim_matches(['[', ']']), self.port))
            .await
            .map_err(|error| unknown(error.to_string()))?;
        found.min_by_key(SocketAddr::is_ipv6).ok_or_else(|| unknown("it has no address".into()))
    }

    fn token(&self) -> Outcome<Option<String>> {
        let Some(path) = &self.token_file else {
            let variable =
                std::env::var_os(TOKEN_VARIABLE).map(|text| text.to_string_lossy().into());
            return Ok(self.token.clone().or(variable));
        };
        let text = std::fs::read_to_string(path).map_err(|error| {
            Failure::Failed(format!("{}: cannot read the token: {error}", path.display()))
        })?;
        Ok(Some(text.trim_start_matches('\u{feff}').trim().to_owned()))
    }

    /// The file's name without its folder, or a server's database without its address.
    fn title(&self) -> String {
        let name = self.source.name();
        let path = if is_url(&self.source.file) { name.split('?').next() } else { None };
        let last = Path::new(path.unwrap_or(&name)).file_name();
        last.map_or_else(|| name.clone(), |last| last.to_string_lossy().into_owned())
    }
}

/// "Every address" cannot be opened in a browser.
fn reachable(mut address: SocketAddr) -> SocketAddr {
    match address.ip() {
        IpAddr::V4(ip) if ip.is_unspecified() => address.set_ip(Ipv4Addr::LOCALHOST.into()),
        IpAddr::V6(ip) if ip.is_unspecified() => address.set_ip(Ipv6Addr::LOCALHOST.into()),
        _ => {}
    }
    address
}
